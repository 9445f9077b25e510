"""What every daemon does as a process: take its open-file limit, and stop when told to."""

import contextlib
import ctypes
import gc
import os
import signal
from collections.abc import Awaitable, Callable

import trio

from peer.errors import InputError
from peer.logs import log
from peer.net import keepalive
from peer.tasks import open_nursery

# For everything but links.
_SPARE_FILES = 32
_LOW_LIMIT = 1024
_USUAL_LIMITS = (61440, 24576, 10240)
_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3


def raise_open_files(links: int = 0) -> None:
    """Take the hard limit, and say if that is low, or too low for `links`."""
    import resource  # only on Unix

    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    # macOS reports no hard limit, but refuses one above what its kernel allows a process.
    for asked in _USUAL_LIMITS if hard == resource.RLIM_INFINITY else (hard,):
        with contextlib.suppress(ValueError, OSError):
            if soft != resource.RLIM_INFINITY and asked > soft:
                resource.setrlimit(resource.RLIMIT_NOFILE, (asked, hard))
            break
    limit, wanted = _open_files(), max(links + _SPARE_FILES, _LOW_LIMIT)
    if limit < wanted:
        log.warning("the open-file limit is low; raise `ulimit -Hn`", limit=limit, advised=wanted)
    else:
        log.info("open-file limit", limit=limit)


def check_open_files(links: int) -> None:
    if (limit := _open_files()) < links + _SPARE_FILES:
        problem = (
            f"it may open only {limit} files, and the job needs {links + _SPARE_FILES}. "
            "Raise `ulimit -Hn`, and restart it."
        )
        raise InputError(problem, public=problem)


def run_until_stopped(main: Callable[[], Awaitable[None]]) -> None:
    keepalive.start()
    tune()
    trio.run(_supervise, main)


def tune() -> None:
    """Each of these is only quicker, and may not exist here."""
    gc.freeze()  # the collector need not go through the libraries again and again
    with contextlib.suppress(AttributeError, OSError):
        # Where daemons share cores, one that is woken then lets the sender finish its messages.
        if os.sched_getscheduler(0) == os.SCHED_OTHER:
            os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
    with contextlib.suppress(AttributeError, OSError):
        # Or glibc hands each round's buffers back to the system, which must clear them again.
        mallopt = ctypes.CDLL(None).mallopt
        # Older versions take no more than the smaller size.
        if mallopt(_MMAP_THRESHOLD, 2**28) or mallopt(_MMAP_THRESHOLD, 2**25):
            mallopt(_TRIM_THRESHOLD, 2**29)


def _open_files() -> int:
    import resource

    limit, _ = resource.getrlimit(resource.RLIMIT_NOFILE)
    return 2**31 if limit == resource.RLIM_INFINITY else limit


async def _supervise(main: Callable[[], Awaitable[None]]) -> None:
    with trio.open_signal_receiver(signal.SIGINT, signal.SIGTERM) as signals:
        async with open_nursery() as nursery:
            nursery.start_soon(main)
            number = await anext(signals)
            log.info("stopping", signal=signal.Signals(number).name)
            nursery.cancel_scope.cancel()
