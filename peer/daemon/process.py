"""What every daemon does as a process: take its open-file limit, and stop when told to."""

import contextlib
import resource
import signal
from collections.abc import Awaitable, Callable

import trio

from peer.logs import log
from peer.net import pulse
from peer.tasks import open_nursery


def run_until_stopped(main: Callable[[], Awaitable[None]]) -> None:
    _, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    with contextlib.suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (hard, hard))
    pulse.start()
    trio.run(_supervise, main)


async def _supervise(main: Callable[[], Awaitable[None]]) -> None:
    with trio.open_signal_receiver(signal.SIGINT, signal.SIGTERM) as signals:
        async with open_nursery() as nursery:
            nursery.start_soon(main)
            number = await anext(signals)
            log.info("stopping", signal=signal.Signals(number).name)
            nursery.cancel_scope.cancel()
