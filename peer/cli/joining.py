"""`peer init`: from an invitation to the folder of a peer, a member or an analyst."""

import shlex
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import trio
import typer

from peer.catalogue import GRAPH_JOBS, job_named
from peer.cli import daemons, display
from peer.cli.daemons import GivenInvitation, MemberOptions
from peer.cli.data import Offering, register
from peer.cli.groups import annotations_of, group_of, merged, with_groups
from peer.cli.options import Strict
from peer.cli.shell import say
from peer.daemon.folder_setup import (
    check_fresh,
    check_path,
    fetch_brief,
    read_own,
    write_folder,
    write_member_folder,
)
from peer.daemon.pins import departures, spelt_out
from peer.errors import InputError
from peer.ids import parse_peer
from peer.job_settings import flag, only_given
from peer.jobs.file_options import FileOptions
from peer.net.identity import Invitation
from peer.net.messages import Brief
from peer.net.question import DEFAULT_TABLE
from peer.readers.databases import parse_source
from peer.store import storage
from peer.store.analyst_folder import AnalystFolder
from peer.store.peer_folder import PeerFolder
from peer.store.registered import Examined
from peer.store.roster import roster_line
from peer.studies.asking import enrol
from peer.text import count

_OWN_OPTIONS = merged({name: annotations_of(job.own_input) for name, job in GRAPH_JOBS.items()})


@partial(with_groups, files=group_of(_OWN_OPTIONS))
def init(
    *,
    source: Annotated[
        str | None, typer.Argument(metavar="DATA", help="This peer's rows, edges or ratings.")
    ] = None,
    invitation: GivenInvitation = None,
    folder: Annotated[
        Path | None, daemons.option("dir", "D", "The folder to make. Default: ./peer-N.")
    ] = None,
    files: Any,
    name: Annotated[
        str | None,
        typer.Option("--name", metavar="NAME", help=f"tables: its name. Default: {DEFAULT_TABLE}."),
    ] = None,
    offering: Offering,
    strict: Strict = None,
    options: MemberOptions,
) -> None:
    """Make a peer's folder from an invitation and its own data, and print its roster line.

    Run again, it replaces the data, and keeps the key, the policy and the results. An analyst's
    invitation makes an analyst's folder, and takes no data.
    """
    given = daemons.find_invitation(invitation, PeerFolder(folder or Path()))
    if given.analyst:
        if source:
            raise InputError(
                f"that invitation is for the analyst {given.analyst}, who has no data."
            )
        _init_analyst(AnalystFolder(folder or Path(given.analyst)), given, options)
        return
    if (peer := parse_peer(given.holder)) is None:
        raise InputError(
            f"that credential is made out to {given.holder}, not to a peer. "
            "Ask the organiser to run `bootstrap invite --id N`."
        )
    here = PeerFolder(Path()).config_file.exists()
    home = PeerFolder(folder or Path("." if here else f"peer-{peer}"))
    check_fresh(home, given)
    found = daemons.invited(options, home, given)
    bootstrap = daemons.addresses(found).bootstrap
    # Asking again would let the bootstrap change how the data is read.
    brief = home.brief() or trio.run(fetch_brief, bootstrap, given)
    if brief.outline.tables:
        name, file = name or DEFAULT_TABLE, _file_options(files)
        table = offering.examine(home, name, source, file, given, bootstrap) if source else None
        _init_member(home, given, brief, name, table, strict)
        daemons.remember(home, found)
        return
    if name or offering != Offering():
        raise InputError(
            "--name, --columns, --unlisted, --mapping and --query are for a network of tables. "
            "Drop them."
        )
    if not isinstance(data := parse_source(source) if source else None, Path | None):
        raise InputError("only a network of tables reads from a database. Save the rows in a file.")
    part = read_own(peer, brief, data, vars(files), say)
    try:
        part.check(brief.settings)
        check_path(peer, brief, part)
    except InputError as error:
        raise InputError(f"{data or home.path}: {error}") from None
    config = write_folder(home, given, brief, part, files.code, strict=strict)
    daemons.remember(home, found)
    say(
        f"Wrote {home.path}: peer {peer} of {brief.outline.peers}, for the job "
        f"{brief.outline.job}, with {count(len(config.neighbours), 'neighbour')}."
    )
    job, objection = job_named(brief.outline.job), config.policy.objection(brief.settings)
    display.warn_about(job, brief.settings)
    if config.policy.strict and config.settings:
        say(f"It admits only these settings. Check them: {spelt_out(job, config.settings)}")
        departing = departures(job, config.settings, brief.settings)
        objection = objection or "; ".join(departing)
        if departing and job.sealing and job.opens_by_name(brief.settings):
            line = f'{job.sealing.option} = "{job.sealing.asked(brief.settings)}"'
            objection += f". To agree to what the organiser asks, put {line} under [settings]"
    if objection:
        say(f"warning: it will refuse the job as it stands: {objection}. See {home.config_file}.")
    say("Next: `peer start`, `peer pin` and `peer check`. This is its key, as a roster has it:")
    print(roster_line(peer, home.identity().fingerprint))


def _file_options(files: Any) -> FileOptions:
    given = only_given(vars(files))
    for option in given.keys() - vars(FileOptions()):
        raise InputError(
            f"{flag(option)} is not for a network of tables, where the question "
            "says how a table is used, and peer.toml names any code. Drop it."
        )
    return FileOptions(**given)


def _init_member(
    home: PeerFolder,
    invitation: Invitation,
    brief: Brief,
    name: str,
    table: Examined | None,
    strict: bool | None,
) -> None:
    write_member_folder(home, invitation, brief, strict=strict)
    say(f"Wrote {home.path}: peer {invitation.holder} of a network of tables.")
    if table:
        register(home, name, table)
    say(f"What it will answer is under [policy] in {home.config_file}.")
    say("Next: `peer start`, and `peer pin` once all have joined. `peer jobs` shows the questions.")


def _init_analyst(home: AnalystFolder, invitation: Invitation, options: MemberOptions) -> None:
    held = home.stored_invitation()
    if not held or (held.holder, held.bootstrap) != (invitation.holder, invitation.bootstrap):
        storage.check_empty(home.path)
    found = daemons.invited(options, home, invitation)
    address = daemons.addresses(found).bootstrap
    trio.run(enrol, home, invitation, lambda: address)
    daemons.remember(home, found)
    say(f"Wrote {home.path}, for the analyst {invitation.analyst}. Next:")
    say(f"  bootstrap status --dir {shlex.quote(str(home.path))}")
    say(f"  peer pin --dir {shlex.quote(str(home.path))}")
