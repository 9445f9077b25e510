"""Carrying an iteration over into a new epoch. Any x will do, so no log of rounds is needed."""

import math
from collections.abc import Callable

import numpy as np

from peer.arrays import Floats
from peer.methods.node import Node
from peer.methods.start import MASK_FACTOR, Start
from peer.methods.stopping import StopRule


def keep(node: Node, stop: StopRule, x: Floats | Callable[[], Floats]) -> None:
    """An x that is costly to form may be given as a function, in case it is never needed."""
    node.recovery.keep(stop.method, (x, stop.rounds, stop.amplification, stop.distortion))


async def first_x(node: Node, start: Start, stop: StopRule, rows: int) -> Floats:
    """The x that this peer had in the last epoch, or else a new start."""
    x = start.draw(rows)
    if node.recovery.epoch == 1 or not stop.resumes:
        return x
    own = np.zeros(4)
    if kept := node.recovery.recall(stop.method):
        old, rounds, *factors = kept
        old = old() if callable(old) else old
        own[:] = 1, rounds, *np.log(factors)
        # An x that was diverging would overflow before that was noticed again.
        largest = 2**10 * np.maximum(start.mask, MASK_FACTOR * start.scale)
        if old.shape == x.shape and (np.abs(old) <= largest).all():
            x = old
    # A restarted peer must stop when the others do, so it is told what they had found out.
    survivors, rounds, *logs = await node.global_sum(own)
    if survivors > 0.5:
        stop.carry_on(round(rounds / survivors), *(math.exp(log / survivors) for log in logs))
    return x
