"""What the peers can establish about A together, without anyone seeing it."""

import math
from dataclasses import dataclass

import numpy as np

from peer.arrays import Floats
from peer.crypto.streams import uniform
from peer.methods.node import Node
from peer.methods.rows import Rows
from peer.methods.start import (
    Start,
    agree_on_start,
    column_norms,
    norms_from,
    own_squares,
    start_for,
)
from peer.methods.system import Block
from peer.net.settings import Settings

_PROBES = 3
_SAME = 1e-13


@dataclass(frozen=True)
class Survey:
    size: int
    weak_diagonal: bool
    one_sign: bool  # of the diagonal
    symmetry: int  # 1 if A is symmetric, −1 if skew-symmetric, else 0
    row_length: float  # roughly, as the root mean square
    norms: Floats  # of each column of b, with rows over their pivots
    least: Floats  # the same over their lengths, which is not much more than the norm of x


async def survey(node: Node, block: Block, rows: Rows, divisor: Floats, b: Floats) -> Survey:
    """One product and one barrier. `rows` have been divided by `divisor`, and `b` by the pivots.

    It makes public the size of A, and how many peers have a weak, positive or negative diagonal.
    It compares uᵀAv with vᵀAu for secret random u and v, which shows the size of A's entries.
    """
    probes = uniform((len(divisor), 2 * _PROBES))
    images = await rows.times(node, probes, np.ones(2 * _PROBES)) * divisor[:, None]
    forms = (np.roll(probes, _PROBES, axis=1) * images).sum(axis=0)
    counts = [block.weak.any(), (block.diagonal > 0).any(), (block.diagonal < 0).any(), len(b)]
    squares = own_squares(_both_ways(block, b))
    totals = await node.global_sum(np.r_[counts, forms, squares])
    counted, one_way, other_way, total = np.split(totals, len(counts) + _PROBES * np.arange(3))
    weak, positive, negative, size = map(round, counted)
    symmetry = _symmetry(one_way, other_way)
    row_length = 3 * math.hypot(*one_way) / math.sqrt(_PROBES * size)  # a probe's variance is ⅓
    norms, least = np.split(norms_from(total, squares), 2)
    return Survey(size, weak > 0, not (positive and negative), symmetry, row_length, norms, least)


async def start_without_survey(node: Node, block: Block, b: Floats, settings: Settings) -> Start:
    if settings.rounds is not None:
        return await agree_on_start(node, b, settings)
    norms, least = np.split(await column_norms(node, _both_ways(block, b)), 2)
    return start_for(norms, settings, least)


def _both_ways(block: Block, b: Floats) -> Floats:
    return np.hstack([b, block.by_length()[1]])


def _symmetry(one_way: Floats, other_way: Floats) -> int:
    for sign in (1, -1):
        if np.abs(one_way - sign * other_way).max() <= _SAME * np.abs(one_way).max():
            return sign
    return 0
