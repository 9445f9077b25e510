"""The `keydealer` command."""

from pathlib import Path
from typing import Annotated

import typer

from keydealer.service import Dealer
from peer import logs
from peer.cli import shell
from peer.cli.options import AddressOptions, LogLevel, with_groups
from peer.daemon.process import run_until_stopped
from peer.files import storage
from peer.files.keys import KeyFolder

app = shell.make_app("Deal threshold Paillier keys to the peers.")


@app.command()
@with_groups
def start(
    *,
    folder: Annotated[
        Path, typer.Option("--dir", metavar="D", help="The dealer's folder.")
    ] = Path(),
    addresses: AddressOptions,
    log_level: LogLevel = "info",
) -> None:
    """Run the key dealer until it is stopped. It is needed only until the keys are dealt."""
    logs.configure(log_level)
    dealer = Dealer(KeyFolder(folder), addresses.parse())
    with storage.locked(folder):
        run_until_stopped(dealer.run)


def main() -> None:
    shell.run(app, "keydealer")
