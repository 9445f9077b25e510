"""The organiser's commands that shape a network: `init`, `invite` and `revoke`."""

import shlex
import time
from pathlib import Path
from typing import Annotated

import typer

from peer.cli import daemons, display
from peer.cli.job_options import JobOptions
from peer.cli.shell import say
from peer.errors import InputError
from peer.ids import name_peers, parse_member
from peer.jobs.outlines import Description, Neighbours
from peer.jobs.sealing import Choice
from peer.jobs.table import job_named
from peer.net.identity import date_of
from peer.net.settings import Settings
from peer.schemes.committees import check_thresholds, form_committees
from peer.schemes.products import shortage
from peer.schemes.sealed.committee import committee_of_network
from peer.store import storage
from peer.store.bootstrap_folder import BootstrapFolder
from peer.text import count

Folder = Annotated[Path, daemons.option("dir", "D", "The bootstrap's folder.")]
Holder = Annotated[str, typer.Option("--id", metavar="N", help="A peer's id, or `dealer`.")]


def init(*, description: Description, folder: Folder, options: JobOptions) -> None:
    links, outline = description.outline(say)
    job = job_named(outline.job, custom=outline.is_bare)
    settings = options.settings(outline.job, custom=outline.is_bare)
    check_thresholds(links, settings)
    if job.needs_products:
        _check_helpers(links, settings)
    committee = committee_of_network(links, {peer: peer for peer in links}, settings)
    display.warn_about(
        job, job.sealing.choose(settings, committee) if job.sealing else Choice(settings)
    )
    storage.check_empty(folder)
    try:
        BootstrapFolder(folder).create(links, settings, outline)
    except BaseException:
        for written in folder.glob("*"):
            written.unlink()
        raise
    edges, where = sum(map(len, links.values())) // 2, shlex.quote(str(folder))
    say(f"Wrote {folder}: {count(len(links), 'peer')} with {count(edges, 'link')}. Next:")
    say(f"  bootstrap start --dir {where} --listen 0.0.0.0:7400")
    say(f"  bootstrap invite --dir {where} --id {min(links)}")
    if leaves := [peer for peer, others in links.items() if len(others) == 1]:
        say(f"warning: a sum at {name_peers(leaves)} has one term, which no scheme can hide")


def invite(
    holder: Holder,
    folder: Folder = Path(),
    days: Annotated[
        float, typer.Option(metavar="DAYS", help="How long it can be claimed for.")
    ] = 14,
) -> None:
    """Print a secret invitation for one peer, in place of any earlier one."""
    if not 0 < days <= 3650:
        raise InputError("--days should be above 0, and at most 3650.")
    home, id_, expires = BootstrapFolder(folder), _parse(holder), time.time() + days * 86400
    print(home.invite([id_], expires)[id_].reveal(), flush=True)
    who = name_peers([id_])
    if id_ in home.members():
        say(f"Only the key that {who} enrolled with can use it. For a new key, revoke it first.")
    else:
        say(f"Whoever has this can join as {who} until {date_of(expires)}. Send it privately.")


def revoke(holder: Holder, folder: Folder = Path()) -> None:
    """Put a peer out at once: its invitation and its key are refused from now on."""
    ids = BootstrapFolder(folder).revoke(_parse(holder))
    say(f"revoked {name_peers(ids)}" + (", which shared one key" if len(ids) > 1 else ""))


def _check_helpers(links: Neighbours, settings: Settings) -> None:
    """Now, since a topology cannot be changed once the invitations are out."""
    whole = form_committees(links, {peer: peer for peer in links}, settings, products=True)
    short = {peer: reason for peer, committee in whole.items() if (reason := shortage(committee))}
    if len(short) == len(links) > 1:
        raise InputError(
            f"no peer could be given a product: {short[max(links, key=lambda p: len(links[p]))]}"
        )
    if short:
        say(f"warning: with too few helpers for pairs, {name_peers(short)} can only give factors")


def _parse(holder: str) -> int:
    if (id_ := parse_member(holder)) is None:
        raise InputError(f"--id {holder!r} is not one peer's id, or `dealer`.")
    return id_
