"""Keeping a daemon up through any fault that may pass, so that it exits only for a person."""

from collections.abc import Awaitable, Callable, Iterable
from typing import Protocol

import trio

from peer.daemon.metrics import Observed, Reading
from peer.errors import PeersumError, is_transient
from peer.logs import explain, log

_FIRST_PAUSE, _LONGEST_PAUSE = 0.5, 30.0


class Runnable(Observed, Protocol):
    def run(self) -> Awaitable[None]: ...


class Supervisor:
    """Each attempt has a new daemon, which knows only its folder, as a new process would."""

    def __init__(self, make: Callable[[], Runnable]) -> None:
        self._make = make
        self._daemon: Runnable | None = None
        self._restarts = 0

    async def run(self) -> None:
        pause = _FIRST_PAUSE
        while True:
            began = trio.current_time()
            try:
                self._daemon = self._make()
                return await self._daemon.run()
            except Exception as error:
                if isinstance(error, PeersumError) and not is_transient(error):
                    raise
                self._daemon = None
                if trio.current_time() - began > _LONGEST_PAUSE:
                    pause = _FIRST_PAUSE
                log.error("starting again", reason=explain(error, "it"), in_seconds=pause)
            await trio.sleep(pause)
            pause, self._restarts = min(2 * pause, _LONGEST_PAUSE), self._restarts + 1

    def trouble(self) -> str | None:
        return daemon.trouble() if (daemon := self._daemon) else "starting"

    def readings(self) -> Iterable[Reading]:
        yield Reading("restarts_total", "Times that it began again after a fault.", self._restarts)
        if daemon := self._daemon:
            yield from daemon.readings()
