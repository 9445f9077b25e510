"""Point Jacobi, the paper's section 5.1, and what it shares with Gauss–Seidel."""

import math

import numpy as np

from peer.arrays import Floats
from peer.methods.node import Node, Pending
from peer.methods.resume import first_x, keep
from peer.methods.rows import Rows
from peer.methods.start import Start
from peer.methods.stopping import StopRule

# Stands for the square of a residual, to say that the next round would overflow.
OVERFLOW = 1e300


async def jacobi(
    node: Node, rows: Rows, b: Floats, start: Start, stop: StopRule, omega: float
) -> Floats:
    """Iterate x ← x + ω(b − Ax), for rows already divided by their diagonal, until `stop`."""
    x = await first_x(node, start, stop, len(b))
    ahead = None
    while True:
        product = await rows.times(node, x, start.unit(stop.residual)) if ahead is None else ahead
        for _ in range(stop.skip()):
            x = x + omega * (b - product)
            product = await rows.times(node, x, start.scale)
        residual = b - product
        x = x + omega * residual
        barrier = _reach_barrier(node, rows, x, residual, start, stop)
        # While all goes well, the next round's sum need not wait for this one's verdict.
        ahead = await rows.times(node, x, start.scale) if stop.steady else None
        if _judge(await node.total_of(barrier), stop):
            return x


async def noise_level(node: Node, rows: Rows, start: Start) -> float:
    """The residual that an inexact scheme adds to each round."""
    own = len(rows.boundary) * np.square(node.noise / start.norm).sum()
    return math.sqrt((await node.global_sum(np.array([own])))[0])


async def end_round(
    node: Node, rows: Rows, x: Floats, residual: Floats, start: Start, stop: StopRule
) -> bool:
    barrier = _reach_barrier(node, rows, x, residual, start, stop)
    return _judge(await node.total_of(barrier), stop)


def _reach_barrier(
    node: Node, rows: Rows, x: Floats, residual: Floats, start: Start, stop: StopRule
) -> Pending:
    """The round's one barrier. An overflow is announced at it, so that all peers give up as one."""
    keep(node, stop, x)
    square = square_of(residual, start)
    if stop.residual > 1e3 and rows.near_overflow(x, start.unit(stop.residual)):
        square = OVERFLOW
    return node.poll(np.array([square]))


def _judge(totals: Floats, stop: StopRule) -> bool:
    judge_overflow(total := totals.item(), stop)
    return stop(math.sqrt(total))


def square_of(residual: Floats, start: Start) -> float:
    with np.errstate(over="ignore"):
        relative = (residual / start.norm).ravel()
        return min(float(relative.dot(relative)), OVERFLOW)


def judge_overflow(total: float, stop: StopRule) -> None:
    if total > OVERFLOW / 2:
        stop.rounds += 1
        raise stop.divergence("its values would overflow")
