"""Jacobi with each peer at its own pace. It is sure to converge if ρ(|I − D⁻¹A|) < 1."""

import math

import numpy as np

from peer.arrays import Floats
from peer.methods.node import Node, Pending
from peer.methods.resume import first_x, keep
from peer.methods.rounds import OVERFLOW, Rounds, judge_overflow, square_of
from peer.methods.rows import Rows
from peer.methods.start import Start
from peer.methods.stopping import StopRule


async def async_jacobi(
    node: Node, rows: Rows, b: Floats, start: Start, stop: StopRule, omega: float
) -> Floats:
    """Only a synchronous round can end it: on stale values, any x may look converged."""
    rounds = Rounds(node, rows, start, stop)
    x = await first_x(node, start, stop, len(b))
    while True:
        residual = b - await rounds.times(x)
        x = x + omega * residual
        node.progress.count_step()
        if await rounds.finished(x, residual):
            return x
        if not stop.levelling:  # only rounds in step can show that it has reached a floor
            x = await _run_free(node, rows, b, x, start, stop, omega)


async def _run_free(
    node: Node, rows: Rows, b: Floats, x: Floats, start: Start, stop: StopRule, omega: float
) -> Floats:
    """Step until a poll says that the end may have come.

    A poll is a global sum that no one waits for. Each peer adds its worst residual since the
    last one, and only after a new step, so a stalled peer holds up the poll.
    """
    unit = start.unit(stop.residual)
    sums = node.async_sums(rows.terms(x, unit))
    poll: Pending | None = None
    worst, steps = 0.0, 0
    while True:
        outside = await sums.turn(want_sum=steps < stop.max_staleness)
        if outside is not None:
            residual = b - rows.complete(x, outside)
            worst, steps = max(worst, square_of(residual, start)), steps + 1
            if rows.near_overflow(moved := x + omega * residual, unit):
                worst = OVERFLOW
            else:
                x = moved
            sums.offer(rows.messages(x))
            node.progress.count_step()
        if poll and poll.total is not None:
            judge_overflow(poll.total[0], stop)
            keep(node, stop, x)
            if stop.worth_checking(math.sqrt(poll.total[0])):
                return x
            poll = None
        if poll is None and steps:
            poll, worst, steps = node.poll(np.array([worst])), 0.0, 0
