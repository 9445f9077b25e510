"""Real daemons on this machine, in a folder that lasts only as long as they do."""

import contextlib
import json
import os
import signal
import time
import weakref
from collections import Counter
from collections.abc import AsyncIterator, Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import trio

from peer.errors import JobError, LinkError, PeersumError
from peer.ids import name_peers
from peer.local import launch
from peer.local.plan import peer_folder
from peer.net import organiser
from peer.net.messages import Status
from peer.store.bootstrap_folder import BootstrapFolder
from peer.store.peer_folder import PeerFolder
from peer.tasks import open_nursery
from peer.text import silent

START_SECONDS = 120.0
_MOST_RESTARTS = 3


class _Process(NamedTuple):
    label: str
    program: str
    arguments: list[str]


class LocalNetwork:
    """Its daemons and folders last until `close`, or until this process ends."""

    def __init__(self, *, tables: bool) -> None:
        self.launcher, self._tables = launch.take(), tables
        if tables:  # once, and not in each member at its first question
            self.launcher.request("", "import", ["peer.store.typed_columns", "pyarrow.parquet"])
        self.close = weakref.finalize(self, self.launcher.close)
        self.folder = self.launcher.folder
        self.home = BootstrapFolder(self.folder / "bootstrap")
        self.peers: dict[int, PeerFolder] = {}
        self._deaths: Counter[str] = Counter()
        self._processes: dict[str, _Process] = {}
        self._began = self._launched = time.monotonic()

    async def start(
        self,
        write: Callable[..., None],
        groups: Sequence[range],
        *,
        dealer: bool = False,
    ) -> None:
        """Return once all have joined, so that a slow start does not count against --timeout.

        `write` makes the folders. It calls `then` when the bootstrap's is whole, which then loads
        while the rest are written.
        """
        words = ("start", "--dir", self.home.path, "--listen", "127.0.0.1:0")
        spawn = partial(self._spawn, "the bootstrap", "bootstrap", *words)
        await trio.to_thread.run_sync(partial(write, then=spawn))
        self.peers = {peer: peer_folder(self.folder, peer) for group in groups for peer in group}
        (bootstrap,) = self._processes.values()
        with trio.move_on_after(START_SECONDS):
            while (address := self.home.address()) is None:  # noqa: ASYNC110
                await trio.sleep(0.01)
            bootstrap.arguments[-1] = str(address)  # where the peers will look after a restart
            for group in groups:
                self._spawn(name_peers(group), "peer", self.folder, group[0], group[-1], address)
            if dealer:
                where = ("--dir", self.folder / "keydealer", "--bootstrap", address)
                self._spawn("the key dealer", "keydealer", "start", *where)
            credential = self.home.organiser()
            while True:
                link = await organiser.connect(self.home.address, credential, START_SECONDS)
                with contextlib.suppress(LinkError):  # it died, and is being restarted
                    if self._is_ready(await organiser.status(link, credential), dealer):
                        self._launched = time.monotonic()
                        return
                await trio.sleep(0.02)
        raise JobError(f"the daemons did not start in {START_SECONDS:g} s. Try fewer --processes.")

    @contextlib.asynccontextmanager
    async def watched(self) -> AsyncIterator[None]:
        """Meanwhile, restart any process that is killed, and tell failures in full."""
        try:
            async with open_nursery() as nursery:
                nursery.start_soon(self._watch)
                yield
                nursery.cancel_scope.cancel()
        except PeersumError as error:
            # A peer keeps some of its reason from the others, but here the user is its operator.
            for folder in self.peers.values():
                for story in [*folder.record.stories(silent).values()][-1:]:
                    told, reason = story.latest.told, story.latest.reason
                    if told and reason and told in str(error):
                        raise type(error)(str(error).replace(told, reason)) from None
            raise

    def added_to(self, report: Mapping[str, Any]) -> dict[str, Any]:
        """What the bootstrap cannot know."""
        setup = report["setup_seconds"] + self._launched - self._began
        return {"cautions": [], **report, "setup_seconds": setup, "restarts": self._deaths.total()}

    def _is_ready(self, status: Status, dealer: bool) -> bool:
        return status.dealer_online == dealer and all(
            peer.state == "online" and (peer.tables is not None or not self._tables)
            for peer in status.peers
        )

    async def _watch(self) -> None:
        assert self.launcher.process.stdout is not None
        pending = b""
        async with trio.lowlevel.FdStream(os.dup(self.launcher.process.stdout.fileno())) as endings:
            async for data in endings:
                *lines, pending = (pending + data).split(b"\n")
                for name, code in map(json.loads, lines):
                    self._deaths[name] += 1
                    if code > 0 or self._deaths[name] > _MOST_RESTARTS:
                        raise JobError(self._obituary(name, code))
                    self.launcher.request(name, *self._processes[name][1:])
        raise JobError("the process that runs the local network was stopped. Run it again.")

    def _obituary(self, name: str, code: int) -> str:
        label = f"the process of {self._processes[name].label}"
        if code <= 0:
            how = f"by {signal.Signals(-code).name}" if code else "on request"
            return (
                f"{label} was stopped {self._deaths[name]} times, the last {how}. "
                "Check that the machine has enough memory."
            )
        log = (self.folder / f"{name}.log").read_text(errors="replace")
        for line in reversed(log.splitlines()):
            with contextlib.suppress(ValueError, TypeError, KeyError):  # a job may print anything
                if (entry := json.loads(line))["event"] == "stopped":
                    return f"{label} stopped: {entry['reason']}"
        return f"{label} stopped. Run the job again."

    def _spawn(self, label: str, program: str, *arguments: object) -> None:
        name = f"{program}-process-{len(self._processes)}"
        self._processes[name] = _Process(label, program, [*map(str, arguments)])
        self.launcher.request(name, *self._processes[name][1:])
