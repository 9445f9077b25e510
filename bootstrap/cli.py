"""The `bootstrap` command."""

import json
from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import Annotated

import trio
import typer

from bootstrap.service import Service
from peer import logs
from peer.cli import display, shell
from peer.cli.options import JobOptions, LogLevel, ReportFile, with_groups
from peer.daemon.process import run_until_stopped
from peer.errors import JobError
from peer.files import storage
from peer.files.bootstrap_folder import BootstrapFolder
from peer.net import organiser
from peer.net.address import Address
from peer.net.identity import Invitation
from peer.net.link import Link
from peer.net.messages import Status

app = shell.make_app("Enrol peers, hand out jobs and run their barriers.")

Folder = Annotated[Path, typer.Option("--dir", metavar="D", help="The bootstrap's folder.")]
Elsewhere = Annotated[
    str | None,
    typer.Option(
        "--bootstrap",
        metavar="HOST:PORT",
        help="Where the bootstrap is. Default: where it last started from this folder.",
    ),
]

# How long `submit` and `status` wait for a bootstrap that may still be starting.
_SUBMIT_PATIENCE = 15.0
_STATUS_PATIENCE = 3.0


@app.command()
def start(
    folder: Folder = Path(),
    listen: Annotated[
        str, typer.Option(metavar="HOST:PORT", help="Where to listen. Port 0 takes a free port.")
    ] = "127.0.0.1:7400",
    log_level: LogLevel = "info",
) -> None:
    """Run the bootstrap service until it is stopped."""
    logs.configure(log_level)
    home = BootstrapFolder(folder)
    home.network()
    with storage.locked(folder):
        run_until_stopped(Service(home, Address.parse(listen)).run)


@app.command()
@with_groups
def submit(
    *,
    folder: Folder = Path(),
    address: Elsewhere = None,
    job: Annotated[
        str | None, typer.Option(metavar="NAME", help="The job to run, if not the file's.")
    ] = None,
    options: JobOptions,
    report: ReportFile = None,
) -> None:
    """Run D/job.toml, with any options overriding it, and wait for the end."""
    home = BootstrapFolder(folder)
    credential = home.organiser()
    settings = options.settings(home.job_file, job=job)
    shell.check_writable(report, inputs=[options.job_file, home.job_file])
    display.warn_about(settings)

    patience = min(settings.timeout, _SUBMIT_PATIENCE)
    with display.progress() as show:
        found = trio.run(
            organiser.submit, _locator(home, address), credential, settings, show, patience
        )
    display.conclude(found, report)


@app.command()
def cancel(folder: Folder = Path(), address: Elsewhere = None) -> None:
    """End the running job. The daemons stay ready for the next."""
    job = _ask(organiser.cancel, folder, address).job
    if job and job.state == "done":
        raise JobError(f"job {job.id} finished first, and its results are written.")
    shell.say(f"cancelled job {job.id}" if job else "cancelled")


@app.command()
def status(
    folder: Folder = Path(),
    address: Elsewhere = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Show which peers are connected, and how the latest job stands."""
    found = _ask(organiser.status, folder, address)
    if as_json:
        print(json.dumps({"format": 1, **found.model_dump(exclude={"kind"})}, indent=2))
        return
    online = sum(peer.state == "online" for peer in found.peers)
    print(f"{online} of {len(found.peers)} peers online")
    for peer in found.peers:
        print(f"  peer {peer.id:<5} {peer.state:<8} {peer.address or ''}".rstrip())
    print(f"key dealer {'online' if found.dealer_online else 'offline'}")
    if job := found.job:
        epoch = f", epoch {job.epoch}" if job.epoch > 1 else ""
        print(f"job {job.id}{epoch}: {display.describe(job)}")
        if job.error:
            print(f"  {job.error}")
    else:
        print("no job yet")


def _ask(
    question: Callable[[Link, Invitation], Awaitable[Status]], folder: Path, address: str | None
) -> Status:
    home = BootstrapFolder(folder)
    credential = home.organiser()

    async def ask() -> Status:
        link = await organiser.connect(_locator(home, address), credential, _STATUS_PATIENCE)
        return await question(link, credential)

    return trio.run(ask)


def _locator(home: BootstrapFolder, given: str | None) -> Callable[[], Address | None]:
    if given is None:
        return home.address
    address = Address.parse(given)
    return lambda: address


def main() -> None:
    shell.run(app, "bootstrap")
