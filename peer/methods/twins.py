"""Columns that agree in all but a few pooled rows. Their difference is a sum over those few."""

from collections.abc import Sequence

import numpy as np

from peer.arrays import Floats, Indices
from peer.methods.counts import any_small
from peer.methods.node import Node

_GLANCE = 1000


async def near_twins(node: Node, columns: Sequence[Floats], least: int) -> tuple[int, int] | None:
    """The first two that differ in under `least` rows, as they are or with 0 and 1 swapped."""
    own = [_differences(its, columns[:k], least) for k, its in enumerate(columns) if k]
    for later in np.flatnonzero(await any_small(node, own, least))[:1].tolist():
        return int((await any_small(node, [*own[later]], least)).argmax()), later + 1
    return None


def _differences(column: Floats, others: Sequence[Floats], enough: int) -> Indices:
    both = column, 1 - column
    return np.array([[_unequal(its, other, enough) for its in both] for other in others])


def _unequal(a: Floats, b: Floats, enough: int) -> int:
    """Most pairs differ enough at once."""
    early = np.count_nonzero(a[:_GLANCE] != b[:_GLANCE])
    return int(early if early >= enough else np.count_nonzero(a != b))
