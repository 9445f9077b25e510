"""Questions about pooled counts. The answers go to the peers, and never to the bootstrap."""

import numpy as np
from numpy.typing import ArrayLike

from peer.arrays import Flags, Indices
from peer.sealed.addends import Addend
from peer.sealed.computation import Committee, Sealed
from peer.sealed.secret import Secret

_COUNT_BITS = 60
# Up to this limit, trying each value below it takes fewer exchanges than a comparison.
_FEW = 16


async def open_counts(committee: Committee, own: ArrayLike) -> Indices:
    """The sums of every peer's whole numbers."""
    counts, sealed = np.asarray(own, np.float64), committee.sized(_COUNT_BITS)
    total = await sealed.open_to_all(await sealed.total(counts.reshape(1, -1), 0))
    return total.astype(np.int64).reshape(counts.shape)


async def seal_counts(committee: Committee, own: ArrayLike) -> Addend:
    """The same, unopened. A number or a list becomes one row."""
    sealed = committee.sized(_COUNT_BITS)
    return sealed.addend(await sealed.total(np.atleast_2d(np.asarray(own, np.float64)), 0))


async def at_least(committee: Committee, own: ArrayLike, least: ArrayLike) -> Flags:
    """Which pooled counts reach their `least`. Nothing else of them is opened."""
    counts, floors = np.broadcast_arrays(own, least)
    shape, most = counts.shape, int(floors.max(initial=1))
    counts, floors = counts.reshape(-1, 1), floors.reshape(-1, 1)
    if most > _FEW:
        sealed = comparing(committee, most)
        below = await sealed.open_to_all(await sealed_below(committee, sealed, counts, floors)) != 0
    else:
        sealed, lower = committee.sized(_COUNT_BITS), np.minimum(np.arange(most), floors - 1)
        below = await sealed.has_zero(await _distances(sealed, counts, floors, lower))
    return ~np.asarray(below).reshape(shape)


async def any_small(committee: Committee, own: list[Indices], least: int) -> Flags:
    """For each set of counts, whether any is above 0 and below `least` when pooled."""
    if least < 2 or not own:
        return np.zeros(len(own), bool)
    longest = max(its.size for its in own)
    counts = np.concatenate([np.pad(its.ravel(), (0, longest - its.size)) for its in own])[:, None]
    if least > _FEW:
        sealed = comparing(committee, least)
        below = await sealed_below(committee, sealed, counts, np.array([[least, 1]]))
        misses = sealed.constant(np.ones((1, 1))) - below[:, :1] + below[:, 1:]
    else:
        sealed = committee.sized(_COUNT_BITS)
        misses = await _distances(sealed, counts, least, np.arange(1, least)[None])
    return await sealed.has_zero(misses.reshaped(len(own), longest * misses.shape[1]))


async def at_any_peer(committee: Committee, own: ArrayLike) -> Flags:
    """Which of these hold at some peer. No one learns at which, or at how many."""
    flags, sealed = np.asarray(own, bool), committee.sized(_COUNT_BITS)
    nowhere = await sealed.total_is_zero(flags.reshape(1, -1).astype(np.float64))
    return ~nowhere.reshape(flags.shape)


def comparing(committee: Committee, largest: int) -> Sealed:
    """For sums of numbers up to `largest` from each peer."""
    return committee.sized((largest * committee.peers).bit_length(), truncates=True)


async def sealed_below(
    committee: Committee, sealed: Sealed, own: Indices, least: Indices
) -> Secret:
    """1 where the pooled count is below `least`, with broadcasting.

    No peer need add more than `least`, which keeps the numbers short and the test quick.
    """
    capped = np.minimum(own, least).astype(np.float64)
    floors = sealed.constant(np.broadcast_to(least, capped.shape).astype(np.float64))
    largest = int(least.max(initial=1)) * committee.peers
    return await sealed.is_negative(await sealed.total(capped, 0) - floors, largest)


async def _distances(sealed: Sealed, own: Indices, cap: ArrayLike, values: Indices) -> Secret:
    """From each pooled count to a row of `values` below `cap`.

    Capped, none is a multiple of one of the ring's primes, which a test for zero would show.
    """
    total = await sealed.total(np.minimum(own, cap).astype(np.float64), 0)
    return total - sealed.constant(values.astype(np.float64))
