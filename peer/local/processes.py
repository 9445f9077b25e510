"""Run a job on real daemons on this machine, in a folder that lasts only as long as they do."""

import contextlib
import json
import os
import signal
import time
from collections import Counter
from collections.abc import AsyncIterator, Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import trio
from trio.abc import ReceiveStream, SendStream

from peer.errors import JobError, LinkError, PeersumError
from peer.ids import name_peers
from peer.local import launch
from peer.local.plan import Plan, peer_folder
from peer.net import organiser
from peer.net.messages import Progress, Report
from peer.net.settings import Settings
from peer.schemes.by_name import SCHEMES
from peer.store.bootstrap_folder import BootstrapFolder
from peer.store.results import Result, id_parts
from peer.tasks import open_nursery

_START_SECONDS = 120.0
_MOST_RESTARTS = 3


async def run_cluster(
    plan: Plan, show: Callable[[Progress], None], per_row: bool = False
) -> tuple[Result, Report]:
    """Return the result, with the peers' `per_row` if asked, and the report.

    No process or file is left behind.
    """
    began = time.monotonic()
    plan.check_memory()
    async with _cluster() as cluster:
        await cluster.start(plan, show)
        launched = time.monotonic() - began
        report: dict[str, Any] = await cluster.submit(plan.settings, show)
        finished = plan.parts.keys() - {*report["left_out"], *report["unfinished"]}
        homes = {peer: peer_folder(cluster.folder, peer) for peer in sorted(finished)}
        files = [home.result_file for home in homes.values()]
        # The jobs that can do without a peer list their results in the peers' order.
        result = Result.gather(files, plan.problem.ids if len(files) == len(plan.parts) else None)
        result = replace(result, summary=homes[min(homes)].summary(report["id"]))
        if per_row:
            each = {peer: home.per_row(report["id"]) for peer, home in homes.items()}
            result = replace(result, per_row=_stacked(each))
        report["cautions"] = cluster.cautions()
    report["setup_seconds"] += launched
    report["restarts"] = cluster.deaths.total()
    return result, report


def _stacked(each: Mapping[int, Result]) -> Result:
    ids = [(str(peer), *id_parts(id_)) for peer, its in each.items() for id_ in its.ids]
    values = np.concatenate([its.values for its in each.values()])
    return Result(ids, values, headings=["peer", *each[min(each)].header])


