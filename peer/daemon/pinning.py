"""The membership as the bootstrap shows it to one party, and pinning its keys."""

import re
from pathlib import Path

from peer.daemon.config import read_config
from peer.daemon.enrolment import Enrolment
from peer.errors import JobError, LinkError, RefusedError, VersionError
from peer.ids import name_peers
from peer.net.address import Address
from peer.net.messages import AskRoster
from peer.net.organiser import Locate
from peer.net.question import ORGANISER, Roster
from peer.store.analyst_folder import AnalystFolder
from peer.store.peer_folder import PeerFolder
from peer.store.roster import write_pins
from peer.studies.asking import Asker

# Equal codes prove nothing unless each party finds its own key in what they stand for.
_POSING = "the bootstrap's membership does not have this folder's key. It may be posing as you."


async def members_view(folder: PeerFolder, bootstrap: Address) -> tuple[str, Roster]:
    peer = read_config(folder).id
    enrolment = Enrolment(folder, {peer: folder.invitation(str(peer))}, bootstrap)
    try:
        roster = await enrolment.ask(AskRoster(), Roster)
    except VersionError as error:
        raise JobError(f"cannot ask the bootstrap at {bootstrap}: {error}.") from None
    except LinkError as error:
        raise JobError(
            f"cannot reach the bootstrap at {bootstrap}: {error}. Check the address."
        ) from None
    if roster.keys.get(peer) != enrolment.identity.fingerprint:
        raise RefusedError(_POSING)
    return enrolment.authority, roster


async def analysts_view(folder: AnalystFolder, locate: Locate) -> tuple[str, Roster]:
    credential, roster = folder.credential(), (await Asker(folder, locate).status()).roster
    if roster.analysts.get(credential.analyst or ORGANISER) != folder.signer().fingerprint:
        raise RefusedError(_POSING)
    return credential.bootstrap, roster


def code_of(roster: Roster, network: str) -> str:
    if roster.unenrolled:
        raise RefusedError(f"{name_peers(roster.unenrolled)} must first run `peer start`.")
    return roster.code(network)


def pin_keys(file: Path, roster: Roster, network: str, compared: str) -> None:
    """`compared` is the code that the operators have agreed on, however it was typed."""
    own = code_of(roster, network)
    if len({re.sub(r"[\s-]", "", code).lower() for code in (own, compared)}) > 1:
        raise RefusedError(
            "that is not the code of the membership that the bootstrap shows here, so nothing was "
            "pinned. Check it for typing mistakes. If someone has joined or left since, compare "
            "again. Otherwise the bootstrap is showing you different members."
        )
    write_pins(file, roster, own)
