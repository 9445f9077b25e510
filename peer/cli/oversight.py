"""An operator's control: `peer jobs`, `peer approve`, `peer reject` and `peer pin`."""

import json
import shlex
from pathlib import Path
from typing import Annotated, Any, Literal

import trio
import typer

from peer.audit.disclosure import by_audience
from peer.cli import daemons
from peer.cli.daemons import BootstrapAddress, MemberOptions
from peer.cli.options import OwnFolder
from peer.cli.shell import say
from peer.daemon import budget
from peer.daemon.config import read_config
from peer.daemon.pinning import analysts_view, code_of, members_view, pin_keys
from peer.daemon.policy import TablePolicy
from peer.ids import DEALER, name_peers
from peer.job_settings import flag, only_given
from peer.net.question import Roster
from peer.store.analyst_folder import AnalystFolder
from peer.store.bootstrap_folder import BootstrapFolder
from peer.store.peer_folder import PeerFolder
from peer.studies.history import decide, history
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
    found = history(home, say, job)
    spent = float(budget.spent(home.record, silent))
    if as_json:
        print(json.dumps({"format": 1, "jobs": found, "epsilon_spent": spent}, indent=2))
        return
    for asked in found:
        for line in _lines(asked, folder, in_full=job is not None or asked["state"] == "waiting"):
            print(printable(line))
    if not found:
        say("This peer has not been asked anything yet.")
    if isinstance(policy, TablePolicy) and (spent or policy.epsilon_budget is not None):
        limit = policy.epsilon_budget
        say(f"ε spent: {spent:g}, " + ("with no budget" if limit is None else f"of {limit:g}"))


def approve(job: _Id, folder: OwnFolder = Path()) -> None:
    """Let a question that waits run on this peer's data."""
    _decide(folder, job, "approved")


def reject(
    job: _Id,
    folder: OwnFolder = Path(),
    reason: Annotated[
        str | None, typer.Option(metavar="TEXT", help="Analysts and the bootstrap see this.")
    ] = None,
) -> None:
    """Refuse a question that waits."""
    _decide(folder, job, "rejected", reason)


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
    own = code_of(roster, network)
    say(f"The membership has {_members(roster)}.")
    if code is None:
        say("Check that, and that all the others have this code. Then run `peer pin CODE`.")
        print(own)
    else:
        pin_keys(home.roster_file, roster, network, code)
        say(f"Pinned their keys in {home.roster_file}.")


def _members(roster: Roster) -> str:
    peers = roster.keys.keys() - {DEALER}
    parts = [f"{count(len(peers), 'peer')} ({', '.join(map(str, sorted(peers)[:200]))})"]
    parts += ["a key dealer"] * (DEALER in roster.keys)
    if names := sorted(roster.analysts):
        parts.append(f"{count(len(names), 'analyst')} ({', '.join(names)})")
    return ", ".join(parts)


def _decide(
    folder: Path, job: str, verdict: Literal["approved", "rejected"], reason: str | None = None
) -> None:
    read_config(home := PeerFolder(folder))
    decide(home, job, verdict, reason or "")
    say(f"{verdict} {job}")


def _lines(job: dict[str, Any], folder: Path, *, in_full: bool) -> list[str]:
    settings, query = job.get("settings", {}), job.get("query") or {}
    what = f"{settings.get('job', '?')} {_flags(query | {'share': job.get('share')})}".strip()
    when, who = job["events"][0]["at"], job.get("asked_by", "?")
    head = f"{job['id']}  {when}  {job['state']:<11} {who}: {what}"
    more = [f"warning: {note}" for note in job["notes"]]
    more += [job["reason"]] * bool(job["reason"])
    if replays := sum(entry["event"] == "replayed" for entry in job["events"]):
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
            "; ".join(f"{entry['event']} at {entry['at']}" for entry in job["events"]),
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
    return " ".join(
        flag(name) if value is True else f"{flag(name)} {json.dumps(value, ensure_ascii=False)}"
        for name, value in only_given(values).items()
        if value is not False and value != {} and name != "job"
    )