class _Cluster:
    def __init__(self, folder: Path, requests: SendStream, endings: ReceiveStream) -> None:
        self.folder = folder
        self._requests, self._endings = requests, endings
        self._bootstrap = BootstrapFolder(folder / "bootstrap")
        self._processes: dict[str, tuple[str, str, list[str]]] = {}  # label, program, arguments
        self._writing = trio.Lock()
        self.deaths: Counter[str] = Counter()

    async def start(self, plan: Plan, show: Callable[[Progress], None]) -> None:
        """Return once all have joined, so that a slow start does not count against --timeout."""
        show(Progress(stage=f"starting {len(plan.groups)} peer processes"))
        words = ("start", "--dir", str(self._bootstrap.path), "--listen", "127.0.0.1:0")
        # The bootstrap loads while the peers' folders are written.
        spawn = partial(trio.from_thread.run, self._spawn, "the bootstrap", "bootstrap", *words)
        await trio.to_thread.run_sync(partial(plan.write, self.folder, local=True, then=spawn))
        (name,) = self._processes
        with trio.move_on_after(_START_SECONDS):
            while (address := self._bootstrap.address()) is None:  # noqa: ASYNC110
                await trio.sleep(0.01)
            self._processes[name][2][-1] = str(address)  # where the peers will look after a restart
            for group in plan.groups:
                await self._spawn(
                    name_peers(group),
                    "peer",
                    *map(str, (self.folder, group[0], group[-1], address)),
                )
            dealing = SCHEMES[plan.settings.scheme].uses_dealer
            if dealing:
                where = ("--dir", str(self.folder / "keydealer"), "--bootstrap", str(address))
                await self._spawn("the key dealer", "keydealer", "start", *where)
            credential = self._bootstrap.organiser()
            while True:
                link = await organiser.connect(self._bootstrap.address, credential, _START_SECONDS)
                with contextlib.suppress(LinkError):  # it died, and is being restarted
                    status = await organiser.status(link, credential)
                    online = all(peer.state == "online" for peer in status.peers)
                    if online and status.dealer_online == dealing:
                        return
                await trio.sleep(0.02)
        raise JobError(f"the cluster did not start in {_START_SECONDS:g} s. Try fewer --processes.")

    async def submit(self, settings: Settings, show: Callable[[Progress], None]) -> Report:
        locate, credential = self._bootstrap.address, self._bootstrap.organiser()
        try:
            return await organiser.submit(locate, credential, settings, show, _START_SECONDS)
        except PeersumError as error:
            # Here the user is every peer's operator, and the logs are about to be removed.
            for entry in self._entries():
                if entry["event"] == "job failed" and entry.get("told", "\0") in str(error):
                    raise type(error)(str(error).replace(entry["told"], entry["reason"])) from None
            raise

    async def watch(self) -> None:
        """Restart any process that is killed. Raise if one fails, or is killed again and again."""
        pending = b""
        async for data in self._endings:
            *lines, pending = (pending + data).split(b"\n")
            for name, code in map(json.loads, lines):
                self.deaths[name] += 1
                if code > 0 or self.deaths[name] > _MOST_RESTARTS:
                    raise JobError(self._obituary(name, code))
                await self._launch(name)
        raise JobError("the process that runs the local cluster was stopped. Run it again.")

    def _obituary(self, name: str, code: int) -> str:
        label = f"the process of {self._processes[name][0]}"
        if code <= 0:
            how = f"by {signal.Signals(-code).name}" if code else "on request"
            return (
                f"{label} was stopped {self.deaths[name]} times, the last {how}. "
                "Check that the machine has enough memory."
            )
        errors = [entry["reason"] for entry in self._log(name) if entry["event"] == "stopped"]
        return f"{label} stopped" + (f": {errors[-1]}" if errors else ". Run the job again.")

    def cautions(self) -> list[str]:
        """What the peers found in the data, and keep from the bootstrap."""
        entries = self._entries()
        return list(dict.fromkeys(e["event"] for e in entries if e.get("about") == "the data"))

    def _entries(self) -> Iterator[dict[str, Any]]:
        return (entry for name in self._processes for entry in self._log(name))

    def _log(self, name: str) -> Iterator[dict[str, Any]]:
        for line in (self.folder / f"{name}.log").read_text(errors="replace").splitlines():
            with contextlib.suppress(ValueError):  # a user's job may print anything
                if isinstance(entry := json.loads(line), dict) and "event" in entry:
                    yield entry

    async def _spawn(self, label: str, program: str, *arguments: str) -> str:
        name = f"{program}-process-{len(self._processes)}"
        self._processes[name] = (label, program, list(arguments))
        await self._launch(name)
        return name

    async def _launch(self, name: str) -> None:
        request = json.dumps([name, *self._processes[name][1:]]) + "\n"
        with contextlib.suppress(trio.BrokenResourceError):  # `watch` reports that
            async with self._writing:
                await self._requests.send_all(request.encode())


@contextlib.asynccontextmanager
async def _cluster() -> AsyncIterator[_Cluster]:
    launcher = launch.take()
    try:
        assert launcher.process.stdin is not None and launcher.process.stdout is not None
        pipes = (launcher.process.stdin, launcher.process.stdout)
        requests, endings = (trio.lowlevel.FdStream(os.dup(pipe.fileno())) for pipe in pipes)
        async with requests, endings, open_nursery() as nursery:
            cluster = _Cluster(launcher.folder, requests, endings)
            nursery.start_soon(cluster.watch)
            yield cluster
            nursery.cancel_scope.cancel()
    finally:
        with trio.CancelScope(shield=True):
            await trio.to_thread.run_sync(launcher.close)
