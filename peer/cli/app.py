"""The `peer` command."""

import re
import shlex
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Annotated

import trio
import typer

from peer import logs
from peer.cli import display, shell
from peer.cli.audit import audit, audit_folder
from peer.cli.demo import demo
from peer.cli.inputs import INPUTS, Input
from peer.cli.options import (
    AddressOptions,
    JobOptions,
    LogLevel,
    Peers,
    Processes,
    ReportFile,
    with_groups,
)
from peer.daemon.daemon import Daemon
from peer.daemon.process import run_until_stopped
from peer.errors import InputError
from peer.files import storage
from peer.files.peer_folder import PeerFolder
from peer.local.cluster import run_cluster
from peer.local.split import Plan

_MOST_HOSTED = 10**6


def run(
    *,
    source: Input,
    peers: Peers = None,
    processes: Processes = None,
    options: JobOptions,
    out: Annotated[
        Path | None,
        typer.Option(metavar="F", help="Write the result to F, as CSV or .npy. Default: print it."),
    ] = None,
    report: ReportFile = None,
) -> None:
    settings = options.settings(job=source.job)
    shell.check_writable(out, report, inputs=[*source.files(), options.job_file])
    as_array = out is not None and out.suffix.lower() == ".npy"
    if as_array and getattr(source, "top", None):
        raise InputError("a .npy file has no place for the items of --top. Write CSV.")
    plan = Plan.make(source.read(), settings, peers, processes).checked(source.code())
    display.warn_about(settings)
    with display.progress() as show:
        result, facts = trio.run(run_cluster, plan, show)
    if out is None:
        sys.stdout.write(result.to_csv())
        sys.stdout.flush()
    else:
        data = result.to_npy() if as_array else result.to_csv().encode()
        storage.write_output(out, data, secret=True)
    display.conclude(facts, report)


def split(
    *,
    source: Input,
    folder: Annotated[Path, typer.Option("--dir", metavar="D", help="A new or empty folder.")],
    peers: Peers = None,
    processes: Processes = None,
    options: JobOptions,
) -> None:
    settings = options.settings(job=source.job)
    plan = Plan.make(source.read(), settings, peers, processes).checked(source.code())
    display.warn_about(settings)
    plan.write(folder)
    groups = plan.groups if processes else [range(peer, peer + 1) for peer in plan.parts]
    where = shlex.quote(str(folder))
    shell.say(f"Wrote folders for the bootstrap and {len(plan.parts)} peers. To run them here:")
    shell.say(f"  bootstrap start --dir {where}/bootstrap --listen 127.0.0.1:7400 &")
    if settings.scheme == "paillier":
        shell.say(f"  keydealer start --dir {where}/keydealer --bootstrap 127.0.0.1:7400 &")
    for index, group in enumerate(groups):
        if index < 8 or index == len(groups) - 1:
            ids = f"{group[0]}-{group[-1]}" if len(group) > 1 else group[0]
            shell.say(f"  peer start --id {ids} --dir {where} --bootstrap 127.0.0.1:7400 &")
        elif index == 8:
            shell.say("  ...")
    shell.say(f"  bootstrap submit --dir {where}/bootstrap")


@with_groups
def start(
    *,
    ids: Annotated[
        list[str],
        typer.Option(
            "--id", metavar="N", help="The peer's id. To host several, list them: 1,2,5 or 1-6."
        ),
    ],
    folder: Annotated[
        Path | None,
        typer.Option(
            "--dir",
            metavar="D",
            help="The peer's folder, or one that holds peer-N. Default: ./peer-N, else here.",
        ),
    ] = None,
    addresses: AddressOptions,
    log_level: LogLevel = "info",
) -> None:
    """Run a peer daemon until it is stopped."""
    logs.configure(log_level)
    base = folder or Path()
    folders = {
        peer: PeerFolder(own if (own := base / f"peer-{peer}").is_dir() else base)
        for peer in _parse_ids(ids)
    }
    daemon = Daemon(folders, addresses.parse())
    with storage.locked(folders[min(folders)].path):
        run_until_stopped(daemon.run)


def _parse_ids(texts: list[str]) -> list[int]:
    ids: set[int] = set()
    for item in ",".join(texts).split(","):
        match = re.fullmatch(r"([1-9][0-9]{0,8})(?:-([1-9][0-9]{0,8}))?", item.strip())
        run = range(int(match[1]), int(match[2] or match[1]) + 1) if match else range(0)
        if not 0 < len(run) <= _MOST_HOSTED:
            raise InputError(f"--id {item!r} is not an id. Peers count from 1: write 3, or 1-6.")
        ids.update(run)
    return sorted(ids)


def _build() -> typer.Typer:
    app = shell.make_app("Compute on data together, without showing it to each other.")
    app.command()(demo)
    app.command()(start)
    verbs: list[tuple[Callable[..., None], str]] = [
        (run, "Split a problem, run it on a cluster on this machine, and collect the result."),
        (split, "Write a folder for the bootstrap and one for each peer."),
        (audit, "Show who could learn what: `audit JOB INPUT [options]`, or `audit --dir D`."),
    ]
    for verb, description in verbs:
        group = shell.make_group(description)
        if verb is audit:
            group.callback(invoke_without_command=True)(audit_folder)
        for name, source in INPUTS.items():
            group.command(name, help=source.__doc__)(with_groups(verb, source=source))
        app.add_typer(group, name=verb.__name__)
    return app


def main() -> None:
    shell.run(_build(), "peer")
