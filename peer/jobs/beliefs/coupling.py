"""The coupling h: how much likelier than chance a node is to be of its neighbour's kind."""

import numpy as np
from pydantic import Field

from peer.arrays import Floats
from peer.jobs.base import Options
from peer.jobs.sealing import of_iteration
from peer.methods.node import Node
from peer.sealed.computation import Committee

SEALING = of_iteration("jacobi")


class BeliefOptions(Options):
    coupling: float | None = Field(
        None,
        gt=-0.5,
        lt=0.5,
        title="H",
        description="How strongly linked nodes agree; below 0, they differ. Default: a value that "
        "is safe for the graph.",
    )


async def safe_coupling(node: Node, degrees: Floats) -> float:
    """Return 1 / 4B, where B is the least power of two, from 2, that no degree exceeds.

    The weights on a node's neighbours then add up to at most 2hB = ½, so that each round halves
    the error. B is sought from above: every total but the last is then zero.
    """
    (nodes,) = await node.global_sum(np.array([len(degrees)], np.float64))
    bound = 1 << max(round(float(nodes)) - 1, 1).bit_length()
    while bound > 2:
        (peers_above,) = await node.global_sum(np.array([degrees.max() > bound / 2], np.float64))
        if round(peers_above):
            break
        bound //= 2
    return 1 / (4 * bound)


async def sealed_coupling(committee: Committee, degrees: Floats) -> float:
    """The same, with nothing opened but B."""
    bounds = 2.0 ** np.arange(1, 33)
    enough = await committee.total_is_zero(degrees.max() > bounds)
    return float(1 / (4 * bounds[enough.argmax()]))
