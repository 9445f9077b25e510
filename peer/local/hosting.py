"""One peer process of a local network: the daemon of `peer start`."""

from pathlib import Path

from peer import logs
from peer.daemon.daemon import Daemon
from peer.daemon.membership import Addresses
from peer.daemon.process import raise_open_files, run_until_stopped
from peer.local.plan import peer_folder
from peer.net.address import Address
from peer.net.polling import Poller


def host_peers(folder: str, first: str, last: str, bootstrap: str) -> None:
    logs.configure("info", "json")
    with logs.exit_on_failure("peer"):
        ids = range(int(first), int(last) + 1)
        folders = {peer: peer_folder(Path(folder), peer) for peer in ids}
        daemon = Daemon(folders, Addresses(Address.parse(bootstrap)), Poller(direct=True))
        raise_open_files()
        run_until_stopped(daemon.run)
