"""Running several of one peer's computations at once, so that their waits overlap.

Each runs in a *lane*, which numbers its own exchanges. Every peer must begin the same lanes in the
same order. Sealed computations and notes may run in any of them, but other sums in only one.
"""

from collections import Counter
from collections.abc import Awaitable, Callable, Collection, Mapping, Sequence
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias

import trio

from peer.crypto.residues import Draw
from peer.net.round_messages import LaneStep
from peer.tasks import open_nursery

# (step, label, payloads by receiver, senders) -> payloads by sender
ExchangeAt: TypeAlias = Callable[
    [LaneStep, str, Mapping[int, bytes], Collection[int]], Awaitable[dict[int, bytes]]
]
# A committee's own exchanges are counted apart, since the other peers skip them.
Among: TypeAlias = Literal["all", "members"]


@dataclass
class Lane:
    path: tuple[int, ...] = ()
    after: tuple[trio.Event, ...] = ()  # the lanes that must pass before it opens anything
    forks: int = 0
    turns: Counter[Among] = field(default_factory=Counter)
    # No two lanes may share a stream, since they would draw from it in any order.
    masks: dict[bool, list[tuple[int, Draw]]] = field(default_factory=dict)


_CURRENT = ContextVar[Lane | None]("lane", default=None)


def in_a_lane() -> bool:
    return _CURRENT.get() is not None


def leave_lanes() -> None:
    """A task inherits the lane of whoever started it, who may be another peer in this process."""
    _CURRENT.set(None)


class Lanes:
    """One peer's, for one epoch."""

    def __init__(
        self,
        exchange: ExchangeAt,
        wait: Callable[[trio.Event], Awaitable[None]],
        count_tasks: Callable[[int], None],
    ) -> None:
        """`count_tasks` is told of each change in how many tasks this peer has at work."""
        self._exchange, self._wait, self._count_tasks = exchange, wait, count_tasks
        self._main = Lane()

    @property
    def current(self) -> Lane:
        return _CURRENT.get() or self._main

    async def in_order(self, *works: Awaitable[Any]) -> list[Any]:
        """As if each were awaited in turn: none opens anything until all before it have passed.

        So a guard may stand before what it guards. They must share no secret that is a product.
        """
        return await self._run(works, ordered=True)

    async def together(self, *works: Awaitable[Any]) -> list[Any]:
        """The same, where one may open its result even if another fails."""
        return await self._run(works, ordered=False)

    async def may_open(self) -> None:
        for passed in self.current.after:
            if not passed.is_set():
                await self._wait(passed)

    async def exchange(
        self,
        label: str,
        outgoing: Mapping[int, bytes],
        senders: Collection[int],
        among: Among = "all",
    ) -> dict[int, bytes]:
        lane = self.current
        lane.turns[among] += 1
        step = (*lane.path, int(among == "members"), lane.turns[among])
        return await self._exchange(step, label, outgoing, senders)

    async def _run(self, works: Sequence[Awaitable[Any]], *, ordered: bool) -> list[Any]:
        parent, results = self.current, [None] * len(works)
        parent.forks += 1
        passed, running = [trio.Event() for _ in works], len(works)

        async def run(k: int) -> None:
            nonlocal running
            after = (*parent.after, *passed[:k]) if ordered else parent.after
            _CURRENT.set(Lane((*parent.path, parent.forks, k), after))
            try:
                results[k] = await works[k]
                passed[k].set()
            except Exception:
                # Every peer must end with the same error, whichever it met first.
                for earlier in passed[:k]:
                    await self._wait(earlier)
                raise
            finally:
                running -= 1
                self._count_tasks(-1 if running else 0)

        self._count_tasks(max(running - 1, 0))
        async with open_nursery() as nursery:
            for k in range(len(works)):
                nursery.start_soon(run, k)
        return results
