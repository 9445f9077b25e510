"""Order statistics of the pooled rows, by a search that opens only which side each lies on.

Those answers follow from the values that are found, so the search shows nothing more.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from peer.arrays import Floats, Indices
from peer.methods.counts import at_least
from peer.sealed.computation import Committee

_Keys = NDArray[np.uint64]
_SIGN = np.uint64(1 << 63)
# More pivots a step save exchanges, and cost comparisons. A step makes about this many at most.
_COMPARISONS = 1000
_FRACTION_BITS, _PARTS = 52, 16


class Coarseness(NamedTuple):
    """How far a search goes: to the lesser of a `width`, and a `share` of the value's size."""

    width: Floats  # for each column, as is the next
    share: Floats


async def order_statistics(
    committee: Committee,
    columns: Sequence[Floats],
    ranks: Indices,
    coarseness: Coarseness | None = None,
    shifts: Floats | None = None,
) -> Floats:
    """For each column, the values with its row of `ranks` among the pooled rows, from 1.

    With a `coarseness`, each is a little below that value. The sites' secret `shifts`, each of them
    under the root of its rank, move the ranks.
    """
    keys = [np.sort(_keys(column)) for column in columns]
    step = next((bits for bits in (4, 2) if ranks.size << bits <= _COMPARISONS), 1)
    parts, more, least = 1, np.zeros(ranks.shape, np.int64), ranks
    if shifts is not None:  # in parts of a row, and raised so that no site's count is negative
        parts, most = _PARTS, np.ceil(_PARTS * np.sqrt(ranks)).astype(np.int64)
        more = np.clip(np.rint(parts * shifts).astype(np.int64), -most, most) + most
        least = ranks * parts - parts // 2 + most * committee.peers
    found: _Keys = np.zeros(ranks.shape, np.uint64)
    idle = np.zeros_like(found)
    for shift in np.arange(64 - step, -1, -step).astype(np.uint64):
        if coarseness and shift == _FRACTION_BITS - step:  # the exponents are known
            idle = _idle_bits(_values(found), coarseness)
        if (idle >= shift + np.uint64(step)).all():
            break
        pivots = found[..., None] + (np.arange(1, 1 << step, dtype=np.uint64) << shift)
        pivots = pivots >> idle[..., None] << idle[..., None]
        below = [np.searchsorted(own, at) for own, at in zip(keys, pivots, strict=True)]
        counts = np.reshape(below, pivots.shape) * parts + more[..., None]
        passed = await at_least(committee, counts, least[..., None])
        found = np.where(passed, found[..., None], pivots).max(axis=-1)
    return _values(found)


def _idle_bits(sizes: Floats, coarseness: Coarseness) -> _Keys:
    """How many of each key's last bits are finer than that."""
    with np.errstate(all="ignore"):
        width = np.minimum(coarseness.width[:, None], coarseness.share[:, None] * np.abs(sizes) / 2)
        bits = np.floor(np.log2(width / np.spacing(np.abs(sizes))))
    return np.asarray(np.clip(np.nan_to_num(bits), 0, _FRACTION_BITS), np.uint64)


def _values(keys: _Keys) -> Floats:
    return np.where(keys & _SIGN, keys ^ _SIGN, ~keys).view(np.float64)


def _keys(values: Floats) -> _Keys:
    """Whole numbers in the order of the values."""
    bits = (values + 0.0).view(np.uint64)  # −0 is 0
    return np.where(bits & _SIGN, ~bits, bits | _SIGN)
