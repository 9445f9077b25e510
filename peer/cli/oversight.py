"""An operator's control: `peer jobs`, `peer approve`, `peer reject` and `peer pin`."""

import json
import re
import shlex
from pathlib import Path
from typing import Annotated, Any

import trio
import typer

from peer.audit.disclosure import by_audience
from peer.cli import daemons
from peer.cli.daemons import BootstrapAddress, MemberOptions
from peer.cli.options import OwnFolder
from peer.cli.shell import say
from peer.daemon import budget
from peer.daemon.config import read_config
from peer.daemon.pinning import analysts_view, members_view
from peer.daemon.policy import TablePolicy
from peer.errors import InputError, RefusedError
from peer.ids import DEALER, name_peers
from peer.net.question import Roster
from peer.store import storage
from peer.store.analyst_folder import AnalystFolder
from peer.store.bootstrap_folder import BootstrapFolder
from peer.store.peer_folder import PeerFolder
from peer.store.record import Entry, Story
from peer.store.roster import write_pins
from peer.text import count, printable, silent

_Id = Annotated[str, typer.Argument(metavar="ID", help="The question's id, from `peer jobs`.")]


def jobs(
    job: Annotated[
        str | None, typer.Argument(metavar="[ID]", help="Show this one in full.")
    ] = None,
    folder: OwnFolder = Path(),
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, with all in full.")] = False,
) -> None:
    """Show what this peer has been asked, oldest first. One that waits is shown in full."""
    policy = read_config(home := PeerFolder(folder)).policy
    stories = home.record.stories(say)
    if job is not None and job not in stories:
        raise InputError(f"{home.record.file} has no job {job[:70]!r}. See `peer jobs`.")
    found = [_summary(id_, story) for id_, story in stories.items() if job in (None, id_)]
    spent = float(budget.spent(home.record, silent))
    if as_json:
        print(json.dumps({"format": 1, "jobs": found, "epsilon_spent": spent}, indent=2))
        return
    for its in found:
        for line in _lines(its, folder, in_full=job is not None or its["state"] == "waiting"):
            print(printable(line))
    if not found:
        say("This peer has not been asked anything yet.")
    if isinstance(policy, TablePolicy) and (spent or policy.epsilon_budget is not None):
        limit = policy.epsilon_budget
        say(f"ε spent: {spent:g}, " + ("with no budget" if limit is None else f"of {limit:g}"))


def approve(job: _Id, folder: OwnFolder = Path()) -> None:
    """Let a question that waits run on this peer's data."""
    _decide(PeerFolder(folder), job, Entry(job="none", event="approved"))


def reject(
    job: _Id,
    folder: OwnFolder = Path(),
    reason: Annotated[
        str | None, typer.Option(metavar="TEXT", help="Analysts and the bootstrap see this.")
    ] = None,
) -> None:
    """Refuse a question that waits."""
    _decide(
        PeerFolder(folder),
        job,
        Entry(job="none", event="rejected", reason=reason and reason[:1000]),
    )


def pin(
    code: Annotated[
        str | None, typer.Argument(metavar="[CODE]", help="The code that all have compared.")
    ] = None,
    folder: OwnFolder = Path(),
    bootstrap: BootstrapAddress = None,
) -> None:
    """Show the membership and its code. With that code, trust just those keys from now on."""
    home, asker = PeerFolder(folder), AnalystFolder(folder)
    if asker.asks_questions:
        network, roster = trio.run(analysts_view, asker, daemons.locator(asker, bootstrap))
    else:
        BootstrapFolder(folder).check_fixed()
        address = daemons.addresses(MemberOptions(bootstrap=bootstrap).over(home)).bootstrap
        network, roster = trio.run(members_view, home, address)
    if roster.unenrolled:
        raise RefusedError(f"{name_peers(roster.unenrolled)} must first run `peer start`.")
    say(f"The membership has {_members(roster)}.")
    own = roster.code(network)
    if code is None:
        say("Check that, and that all the others have this code. Then run `peer pin CODE`.")
        print(own)
    elif _bare(code) != _bare(own):
        raise RefusedError(
            "that is not the code of the membership that the bootstrap shows here, so nothing was "
            "pinned. Check it for typing mistakes. If someone has joined or left since, compare "
            "again. Otherwise the bootstrap is showing you different members."
        )
    else:
        write_pins(home.roster_file, roster, own)
        say(f"Pinned their keys in {home.roster_file}.")


