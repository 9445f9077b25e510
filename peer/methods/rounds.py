"""The rounds of a stationary method: one product with A, then a barrier that gives the verdict."""

import math
from typing import Protocol

import numpy as np

from peer.arrays import Floats
from peer.methods.node import Node, Pending
from peer.methods.resume import keep
from peer.methods.rows import Rows
from peer.methods.start import Start
from peer.methods.stopping import StopRule

# Stands for the square of a residual, to say that the next round would overflow.
OVERFLOW = 1e300


class Matrix(Protocol):
    """This peer's rows of A, such as `Rows`."""

    async def times(self, node: Node, x: Floats, scale: Floats) -> Floats: ...

    def near_overflow(self, x: Floats, scale: Floats) -> bool: ...


class Rounds:
    """Every round ends in a barrier, and waits for it."""

    def __init__(self, node: Node, matrix: Matrix, start: Start, stop: StopRule) -> None:
        self._node, self._matrix, self._start, self._stop = node, matrix, start, stop

    @property
    def unit(self) -> Floats:
        return self._start.unit(self._stop.residual)

    async def times(self, x: Floats) -> Floats:
        """This peer's rows of Ax."""
        return await self._matrix.times(self._node, x, self.unit)

    async def finished(self, x: Floats, residual: Floats) -> bool:
        """End a round that has moved on to `x`. Every peer gets the same answer."""
        return await self._verdict(self._reach_barrier(x, residual))

    def _reach_barrier(self, x: Floats, residual: Floats) -> Pending:
        """An overflow is announced at it, so that all peers give up as one."""
        keep(self._node, self._stop, x)
        square = square_of(residual, self._start)
        if self._stop.residual > 1e3 and self._matrix.near_overflow(x, self.unit):
            square = OVERFLOW
        return self._node.poll(np.array([square]))

    async def _verdict(self, barrier: Pending) -> bool:
        judge_overflow(total := (await self._node.total_of(barrier)).item(), self._stop)
        return self._stop(math.sqrt(total))


class QuickRounds(Rounds):
    """The same iterates with less waiting, for a method whose next product is that of its new x.

    While the residual falls steadily, some rounds have no barrier, and the others start the next
    product before their verdict is in.
    """

    _unchecked = 0
    _ahead: Floats | None = None

    async def times(self, x: Floats) -> Floats:
        ahead, self._ahead = self._ahead, None
        return await super().times(x) if ahead is None else ahead

    async def finished(self, x: Floats, residual: Floats) -> bool:
        if self._unchecked:
            self._unchecked -= 1
            return False
        barrier = self._reach_barrier(x, residual)
        await self.work_ahead(x)
        if await self._verdict(barrier):
            return True
        self._unchecked = self._stop.skip()
        return False

    async def work_ahead(self, x: Floats) -> None:
        if self._stop.steady:
            self._ahead = await super().times(x)


def square_of(residual: Floats, start: Start) -> float:
    with np.errstate(over="ignore"):
        relative = (residual / start.norm).ravel()
        return min(float(relative.dot(relative)), OVERFLOW)


def judge_overflow(total: float, stop: StopRule) -> None:
    if total > OVERFLOW / 2:
        stop.rounds += 1
        raise stop.divergence("its values would overflow")


async def noise_level(node: Node, rows: Rows, start: Start) -> float:
    """The residual that an inexact scheme adds to each round."""
    own = len(rows.boundary) * np.square(node.noise / start.norm).sum()
    return math.sqrt((await node.global_sum(np.array([own])))[0])
