"""A network of tables whose folders are all made in one place, and run on this machine."""

import json
import time
import weakref
from collections.abc import Sequence
from pathlib import Path

from peer.catalogue import check_own_name
from peer.daemon.config import TableConfig, save_config
from peer.daemon.policy import CustomJob, TablePolicy
from peer.errors import InputError, JobError
from peer.jobs.custom.part import load_program
from peer.jobs.part import Code
from peer.local import launch
from peer.local.plan import peer_folder
from peer.net.question import DEFAULT_TABLE, Roster
from peer.store import storage
from peer.store.bootstrap_folder import BootstrapFolder
from peer.store.registered import Examined
from peer.store.roster import write_pins

_START_SECONDS = 120.0


def write_network(
    folder: Path,
    sites: Sequence[Examined],
    codes: Sequence[Code] = (),
    policy: TablePolicy | None = None,
) -> None:
    """Peer k has the k-th table. All are enrolled, and have pinned each other's keys.

    The organiser, who had all the tables, is its analyst.
    """
    policy = policy or TablePolicy()
    if len(sites) < (least := policy.min_peers):
        raise InputError(f"a network of tables needs {least} of them or more, one for each peer.")
    for code in codes:
        check_own_name(code.function)
        load_program(code.file, code.function)
    storage.check_empty(folder)
    (home := BootstrapFolder(folder / "bootstrap")).create_for_tables(organiser_asks=True)
    custom = {c.function: CustomJob(file=f"{c.function}.py", function=c.function) for c in codes}
    policy = policy.model_copy(update={"custom": custom, "organiser_asks": True})
    homes = {peer: peer_folder(folder, peer) for peer in range(1, len(sites) + 1)}
    invitations = home.invite(homes, expires=None)
    for (peer, own), site in zip(homes.items(), sites, strict=True):
        storage.make_folder(own.path)
        save_config(own, TableConfig(id=peer, policy=policy), durable=False)
        own.save_invitation(invitations[peer], durable=False)
        own.tables.add(DEFAULT_TABLE, site)
        for code in codes:
            storage.write(own.path / f"{code.function}.py", storage.read(code.file), durable=False)
    keys = {peer: own.identity().fingerprint for peer, own in homes.items()}
    roster = Roster(keys=keys, analysts=home.analysts())
    home.save_members(keys, roster.analysts)
    for own in homes.values():
        write_pins(own.roster_file, roster, roster.code(home.identity().fingerprint))


class LocalNetwork:
    """Its daemons and folders last until `close`, or until this process ends."""

    def __init__(self) -> None:
        self._launch = launch.Launch()
        self.close = weakref.finalize(self, self._launch.close)
        self.folder = self._launch.folder / "network"
        self.home = BootstrapFolder(self.folder / "bootstrap")

    def start(self, sites: Sequence[Examined], codes: Sequence[Code], policy: TablePolicy) -> None:
        write_network(self.folder, sites, codes, policy)
        listen = ("--listen", "127.0.0.1:0")
        self._spawn("bootstrap", "bootstrap", "start", "--dir", self.home.path, *listen)
        deadline = time.monotonic() + _START_SECONDS
        while (address := self.home.address()) is None:
            if time.monotonic() > deadline or self._launch.process.poll() is not None:
                raise JobError("the local network did not start. Check the machine's memory.")
            time.sleep(0.01)
        for peer in range(1, len(sites) + 1):
            self._spawn(f"peer-{peer}", "peer", self.folder, peer, peer, address)

    def _spawn(self, name: str, program: str, *arguments: object) -> None:
        assert self._launch.process.stdin is not None
        request = json.dumps([name, program, [*map(str, arguments)]])
        self._launch.process.stdin.write(f"{request}\n".encode())