def _bare(code: str) -> str:
    return re.sub(r"[\s-]", "", code).lower()


def _members(roster: Roster) -> str:
    peers = roster.keys.keys() - {DEALER}
    parts = [f"{count(len(peers), 'peer')} ({', '.join(map(str, sorted(peers)[:200]))})"]
    parts += ["a key dealer"] * (DEALER in roster.keys)
    if names := sorted(roster.analysts):
        parts.append(f"{count(len(names), 'analyst')} ({', '.join(names)})")
    return ", ".join(parts)


def _decide(home: PeerFolder, job: str, decision: Entry) -> None:
    read_config(home)
    with storage.in_turn(home.key_file):
        story = home.record.story(job)
        if not story.entries or story.latest.event != "waiting":
            state = f"is {story.latest.event}" if story.entries else "is not in the record"
            raise InputError(f"{job[:70]!r} {state}, and waits for no decision. See `peer jobs`.")
        home.record.add(decision.model_copy(update={"job": job}))
    say(f"{decision.event} {job}")


def _summary(job: str, story: Story) -> dict[str, Any]:
    request, latest, started = story.request, story.latest, story.first("started")
    told = next((entry for entry in reversed(story.entries) if entry.opened is not None), None)
    return {
        "id": job,
        "state": latest.event,
        **(request.model_dump(mode="json", exclude={"digest"}) if request else {}),
        "opened": started.opened if started else [],
        "would_open": told.opened if told and not started else None,
        "notes": [*dict.fromkeys(note for entry in story.entries for note in entry.notes)],
        "reason": latest.reason,
        "result": latest.result,
        "events": [{"at": entry.at, "event": entry.event} for entry in story.entries],
    }


def _lines(job: dict[str, Any], folder: Path, *, in_full: bool) -> list[str]:
    settings, query = job.get("settings", {}), job.get("query") or {}
    what = f"{settings.get('job', '?')} {_flags(query | {'share': job.get('share')})}".strip()
    when, who = job["events"][0]["at"], job.get("asked_by", "?")
    head = f"{job['id']}  {when}  {job['state']:<11} {who}: {what}"
    more = [f"warning: {note}" for note in job["notes"]]
    more += [job["reason"]] * bool(job["reason"])
    if replays := sum(its["event"] == "replayed" for its in job["events"]):
        more.append(f"warning: refused {count(replays, 'replay')} of it")
    if in_full:
        members = name_peers(map(int, job.get("members", ())), 200)
        more += [
            f"asked at {job.get('asked_at')}"
            + (f", of the table {job['table']}" if job.get("table") else ""),
            f"members: {members}" + f", of {job.get('peers')} in all" * (not job.get("table")),
            f"settings: {_flags(settings)}",
            *by_audience(job["opened"]),
            *(f"would be {line}" for line in by_audience(job["would_open"] or [])),
            "; ".join(f"{its['event']} at {its['at']}" for its in job["events"]),
        ]
        more += [f"result: {job['result']}"] * bool(job["result"])
        if job["state"] == "done" and not job["result"]:
            more.append("result: none here, since it is the analyst's alone")
        if job["state"] == "waiting":
            words = f"{job['id']} --dir {shlex.quote(str(folder))}"
            more.append(f"Decide with `peer approve {words}` or `peer reject {words}`.")
    return [head, *(f"    {line}" for line in more)]


def _flags(values: dict[str, Any]) -> str:
    """Text is quoted, so that a column's name cannot pass for another option."""
    given = {
        k: v
        for k, v in values.items()
        if v is not None and v is not False and v != {} and k != "job"
    }
    return " ".join(
        f"--{name.replace('_', '-')}"
        + ("" if value is True else f" {json.dumps(value, ensure_ascii=False)}")
        for name, value in given.items()
    )
