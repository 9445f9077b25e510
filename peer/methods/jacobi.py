"""Point Jacobi, the paper's section 5.1."""

import math

import numpy as np

from peer.arrays import Floats
from peer.errors import RangeError
from peer.methods.node import Node
from peer.methods.rows import Rows
from peer.methods.start import Start
from peer.methods.stopping import StopRule


async def jacobi(
    node: Node, rows: Rows, b: Floats, start: Start, stop: StopRule, omega: float
) -> Floats:
    """Iterate x ← x + ω(b − Ax), for rows already divided by their diagonal, until `stop`."""
    x = start.draw(len(b))
    try:
        while True:
            step = b - await rows.times(node, x, start.scale)
            x = x + omega * step
            (square,) = await node.global_sum(np.square(step / start.norm).sum().reshape(1))
            done = stop(math.sqrt(square))
            node.progress(stop.rounds, stop.residual)
            if done:
                return x
    except RangeError:
        if stop.growing:
            raise stop.divergence() from None
        raise
