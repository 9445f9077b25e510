"""Run a job on real daemons on this machine, in a folder that lasts only as long as they do."""

import contextlib
import json
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import AsyncIterator, Callable
from pathlib import Path

import trio

from peer.errors import JobError, name_peers
from peer.files.bootstrap_folder import BootstrapFolder
from peer.files.results import Result
from peer.local.split import Plan, peer_folder
from peer.net import organiser
from peer.net.messages import Facts, Progress
from peer.net.settings import Settings
from peer.schemes.table import SCHEMES
from peer.tasks import open_nursery

_LAUNCHER = Path(__file__).with_name("launcher.py")
# Many processes share the cores, and forking is safe only without threads.
_ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_START_SECONDS = 120.0


async def run_cluster(plan: Plan, show: Callable[[Progress], None]) -> tuple[Result, Facts]:
    """Return the result and the report. No process or file is left behind."""
    began = time.monotonic()
    async with _cluster() as cluster:
        await trio.to_thread.run_sync(plan.write, cluster.folder)
        await cluster.start(plan, show)
        launched = time.monotonic() - began
        report = await cluster.submit(plan.settings, show)
        files = [peer_folder(cluster.folder, peer).result_file for peer in plan.parts]
        result = Result.gather(files, plan.problem.ids)
    report["setup_seconds"] = launched + float(report["setup_seconds"] or 0)
    return result, report


class _Cluster:
    def __init__(self, folder: Path, launcher: trio.Process) -> None:
        self.folder = folder
        self._launcher = launcher
        self._bootstrap = BootstrapFolder(folder / "bootstrap")
        self._labels: dict[str, str] = {}

    async def start(self, plan: Plan, show: Callable[[Progress], None]) -> None:
        """Return once all have joined, so that a slow start does not count against --timeout."""
        show(Progress(stage=f"starting {len(plan.groups)} peer processes"))
        with trio.move_on_after(_START_SECONDS):
            home = str(self._bootstrap.path)
            await self._spawn(
                "the bootstrap", "bootstrap", "--dir", home, "--listen", "127.0.0.1:0"
            )
            while (address := self._bootstrap.address()) is None:  # noqa: ASYNC110
                await trio.sleep(0.01)
            for group in plan.groups:
                await self._spawn(
                    name_peers(group),
                    "peer",
                    *("--id", f"{group[0]}-{group[-1]}", "--dir", str(self.folder)),
                    *("--bootstrap", str(address)),
                )
            dealing = SCHEMES[plan.settings.scheme].uses_dealer
            if dealing:
                where = ("--dir", str(self.folder / "keydealer"), "--bootstrap", str(address))
                await self._spawn("the key dealer", "keydealer", *where)
            credential = self._bootstrap.organiser()
            while True:
                link = await organiser.connect(self._bootstrap.address, credential, _START_SECONDS)
                status = await organiser.status(link, credential)
                if status.dealer_online == dealing and all(
                    p.state == "online" for p in status.peers
                ):
                    return
                await trio.sleep(0.05)
        raise JobError(f"the cluster did not start in {_START_SECONDS:g} s. Try fewer --processes.")

    async def submit(self, settings: Settings, show: Callable[[Progress], None]) -> Facts:
        credential = self._bootstrap.organiser()
        link = await organiser.connect(self._bootstrap.address, credential, _START_SECONDS)
        return await organiser.submit(link, credential, settings, show)

    async def watch(self) -> None:
        """Raise as soon as any process ends."""
        assert self._launcher.stdout is not None
        line = await self._launcher.stdout.receive_some()
        if not line:
            raise JobError("the process that runs the local cluster was stopped. Run it again.")
        name, code = json.loads(line.splitlines()[0])
        how = f"was killed by {signal.Signals(-code).name}" if code < 0 else "stopped"
        log = (self.folder / f"{name}.log").read_text(errors="replace").splitlines()
        errors = [entry.removeprefix("error:") for entry in log if entry.startswith("error:")]
        raise JobError(
            f"the process of {self._labels[name]} {how}"
            + (f":{errors[-1]}" if errors else ". Run the job again.")
        )

    async def _spawn(self, label: str, module: str, *arguments: str) -> None:
        name = f"{module}-process-{len(self._labels)}"
        self._labels[name] = label
        request = json.dumps([name, module, ["start", *arguments]]) + "\n"
        assert self._launcher.stdin is not None
        with contextlib.suppress(trio.BrokenResourceError):  # `watch` reports that
            await self._launcher.stdin.send_all(request.encode())


@contextlib.asynccontextmanager
async def _cluster() -> AsyncIterator[_Cluster]:
    folder = Path(tempfile.mkdtemp(prefix="peersum-"))
    environment = {k: v for k, v in os.environ.items() if k != "PEERSUM_INVITATION"}
    try:
        launcher = await trio.lowlevel.open_process(
            [sys.executable, "-P", str(_LAUNCHER), str(folder)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=environment | _ONE_THREAD,
            start_new_session=True,  # Ctrl-C comes to us alone, and we stop the rest in order
        )
        try:
            async with open_nursery() as nursery:
                cluster = _Cluster(folder, launcher)
                nursery.start_soon(cluster.watch)
                yield cluster
                nursery.cancel_scope.cancel()
        finally:
            with trio.CancelScope(shield=True):
                assert launcher.stdin is not None and launcher.stdout is not None
                await launcher.stdin.aclose()
                await launcher.wait()
                await launcher.stdout.aclose()
    finally:
        shutil.rmtree(folder, ignore_errors=True)
