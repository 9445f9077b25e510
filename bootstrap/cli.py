"""The `bootstrap` command."""

import json
from collections.abc import Awaitable, Callable
from functools import partial
from pathlib import Path
from typing import Annotated

import trio
import typer

from bootstrap import network_commands
from bootstrap.network_commands import Folder
from bootstrap.service import Service
from peer.audit.network import Audited
from peer.cli import daemons, display, shell
from peer.cli.daemons import DaemonOptions, MemberOptions
from peer.cli.groups import with_groups
from peer.cli.job_options import JobOptions, options_for, options_for_any_job
from peer.cli.options import ReportFile
from peer.errors import JobError
from peer.jobs.sealing import Choice
from peer.jobs.table import COMMANDS, job_named
from peer.net import organiser
from peer.net.address import Address
from peer.net.identity import Invitation
from peer.net.link import Link, M
from peer.net.polling import Poller
from peer.store import storage
from peer.store.bootstrap_folder import BootstrapFolder

app = shell.make_app("Enrol peers, hand out jobs and run their barriers.")

_init = shell.make_group("Set up a network from public facts alone. No one's data is needed.")
app.add_typer(_init, name="init")
app.command()(network_commands.invite)
app.command()(network_commands.revoke)

Elsewhere = Annotated[
    str | None,
    daemons.option(
        "bootstrap",
        "HOST:PORT",
        "Where the bootstrap is. Default: where it last started from this folder.",
    ),
]

# How long `submit` and `status` wait for a bootstrap that may still be starting.
_SUBMIT_PATIENCE = 15.0
_STATUS_PATIENCE = 3.0


@app.command()
@with_groups
def start(
    *,
    folder: Folder = Path(),
    options: DaemonOptions,
    certificate_days: Annotated[
        float | None,
        daemons.option("certificate_days", "DAYS", "How long a certificate lasts. Default: 30."),
    ] = None,
) -> None:
    """Run the bootstrap service until it is stopped. It listens on 127.0.0.1:7400 by default."""
    home = BootstrapFolder(folder)
    found = options.begin(home, certificate_days=certificate_days)
    peers = len(home.network().neighbours)
    with storage.locked(folder):
        listen = Address.parse(found.listen or "127.0.0.1:7400")
        service = Service(home, listen, found.certificate_days, Poller(direct=True))
        daemons.serve(service, found, peers)


@app.command()
@partial(with_groups, options=options_for_any_job())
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
    settings = options.settings(job, home.job_file)
    shell.check_writable(report, inputs=[options.job_file, home.job_file])
    display.warn_about(job_named(settings.job), Choice(settings))

    patience = min(settings.timeout, _SUBMIT_PATIENCE)
    with display.progress() as show:
        found = trio.run(
            organiser.submit, _locator(home, address), credential, settings, show, patience
        )
    display.save_report(
        found,
        report,
        lambda: Audited.of_map(_ask(organiser.network_map, folder, address), found, settings),
    )
    display.warn_about_fallback(found, settings)
    display.conclude(found)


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
        print(f"  peer {peer.id:<5} {peer.state:<9} {peer.address or ''}".rstrip())
    print(f"key dealer {'online' if found.dealer_online else 'offline'}")
    if job := found.job:
        epoch = f", epoch {job.epoch}" if job.epoch > 1 else ""
        print(f"job {job.id}{epoch}: {display.describe(job)}")
        if job.error:
            print(f"  {job.error}")
    else:
        print("no job yet")


def _ask(
    question: Callable[[Link, Invitation], Awaitable[M]], folder: Path, address: str | None
) -> M:
    home = BootstrapFolder(folder)
    credential = home.organiser()

    async def ask() -> M:
        link = await organiser.connect(_locator(home, address), credential, _STATUS_PATIENCE)
        return await question(link, credential)

    return trio.run(ask)


def _locator(home: BootstrapFolder, given: str | None) -> Callable[[], Address | None]:
    if (given := MemberOptions(bootstrap=given).over(home).bootstrap) is None:
        return home.address
    address = Address.parse(given)
    return lambda: address


def _build(wanted: str | None = None) -> typer.Typer:
    """Each job's options take time to set up, so they are left out unless `init` is `wanted`."""
    for name, job in COMMANDS.items() if wanted in (None, "init") else ():
        groups = {"description": job.description, "options": options_for(job)}
        _init.command(name, help=job.description.__doc__)(
            with_groups(network_commands.init, **groups)
        )
    return app


def main() -> None:
    shell.run(_build(shell.first_word()), "bootstrap")
