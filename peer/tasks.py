"""Nurseries whose failures can be caught by type."""

import contextlib
from collections.abc import AsyncIterator

import trio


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
