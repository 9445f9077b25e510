"""Columns that agree in all but a few pooled rows. Their difference is a sum over those few."""

from collections.abc import Sequence

import numpy as np

from peer.arrays import Floats, Indices, Sparse
from peer.methods.counts import any_small
from peer.sealed.computation import Committee

_GLANCE = 1000


async def near_twins(
    committee: Committee, own: list[Indices], least: int
) -> tuple[int, int] | None:
    """The first two that differ in under `least` rows, from each peer's `differences`."""
    for later in np.flatnonzero(await any_small(committee, own, least))[:1].tolist():
        return int((await any_small(committee, [*own[later]], least)).argmax()), later + 1
    return None


def differences(columns: Sequence[Floats], enough: int) -> list[Indices]:
    """In how many rows each differs from each before it, as it is and with 0 and 1 swapped."""
    return [_differences(column, columns[:k], enough) for k, column in enumerate(columns) if k]


def sparse_differences(matrix: Sparse) -> list[Indices]:
    by_column, found = matrix.tocsc(), []
    for k in range(1, matrix.shape[1]):
        earlier, column = by_column[:, :k], by_column[:, [k] * k]
        unequal = np.diff((earlier - column).indptr)
        totals = (earlier + column).tocoo()
        swapped = np.bincount(totals.coords[1][totals.data == 1], minlength=k)
        found.append(np.c_[unequal, matrix.shape[0] - swapped])
    return found


def _differences(column: Floats, others: Sequence[Floats], enough: int) -> Indices:
    both = column, 1 - column
    return np.array([[_unequal(side, other, enough) for side in both] for other in others])


def _unequal(a: Floats, b: Floats, enough: int) -> int:
    """Most pairs differ enough at once."""
    early = np.count_nonzero(a[:_GLANCE] != b[:_GLANCE])
    return int(early if early >= enough else np.count_nonzero(a != b))
