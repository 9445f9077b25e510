"""The organiser's commands that shape a network: `init`, `invite` and `revoke`."""

import shlex
import time
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from peer.audit.disclosure import sealed_at
from peer.catalogue import check_own_name, job_named
from peer.cli import daemons, display
from peer.cli.daemons import DaemonOptions
from peer.cli.job_options import JobOptions
from peer.cli.shell import say
from peer.errors import InputError
from peer.ids import name_peers, parse_member
from peer.jobs.custom.inputs import CustomDescription
from peer.jobs.outlines import ByOwners, Description, Neighbours, with_hubs
from peer.net.address import Address
from peer.net.identity import date_of
from peer.net.question import DEFAULT_TABLE
from peer.net.settings import Settings
from peer.schemes.committees import check_thresholds, form_committees
from peer.schemes.products import shortage
from peer.sealed.seats import committee_of_network
from peer.store import storage
from peer.store.bootstrap_folder import BootstrapFolder
from peer.store.daemon_file import DaemonFile
from peer.store.dictionaries import read_dictionary
from peer.text import count, listed

Folder = Annotated[Path, daemons.option("dir", "D", "The bootstrap's folder.")]
Holder = Annotated[str | None, typer.Option("--id", metavar="N", help="A peer's id, or `dealer`.")]
Analyst = Annotated[
    str | None, typer.Option(metavar="NAME", help="Or an analyst, on a network of tables.")
]
Advertise = Annotated[
    str | None,
    typer.Option(metavar="HOST:PORT", help="Where others reach the bootstrap, for invitations."),
]


def init(*, description: Description, folder: Folder, options: JobOptions) -> None:
    links, outline = description.outline(say)
    if isinstance(description, CustomDescription):
        check_own_name(outline.job)
    job, settings = job_named(outline.job), options.settings(outline.job)
    check_thresholds(links, settings)
    if job.needs_products:
        _check_helpers(links, settings)
    if job.is_sealed(settings) and isinstance(description, ByOwners):
        links = _with_committee(links, settings)
    if job.sealing:
        job.sealing.choose(settings, committee_of_network(links, {p: p for p in links}, settings))
    display.warn_about(job, settings)
    storage.check_empty(folder)
    try:
        BootstrapFolder(folder).create(links, job.spelt_out(settings), outline)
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


def init_tables(
    folder: Folder,
    advertise: Advertise = None,
    dictionary: Annotated[
        Path | None,
        typer.Option(metavar="F", help=f"A Table Schema of the table {DEFAULT_TABLE}'s columns."),
    ] = None,
) -> None:
    """A network that answers many questions, and whose members may change."""
    home, address = BootstrapFolder(folder), _reachable(advertise)
    storage.check_empty(folder)
    described = dictionary and read_dictionary(dictionary)
    home.create_for_tables()
    if described:
        home.publish(DEFAULT_TABLE, described)
    if address:
        daemons.remember(home, DaemonFile(advertise=address))
    where = shlex.quote(str(folder))
    say(f"Wrote {folder}, for a network of tables. Next:")
    if not described:
        say(f"  bootstrap dictionary {DEFAULT_TABLE} FILE --dir {where}")
    port = Address.parse(address).port if address else 7400
    say(f"  bootstrap start --dir {where} --listen 0.0.0.0:{port}")
    say(f"  bootstrap invite --dir {where} --id 1")
    say(f"  bootstrap invite --dir {where} --analyst NAME")


def dictionary(
    name: Annotated[str, typer.Argument(metavar="NAME", help="The table that it describes.")],
    file: Annotated[Path, typer.Argument(metavar="F", help="A Table Schema of its columns.")],
    folder: Folder = Path(),
) -> None:
    """Publish a table's dictionary, or replace it. Every member and analyst can read it."""
    home, described = BootstrapFolder(folder), read_dictionary(file)
    earlier = home.dictionaries.all().get(name)
    home.publish(name, described)
    say(f"Published the dictionary of {name}, with {count(len(described.fields), 'column')}.")
    if earlier and (changed := described.differences(earlier)):
        say(f"It is new in {listed([*map(repr, changed)])}. Each site checks its rows again when")
        say(
            "it is next asked. For a new column, type or missing code, it must add its table again."
        )


def invite(
    holder: Holder = None,
    analyst: Analyst = None,
    folder: Folder = Path(),
    days: Annotated[
        float, typer.Option(metavar="DAYS", help="How long it can be claimed for.")
    ] = 14,
    advertise: Advertise = None,
) -> None:
    """Print a secret invitation for one peer or analyst, in place of any earlier one."""
    if not 0 < days <= 3650:
        raise InputError("--days should be above 0, and at most 3650.")
    home, expires = BootstrapFolder(folder), time.time() + days * 86400
    address = _reachable(advertise or DaemonOptions().over(home).advertise)
    if isinstance(whom := _parse(holder, analyst), str):
        made, who = home.invite_analyst(whom, expires), f"the analyst {whom}"
        enrolled = whom in home.analysts()
    else:
        made, who = home.invite([whom], expires)[whom], name_peers([whom])
        enrolled = whom in home.members()
    print(replace(made, address=address).reveal(), flush=True)
    if enrolled:
        say(f"Only the key that {who} enrolled with can use it. For a new key, revoke it first.")
        if isinstance(whom, str):
            say(f"warning: {whom} cannot ask until they have run `peer init` with this one.")
    else:
        say(f"Whoever has this can join as {who} until {date_of(expires)}. Send it privately.")


def revoke(holder: Holder = None, analyst: Analyst = None, folder: Folder = Path()) -> None:
    """Put a peer or analyst out at once: the invitation and the key are refused from now on."""
    if isinstance(whom := _parse(holder, analyst), str):
        BootstrapFolder(folder).revoke_analyst(whom)
        say(f"revoked the analyst {whom}")
    else:
        ids = BootstrapFolder(folder).revoke(whom)
        say(f"revoked {name_peers(ids)}" + (", which shared one key" if len(ids) > 1 else ""))


def _reachable(text: str | None) -> str | None:
    if text is None:
        return None
    if (address := Address.parse(text)).is_wildcard or not address.port:
        raise InputError(f"no one can dial {address}. --advertise a real host and port.")
    return str(address)


def _with_committee(links: Neighbours, settings: Settings) -> Neighbours:
    linked = with_hubs(links, 2 * max(settings.threshold, 2) - 1)
    committee = committee_of_network(linked, {peer: peer for peer in links}, settings)
    if committee and linked != links:
        say(f"linked {name_peers(committee.members)} to every peer")
    if committee:
        say(f"the job will be {sealed_at(committee.threshold)}")
    if any(len(others) < len(linked) - 1 for others in linked.values()):
        say(
            "warning: a peer's input may name only its neighbours' ids, so the topology shows "
            "whose could name whose. --peers N does not."
        )
    return linked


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


def _parse(holder: str | None, analyst: str | None) -> int | str:
    if holder is None and analyst is not None:
        return analyst
    if holder is None or analyst is not None:
        raise InputError("give one of --id and --analyst.")
    if (id_ := parse_member(holder)) is None:
        raise InputError(f"--id {holder!r} is not one peer's id, or `dealer`.")
    return id_
