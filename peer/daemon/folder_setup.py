"""From an invitation and one operator's input to that peer's folder."""

import inspect
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from peer.daemon.config import PeerConfig, TableConfig, create_folder, read_config, save_config
from peer.daemon.pins import to_pin
from peer.daemon.policy import CustomJob, Policy
from peer.daemon.tables import table_config
from peer.errors import InputError, JobError, LinkError, RefusedError, VersionError
from peer.jobs.part import Part
from peer.jobs.sealing import Choice
from peer.jobs.settings import check_received
from peer.jobs.site import Site
from peer.jobs.table import job_named
from peer.net import organiser
from peer.net.address import Address
from peer.net.identity import Invitation
from peer.net.link import ask
from peer.net.messages import AskBrief, Brief
from peer.net.settings import Settings
from peer.schemes.sealed.committee import committee_among
from peer.store import storage
from peer.store.peer_folder import PeerFolder
from peer.text import Say

_PATIENCE = 10.0
_ADVICE = "Check the address, and that the organiser has started it."


def check_fresh(folder: PeerFolder, invitation: Invitation) -> None:
    """The folder must be new, or already this peer's in this network."""
    if not (folder.config_file.exists() or folder.invitation_file.exists()):
        if any(folder.path.glob("*.pem")):
            storage.check_empty(folder.path)
        return
    held = folder.stored_invitation()
    holder = str(read_config(folder).id) if folder.config_file.exists() else held and held.holder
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
        brief = await ask(link, question, Brief)
        check_received(brief.settings)
        return brief
    except (RefusedError, VersionError) as error:
        raise RefusedError(f"cannot join the bootstrap at {bootstrap}: {error}") from None
    except LinkError as error:
        raise JobError(f"lost the bootstrap at {bootstrap}: {error}. {_ADVICE}") from None


def read_own(
    peer: int, brief: Brief, data: Path | None, options: Mapping[str, Any], say: Say
) -> Part:
    """`options` are those of `peer init` that any job has, with None for those not given."""
    site, custom = Site(peer, brief, data, say), brief.outline.is_bare
    job = job_named(brief.outline.job, custom=custom)
    if job.own_input is None:
        raise RefusedError(f"the bootstrap describes a fixed network for {brief.outline.job}.")
    given = {name: value for name, value in options.items() if value is not None}
    for name in given:
        if name not in inspect.signature(job.own_input).parameters:
            raise site.unwanted(name)
    part = job.own_input(**given).read(site)
    if job.public_ids:
        say(f"this peer holds {site.held('id')}")
    return part


def write_folder(
    folder: PeerFolder,
    invitation: Invitation,
    brief: Brief,
    part: Part,
    code: Path | None,
    *,
    strict: bool = False,
) -> PeerConfig:
    """Write the folder. Its policy is the default one, whatever the organiser's settings ask.

    `strict` only narrows it to those settings.
    """
    job, again = brief.outline.job, folder.config_file.exists()
    custom = {job: CustomJob(file=f"{job}.py", function=job)} if code else {}
    policy = Policy(jobs=() if code else (job,), custom=custom)
    config = PeerConfig(
        id=int(invitation.holder),
        neighbours=brief.neighbours,
        settings=to_pin(brief.settings),
        policy=policy,
    )
    if again and (config := read_config(folder)).neighbours != brief.neighbours:
        raise InputError(
            f"the bootstrap gives other neighbours than {folder.config_file}. "
            "Ask the organiser why, before you change that file."
        )
    if tighten := strict and not config.policy.strict:
        config = _made_strict(config, brief.settings)
    storage.make_folder(folder.path)
    folder.save_invitation(invitation)
    folder.identity()
    storage.save(folder.brief_file, brief, secret=True)
    if code:
        storage.write(folder.path / f"{job}.py", storage.read(code))
    if again:
        folder.save_input(job, part.arrays(), durable=True)
        if tighten:
            save_config(folder, config, durable=True)
    else:
        create_folder(folder, config, job, part, durable=True)
    return config


def write_member_folder(
    folder: PeerFolder, invitation: Invitation, brief: Brief, *, strict: bool
) -> None:
    """For a network of tables. A policy that is there already stays."""
    again = folder.config_file.exists()
    config = table_config(folder) if again else TableConfig(id=int(invitation.holder))
    storage.make_folder(folder.path)
    folder.save_invitation(invitation)
    folder.identity()
    storage.save(folder.brief_file, brief, secret=True)
    if strict and not config.policy.strict:
        save_config(folder, _made_strict(config, brief.settings), durable=True)
    elif not again:
        save_config(folder, config, durable=True)


def _made_strict(config: PeerConfig, settings: Settings) -> PeerConfig:
    pinned = config.settings or to_pin(settings)
    # The threshold that the operator is shown, whatever the bootstrap says of single receivers.
    floor = max(pinned.threshold, config.policy.min_threshold)
    policy = config.policy.model_copy(update={"strict": True, "min_threshold": floor})
    return config.model_copy(update={"policy": policy, "settings": pinned})


def expected_choice(peer: int, brief: Brief, part: Part) -> Choice:
    """The path that the job will take, if each peer has a process of its own."""
    degrees = {peer: len(brief.neighbours), **brief.neighbours}
    hubs = [p for p, degree in degrees.items() if degree == brief.outline.peers - 1]
    return part.choose(brief.settings, committee_among(hubs, {p: p for p in hubs}, brief.settings))
