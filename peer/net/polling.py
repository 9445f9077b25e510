"""Waiting for a round's messages without going through the event loop.

With short messages, waking a task for each link costs more than all the rest of a round. So a
daemon that has nothing else to do reads its links itself, and gives trio a turn now and then.
Anything but the expected messages is left to the link's own task, in order.
"""

import math
import select
import time
from collections.abc import Callable

import trio

# The longest that trio goes without a turn while rounds go on, and while one wait does.
_BUSY_SECONDS, _WAIT_SECONDS = 0.25, 0.1
_MOST_TURNS = 10

# Each reads what has arrived, and returns False if the link's task must take over.
_readers: dict[int, Callable[[], bool]] = {}
# Links with unsent data, which only trio can finish sending.
backlogged: set[object] = set()
_poller: "select.epoll | None" = None
_last_turn = 0.0


def enable() -> None:
    """Only for a process that runs one daemon: any other would be held up."""
    global _poller
    if hasattr(select, "epoll"):
        _poller = select.epoll()


def add(descriptor: int, read: Callable[[], bool]) -> None:
    if _poller and descriptor != -1:
        _poller.register(descriptor, select.EPOLLIN)
        _readers[descriptor] = read


def remove(descriptor: int) -> None:
    if _readers.pop(descriptor, None) and _poller:
        _poller.unregister(descriptor)


async def wait(event: trio.Event) -> None:
    """For a task that is the only one with work to do. It does not always yield to trio."""
    global _last_turn
    now = time.monotonic()
    if not _read_until(event.is_set, now + _WAIT_SECONDS):
        await event.wait()
    elif now - _last_turn > _BUSY_SECONDS:
        for _ in range(_MOST_TURNS):
            await trio.lowlevel.checkpoint()
            if not trio.lowlevel.current_statistics().tasks_runnable:
                break
    else:
        return
    _last_turn = time.monotonic()


def linger() -> None:
    """Go on reading for a moment. A pause follows, in which trio serves everyone else."""
    global _last_turn
    if _poller and (now := time.monotonic()) - _last_turn > _WAIT_SECONDS / 100:
        _read_until(lambda: False, now + _WAIT_SECONDS)
        _last_turn = math.inf  # until trio has been through all the tasks that are due
        trio.lowlevel.current_trio_token().run_sync_soon(_note_turn)


def _note_turn() -> None:
    global _last_turn
    _last_turn = time.monotonic()


def _read_until(done: Callable[[], bool], deadline: float) -> bool:
    while not done():
        if not _poller or backlogged or (left := deadline - time.monotonic()) <= 0:
            return False
        for descriptor, _ in _poller.poll(left, 64):
            if not (read := _readers.get(descriptor)) or not read():
                return False
    return True
