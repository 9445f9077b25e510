"""From an invitation and one operator's input to that peer's folder."""

from pathlib import Path

from peer.errors import InputError, JobError, LinkError, RefusedError
from peer.jobs.base import Part
from peer.net import organiser
from peer.net.address import Address
from peer.net.identity import Invitation
from peer.net.link import ask
from peer.net.messages import AskBrief, Brief
from peer.store import storage
from peer.store.peer_folder import PeerConfig, PeerFolder
from peer.store.policy import CustomJob, Policy

_PATIENCE = 10.0
_ADVICE = "Check the address, and that the organiser has started it."


def check_fresh(folder: PeerFolder, invitation: Invitation) -> None:
    """The folder must be new, or already this peer's in this network."""
    if not (folder.config_file.exists() or folder.invitation_file.exists()):
        if any(folder.path.glob("*.pem")):
            storage.check_empty(folder.path)
        return
    held = folder.stored_invitation()
    holder = str(folder.config().id) if folder.config_file.exists() else held and held.holder
    network = folder.authority() or (held and held.bootstrap)
    if holder != invitation.holder or network not in (None, invitation.bootstrap):
        raise InputError(
            f"{folder.path} belongs to another peer or network than this invitation. "
            "Choose another --dir."
        )


async def fetch_brief(bootstrap: Address, invitation: Invitation) -> Brief:
    question = AskBrief(peer=int(invitation.holder), token=invitation.token)
    try:
        link = await organiser.connect(lambda: bootstrap, invitation, _PATIENCE, _ADVICE)
        return await ask(link, question, Brief)
    except RefusedError as error:
        raise RefusedError(f"cannot join the bootstrap at {bootstrap}: {error}") from None
    except LinkError as error:
        raise JobError(f"lost the bootstrap at {bootstrap}: {error}. {_ADVICE}") from None


def settle(
    folder: PeerFolder, invitation: Invitation, brief: Brief, part: Part, code: Path | None
) -> PeerConfig:
    """Write the folder. Its policy is the default one, whatever the organiser's settings ask."""
    job, again = brief.outline.job, folder.config_file.exists()
    custom = {job: CustomJob(file=f"{job}.py", function=job)} if code else {}
    policy = Policy(jobs=() if code else (job,), custom=custom)
    config = PeerConfig(id=int(invitation.holder), neighbours=brief.neighbours, policy=policy)
    if again and (config := folder.config()).neighbours != brief.neighbours:
        raise InputError(
            f"the bootstrap gives other neighbours than {folder.config_file}. "
            "Ask the organiser why, before you change that file."
        )
    storage.make_folder(folder.path)
    folder.save_invitation(invitation)
    folder.identity()
    storage.save(folder.brief_file, brief, secret=True)
    if code:
        storage.write(folder.path / f"{job}.py", storage.read(code))
    if again:
        folder.save_input(job, part.arrays(), durable=True)
    else:
        folder.create(config, job, part.arrays(), durable=True)
    return config
