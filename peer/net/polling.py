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


class Poller:
    """One daemon's. Unless it is `direct`, it leaves all the waiting to trio.

    Only a daemon with a process to itself may be direct: any other there would be held up.
    """

    def __init__(self, *, direct: bool = False) -> None:
        self._epoll = select.epoll() if direct and hasattr(select, "epoll") else None
        # Each reads what has arrived, and returns False if the link's task must take over.
        self._readers: dict[int, Callable[[], bool]] = {}
        self._last_turn = 0.0
        # Links with unsent data, which only trio can finish sending.
        self.backlogged: set[object] = set()

    def add(self, descriptor: int, read: Callable[[], bool]) -> None:
        if self._epoll and descriptor != -1:
            self._epoll.register(descriptor, select.EPOLLIN)
            self._readers[descriptor] = read

    def remove(self, descriptor: int) -> None:
        if self._readers.pop(descriptor, None) and self._epoll:
            self._epoll.unregister(descriptor)

    async def wait(self, event: trio.Event) -> None:
        """For a task that is the only one with work to do. It does not always yield to trio."""
        now = time.monotonic()
        if not self._read_until(event.is_set, now + _WAIT_SECONDS):
            await event.wait()
        elif now - self._last_turn > _BUSY_SECONDS:
            for _ in range(_MOST_TURNS):
                await trio.lowlevel.checkpoint()
                if not trio.lowlevel.current_statistics().tasks_runnable:
                    break
        else:
            return
        self._note_turn()

    def linger(self) -> None:
        """Go on reading for a moment. A pause follows, in which trio serves everyone else."""
        if self._epoll and (now := time.monotonic()) - self._last_turn > _WAIT_SECONDS / 100:
            self._read_until(lambda: False, now + _WAIT_SECONDS)
            self._last_turn = math.inf  # until trio has been through all the tasks that are due
            trio.lowlevel.current_trio_token().run_sync_soon(self._note_turn)

    def _note_turn(self) -> None:
        self._last_turn = time.monotonic()

    def _read_until(self, done: Callable[[], bool], deadline: float) -> bool:
        while not done():
            if not self._epoll or self.backlogged or (left := deadline - time.monotonic()) <= 0:
                return False
            for descriptor, _ in self._epoll.poll(left, 64):
                if not (read := self._readers.get(descriptor)) or not read():
                    return False
        return True
