"""What the organiser sees on standard error: warnings, progress and the closing summary."""

import contextlib
import json
import sys
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

from peer.audit import disclosure
from peer.audit.audited import Audited
from peer.catalogue import job_named
from peer.cli.shell import say
from peer.ids import name_peers
from peer.jobs.base import Job
from peer.local.plan import Plan
from peer.net.messages import AWAITING_APPROVAL, JobStatus, Progress
from peer.net.settings import Settings
from peer.store import storage
from peer.text import count


def warn_about(job: Job, settings: Settings) -> None:
    for text in disclosure.warnings(job, settings):
        say(f"warning: {text}")


def warn_about_plan(plan: Plan) -> None:
    warn_about(plan.job, plan.settings)
    if crowded := plan.crowded():
        say(
            f"warning: to have enough helpers for products, {name_peers(crowded)} must take "
            "several from one process. Fewer processes than the threshold can then read the "
            "factors. Use more --processes."
        )


def describe(now: Progress | JobStatus) -> str:
    parts = [] if now.waiting_for and now.stage == "waiting for peers" else [now.stage]
    if now.round:
        parts.append(f"round {now.round}")
    if now.residual is not None:
        parts.append(f"residual {now.residual:.1e}")
    if now.waiting_for:
        parts.append(f"waiting for {name_peers(now.waiting_for, 8)}")
    return ", ".join(parts)


@contextlib.contextmanager
def progress() -> Iterator[Callable[[Progress], None]]:
    """A line that redraws itself on a terminal. Elsewhere, only a wait for people is told."""
    if not sys.stderr.isatty():
        told: set[str] = set()

        def mention(now: Progress) -> None:
            if now.stage == AWAITING_APPROVAL and not told:
                told.add(now.stage)
                say("waiting for operators to approve the question: they see it with `peer jobs`")

        yield mention
        return
    # Loaded here because the daemons never need it.
    from rich.console import Console
    from rich.progress import Progress as Line
    from rich.progress import SpinnerColumn, TextColumn, TimeElapsedColumn

    columns = SpinnerColumn(), TimeElapsedColumn(), TextColumn("{task.description}", markup=False)
    with Line(*columns, console=Console(stderr=True), transient=True) as line:
        task = line.add_task("starting", total=None)
        yield lambda now: line.update(task, description=describe(now))


def is_page(file: Path) -> bool:
    return file.suffix.lower() in (".html", ".htm")


def save_report(report: Mapping[str, Any], file: Path | None, audit: Callable[[], Audited]) -> None:
    if file and is_page(file):
        from peer.report.page import render  # the daemons never need it

        storage.write_output(file, render(report, audit()).encode())
    elif file:
        storage.write_output(file, (json.dumps(report, indent=2) + "\n").encode())


def conclude(report: Mapping[str, Any]) -> None:
    if reason := report.get("method_reason"):
        say(f"auto chose {report['method']}: {reason}")
    job, rounds = job_named(report["job"]), count(report["rounds"], "round")
    if report["residual"] is not None:
        ending = "converged in" if report["converged"] else "stopped, not converged, after"
        say(
            f"{report['job']}: {report['method']} {ending} {rounds}, "
            f"residual {report['residual']:.1e}"
        )
    else:
        say(f"{report['job']}: done in {rounds}")
    for line in job.summary(report):
        say(line)
    if members := report.get("members"):
        say(f"answered by {name_peers(members, 100)}")
    start = f", {report['start']} start" if report["start"] else ""
    say(
        f"{count(report['peers'], 'peer')} in {count(report['processes'], 'process', 'es')}, "
        f"scheme {report['scheme']}{', verified' * report['verify']}{start}: "
        f"set-up {report['setup_seconds']:.1f} s, solve {report['solve_seconds']:.1f} s, "
        f"{report['messages']:,} messages, {report['bytes']:,} bytes"
    )
    if steps := report["steps"]:
        say(f"async: the peers took {min(steps.values()):,} to {max(steps.values()):,} steps each")
    if report["epochs"] > 1:
        say(
            f"recovered from {count(report['epochs'] - 1, 'interruption')}, "
            f"which took {report['interrupted_seconds']:.1f} s more"
        )
    if restarts := report.get("restarts"):
        say(f"restarted {count(restarts, 'process', 'es')} that had died")
    if report["relayed_links"]:
        say(f"{count(report['relayed_links'], 'link')} ran through a relay")
    if report["left_out"]:
        say(f"warning: left out {name_peers(report['left_out'])}: no values counted, and no result")
    if report["unfinished"]:
        say(f"warning: lost {name_peers(report['unfinished'])}: values counted, but no result")
    for text in disclosure.misconduct(report):
        say(f"warning: {text}")
    if report["scheme"] == "perturb":
        floor = report.get("noise_floor")
        reached = f"stopped at its noise floor, a residual of {floor:.1e}" if floor else "is noisy"
        say(f"perturb, a weak baseline, {reached}")
    single = report["single_term_peers"]
    say(
        f"{single} of {count(report['peers'], 'peer')} {'has' if single == 1 else 'have'} "
        "a sum with a single term" + (", which no scheme can hide" if single else "")
    )
    if threshold := report.get("sealed_threshold"):
        say(disclosure.sealed_at(threshold))
    for line in disclosure.by_audience(report["opened"]):
        say(line)
    for text in (*job.doubts(report), *report.get("cautions", ())):
        say(f"warning: {text}")
    if faint := report.get("faint_term_peers"):
        say(
            f"warning: {count(faint, 'peer')} sent terms over 1e20 times smaller than the largest "
            "values. Sums of only such terms lose digits, or come out as 0."
        )
    if near := report.get("near_mask_peers"):
        say(
            f"warning: at {count(near, 'peer')} the answer came close to the size of the mask, "
            "which therefore hid it poorly. Set --scale to the size of the answer."
        )
