"""What the peers can establish about A together, without anyone seeing it."""

from dataclasses import dataclass

import numpy as np

from peer.arrays import Floats
from peer.crypto.streams import uniform
from peer.methods.node import Node
from peer.methods.rows import Rows
from peer.methods.system import Block

_PROBES = 3
_SAME = 1e-13


@dataclass(frozen=True)
class Diagonal:
    usable: bool
    one_sign: bool
    odd_size: bool


async def survey_diagonal(node: Node, block: Block) -> Diagonal:
    """Makes public the size of A, and how many peers have a weak, positive or negative diagonal."""
    own = [block.weak_diagonal, (block.diagonal > 0).any(), (block.diagonal < 0).any()]
    weak, positive, negative, size = np.rint(
        await node.global_sum(np.array([*own, len(block.unknowns)], np.float64))
    )
    return Diagonal(usable=not weak, one_sign=not (positive and negative), odd_size=size % 2 == 1)


async def survey_symmetry(node: Node, rows: Rows, divisor: Floats) -> int:
    """Return 1 if A is symmetric, −1 if skew-symmetric, else 0. `rows` is A over `divisor`.

    It compares uᵀAv with vᵀAu for secret random u and v, which shows the size of A's entries.
    """
    probes = uniform((len(divisor), 2 * _PROBES))
    images = await rows.times(node, probes, np.ones(2 * _PROBES)) * divisor[:, None]
    swapped = np.roll(probes, _PROBES, axis=1)
    one_way, other_way = (await node.global_sum((swapped * images).sum(axis=0))).reshape(2, -1)
    for sign in (1, -1):
        if np.abs(one_way - sign * other_way).max() <= _SAME * np.abs(one_way).max():
            return sign
    return 0
