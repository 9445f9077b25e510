"""Order statistics of the pooled rows, by a search that opens only which side each lies on.

Those answers follow from the values that are found, so the search shows nothing more.
"""

from collections.abc import Sequence

import numpy as np

from peer.arrays import Floats, Indices
from peer.methods.counts import at_least
from peer.sealed.computation import Committee

_SIGN = np.uint64(1 << 63)
# More pivots a step save exchanges, and cost comparisons. A step makes about this many at most.
_COMPARISONS = 1000


async def order_statistics(
    committee: Committee, columns: Sequence[Floats], ranks: Indices
) -> Floats:
    """For each column, the values with its row of `ranks` among the pooled rows, from 1."""
    keys = [np.sort(_keys(column)) for column in columns]
    step = next((bits for bits in (4, 2) if ranks.size << bits <= _COMPARISONS), 1)
    found = np.zeros(ranks.shape, np.uint64)
    for shift in np.arange(64 - step, -1, -step).astype(np.uint64):
        pivots = found[..., None] + (np.arange(1, 1 << step, dtype=np.uint64) << shift)
        below = [np.searchsorted(own, at) for own, at in zip(keys, pivots, strict=True)]
        passed = await at_least(committee, np.reshape(below, pivots.shape), ranks[..., None])
        found += (~passed).sum(axis=-1).astype(np.uint64) << shift
    return np.where(found & _SIGN, found ^ _SIGN, ~found).view(np.float64)


def _keys(values: Floats) -> Indices:
    """Whole numbers in the order of the values."""
    bits = (values + 0.0).view(np.uint64)  # −0 is 0
    return np.where(bits & _SIGN, ~bits, bits | _SIGN)
