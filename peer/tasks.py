"""Running things side by side: tasks whose failures can be caught by type, and threads."""

import contextlib
import os
from collections.abc import AsyncIterator, Callable, Sequence
from functools import partial
from typing import TypeVar

import trio

T = TypeVar("T")

_LIMITER = trio.lowlevel.RunVar[trio.CapacityLimiter | None]("cores", default=None)


@contextlib.asynccontextmanager
async def open_nursery() -> AsyncIterator[trio.Nursery]:
    """Like trio's, but raise the first failure itself, not a group.

    A failure wins over a cancellation, which loses nothing: the next checkpoint raises it again.
    """
    try:
        async with trio.open_nursery() as nursery:  # noqa: TID251
            yield nursery
    except BaseExceptionGroup as group:
        error: BaseException = group.split(trio.Cancelled)[1] or group
        while isinstance(error, BaseExceptionGroup):
            error = error.exceptions[0]
        raise error from None


async def in_threads(
    work: Sequence[Callable[[], T]], prepare: Callable[[], None] = lambda: None
) -> list[T]:
    """Run `work` off the event loop, on every core. Each thread calls `prepare` first."""
    cores = os.cpu_count() or 1
    if (limiter := _LIMITER.get()) is None:
        _LIMITER.set(limiter := trio.CapacityLimiter(cores))
    results: dict[int, T] = {}
    pending = iter(range(len(work)))

    def drain() -> None:
        prepare()
        for index in pending:
            trio.from_thread.check_cancelled()
            results[index] = work[index]()

    async with open_nursery() as nursery:
        for _ in range(min(cores, len(work))):
            nursery.start_soon(partial(trio.to_thread.run_sync, drain, limiter=limiter))
    return [results[index] for index in range(len(work))]
