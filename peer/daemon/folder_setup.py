"""From an invitation and one operator's input to that peer's folder."""

import inspect
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from peer.catalogue import job_named
from peer.daemon.config import PeerConfig, TableConfig, read_config, save_config
from peer.daemon.offering import table_config
from peer.daemon.pins import to_pin
from peer.daemon.policy import CustomJob, Policy
from peer.errors import InputError, JobError, LinkError, RefusedError, VersionError
from peer.job_settings import check_received, only_given
from peer.jobs.base import GraphJob
from peer.jobs.part import Part
from peer.jobs.sealing import SEALED
from peer.jobs.site import Site
from peer.net import organiser
from peer.net.address import Address
from peer.net.identity import Invitation
from peer.net.link import ask
from peer.net.messages import AskBrief, Brief
from peer.net.settings import Settings
from peer.sealed.seats import committee_among
from peer.store import storage
from peer.store.peer_folder import PeerFolder
from peer.text import Say

_PATIENCE = 10.0
_LOWEST_THRESHOLD = 2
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
    site, job = Site(peer, brief, data, say), job_named(brief.outline.job)
    if not isinstance(job, GraphJob):
        raise RefusedError(f"the bootstrap describes a fixed network for {brief.outline.job}.")
    given = only_given(options)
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
    strict: bool | None = None,
) -> PeerConfig:
    """Write the folder, or keep the settings and policy that it has.

    A new one pins the organiser's settings. Its policy is the default, whatever those ask.
    """
    job, again = brief.outline.job, folder.config_file.exists()
    # A sealed committee holds the pooled sums, so there the organiser may only raise it.
    settings = _proposed(brief)
    floor = Policy().min_threshold if job_named(job).is_sealed(settings) else _LOWEST_THRESHOLD
    config = PeerConfig(
        id=int(invitation.holder),
        neighbours=brief.neighbours,
        settings=settings,
        policy=Policy(
            jobs=() if code else (job,), min_threshold=max(brief.settings.threshold, floor)
        ),
    )
    if again and (config := read_config(folder)).neighbours != brief.neighbours:
        raise InputError(
            f"the bootstrap gives other neighbours than {folder.config_file}. "
            "Ask the organiser why, before you change that file."
        )
    _write_keys(folder, invitation, brief)
    custom = config.policy.custom
    if code:
        storage.write(folder.path / f"{job}.py", storage.read(code))
        own = {"file": f"{job}.py", "function": job}
        custom = custom | {job: custom.get(job, CustomJob(**own)).model_copy(update=own)}
    folder.save_input(job, part.arrays(), durable=True)
    wanted = _changed(config, strict=strict, custom=custom)
    if wanted.policy.strict and not wanted.settings:
        wanted = wanted.model_copy(update={"settings": settings})
    if wanted != config or not again:
        save_config(folder, wanted, durable=True)
    return wanted


def write_member_folder(
    folder: PeerFolder, invitation: Invitation, brief: Brief, *, strict: bool | None = None
) -> None:
    """For a network of tables. A policy that is there already stays."""
    again = folder.config_file.exists()
    config = table_config(folder) if again else TableConfig(id=int(invitation.holder))
    _write_keys(folder, invitation, brief)
    if (wanted := _changed(config, strict=strict)) != config or not again:
        save_config(folder, wanted, durable=True)


def _proposed(brief: Brief) -> Settings:
    """The organiser's settings, but for an open path, which the operator must name too."""
    job, settings = job_named(brief.outline.job), brief.settings
    if job.sealing and job.opens_by_name(settings):
        settings = job.sealing.taking(SEALED, settings)
    return to_pin(settings)


def _write_keys(folder: PeerFolder, invitation: Invitation, brief: Brief) -> None:
    storage.make_folder(folder.path)
    folder.save_invitation(invitation)
    folder.identity()
    storage.save(folder.brief_file, brief, secret=True)


def _changed(config: PeerConfig, **entries: object) -> PeerConfig:
    """With those entries of its policy that are not None."""
    policy = config.policy.model_copy(update=only_given(entries))
    return config.model_copy(update={"policy": policy})


def check_path(peer: int, brief: Brief, part: Part) -> None:
    """Raise InputError if it cannot be sealed as asked, even with a process for each peer."""
    degrees = {peer: len(brief.neighbours), **brief.neighbours}
    hubs = [p for p, degree in degrees.items() if degree == brief.outline.peers - 1]
    part.choose(brief.settings, committee_among(hubs, {p: p for p in hubs}, brief.settings))
