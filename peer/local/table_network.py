"""A network of tables whose folders are all made in one place, and run on this machine."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

from peer.catalogue import check_own_name
from peer.daemon.config import TableConfig, save_config
from peer.daemon.policy import CustomJob, TablePolicy
from peer.errors import InputError
from peer.jobs.custom.part import load_program
from peer.jobs.part import Code
from peer.local.daemons import LocalNetwork
from peer.local.plan import peer_folder
from peer.net.question import DEFAULT_TABLE, Roster
from peer.store import storage
from peer.store.bootstrap_folder import BootstrapFolder
from peer.store.registered import Examined
from peer.store.roster import write_pins
from peer.studies.asking import Asker


def write_network(
    folder: Path,
    sites: Sequence[Examined],
    codes: Sequence[Code] = (),
    policy: TablePolicy | None = None,
    then: Callable[[], object] = lambda: None,
) -> None:
    """Peer k has the k-th table. All are enrolled, and have pinned each other's keys.

    The organiser, who had all the tables, is its analyst. `then` is called once the bootstrap's
    folder is whole.
    """
    policy = policy or TablePolicy()
    if len(sites) < (least := policy.min_peers):
        raise InputError(f"a network of tables needs {least} of them or more, one for each peer.")
    for code in codes:
        check_own_name(code.function)
        load_program(code.file, code.function)
    storage.check_empty(folder)
    (home := BootstrapFolder(folder / "bootstrap")).create_for_tables(organiser_asks=True)
    assert sites[0].about.published
    home.publish(DEFAULT_TABLE, sites[0].about.published)
    custom = {c.function: CustomJob(file=f"{c.function}.py", function=c.function) for c in codes}
    policy = policy.model_copy(update={"custom": custom, "organiser_asks": True})
    homes = {peer: peer_folder(folder, peer) for peer in range(1, len(sites) + 1)}
    invitations = home.invite(homes, expires=None)
    for own in homes.values():
        storage.make_folder(own.path)
    keys = {peer: own.identity().fingerprint for peer, own in homes.items()}
    roster = Roster(keys=keys, analysts=home.analysts())
    home.save_members(keys, roster.analysts)
    then()
    for (peer, own), site in zip(homes.items(), sites, strict=True):
        save_config(own, TableConfig(id=peer, policy=policy), durable=False)
        own.save_invitation(invitations[peer], durable=False)
        own.tables.add(DEFAULT_TABLE, site)
        write_pins(own.roster_file, roster, roster.code(home.identity().fingerprint))
        for code in codes:
            storage.write(own.path / f"{code.function}.py", storage.read(code.file), durable=False)


async def start_members(
    network: LocalNetwork, sites: Sequence[Examined], codes: Sequence[Code], policy: TablePolicy
) -> Asker:
    groups = [range(peer, peer + 1) for peer in range(1, len(sites) + 1)]
    await network.start(partial(write_network, network.folder, sites, codes, policy), groups)
    return Asker(network.home, network.home.address)
