"""Questions about pooled counts. The answers go to the peers, and never to the bootstrap."""

import numpy as np
from numpy.typing import ArrayLike

from peer.arrays import Flags, Indices
from peer.sealed.addends import Addend
from peer.sealed.array import Sealed
from peer.sealed.computation import Committee
from peer.sealed.spans import EXACT, SNUG, Room

_MOST = 2**53
# Up to this limit, trying each value below it takes fewer exchanges than a comparison.
_FEW = 16


async def open_counts(committee: Committee, own: ArrayLike) -> Indices:
    """The sums of every peer's whole numbers."""
    total = await committee.total(own, _MOST, 1, EXACT)
    return (await committee.open_to_all(total)).astype(np.int64)


async def seal_counts(committee: Committee, own: ArrayLike) -> Addend:
    """The same, unopened. A number or a list becomes one row."""
    return await committee.addend(await committee.total(np.atleast_2d(own), _MOST, 1, EXACT))


async def at_least(committee: Committee, own: ArrayLike, least: ArrayLike) -> Flags:
    """Which pooled counts reach their `least`. Nothing else of them is opened."""
    floors = np.asarray(least)
    if (most := int(floors.max(initial=1))) > _FEW:
        below = await (await capped_total(committee, own, floors) < floors)
        return np.asarray(await committee.open_to_all(below) == 0)
    total = await capped_total(committee, own, floors, EXACT)
    lower = np.minimum(np.arange(most), floors[..., None] - 1)
    return np.asarray(~await committee.has_zero(total[..., None] - lower))


async def any_small(committee: Committee, own: list[Indices], least: int) -> Flags:
    """For each set of counts, whether any is above 0 and below `least` when pooled."""
    if least < 2 or not own:
        return np.zeros(len(own), bool)
    longest = max(counts.size for counts in own)
    padded = np.array([np.pad(counts.ravel(), (0, longest - counts.size)) for counts in own])
    total = (await capped_total(committee, padded, least, SNUG if least > _FEW else EXACT))[
        ..., None
    ]
    if least > _FEW:
        below = await (total < [least, 1])
        return await committee.has_zero(1 - below[..., 0] + below[..., 1])
    misses = total - np.arange(1, least)
    return await committee.has_zero(misses.reshape(len(own), longest * (least - 1)))


async def at_any_peer(committee: Committee, own: ArrayLike) -> Flags:
    """Which of these hold at some peer. No one learns at which, or at how many."""
    return ~await committee.total_is_zero(np.asarray(own, bool))


async def capped_total(
    committee: Committee, own: ArrayLike, cap: ArrayLike, room: Room = SNUG
) -> Sealed:
    """It reaches the `cap` if the pooled count does. Short numbers are quicker to compare."""
    return await committee.total(np.minimum(own, cap), (0, np.max(cap, initial=1)), 1, room)
