"""The `keydealer` command."""

from functools import partial
from pathlib import Path
from typing import Annotated

from keydealer.service import Dealer
from peer.cli import daemons, shell
from peer.cli.daemons import GivenInvitation, MemberOptions
from peer.cli.groups import with_groups
from peer.errors import InputError
from peer.ids import DEALER
from peer.store import storage
from peer.store.key_folder import KeyFolder
from peer.store.roster import roster_line

app = shell.make_app("Deal threshold Paillier keys to the peers.")

Folder = Annotated[Path, daemons.option("dir", "D", "The dealer's folder.")]


@app.command()
@with_groups
def init(*, folder: Folder, invitation: GivenInvitation = None, options: MemberOptions) -> None:
    """Make the dealer's folder and key, and print its line for the peers' rosters."""
    home = KeyFolder(folder)
    given = daemons.find_invitation(invitation, home)
    found = daemons.invited(options, home, given)
    if given.holder != "dealer":
        raise InputError(
            f"that invitation is made out to {given.holder}. "
            "Ask the organiser to run `bootstrap invite --id dealer`."
        )
    daemons.addresses(found)
    held = home.stored_invitation()
    if not (held and (held.holder, held.bootstrap) == (given.holder, given.bootstrap)):
        storage.check_empty(folder)
    storage.make_folder(folder)
    home.save_invitation(given)
    daemons.remember(home, found)
    print(roster_line(DEALER, home.identity().fingerprint))


@app.command()
@with_groups
def start(*, folder: Folder = Path(), options: MemberOptions) -> None:
    """Run the key dealer until it is stopped. It is needed only until the keys are dealt."""
    home = KeyFolder(folder)
    found = options.begin(home)
    daemons.serve(partial(Dealer, home, daemons.addresses(found)), home, found)


def main() -> None:
    shell.run(app, "keydealer")
