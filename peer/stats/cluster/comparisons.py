"""Comparisons of sealed numbers. Each opens a yes or a no."""

import math

import numpy as np

from peer.arrays import Flags, Floats
from peer.methods.counts import at_any_peer
from peer.sealed.array import Sealed
from peer.sealed.computation import Committee
from peer.sealed.spans import SNUG, Room

# Of the rows, which are in units of the widest column's spread.
LARGEST, RESOLUTION = 2.0**24, 2.0**-60
# Standardised columns are equally wide, and whole numbers are often equally far from two centres.
# Rounding must not choose among those, or two runs could differ by a row, and so show it.
_RELATIVE_TIE, _TIE = 1 - 2.0**-30, 2.0**-34
_LEAST_BOUND, _COMPARED = 2.0**-10, 2.0**-40
# Each is a size that all peers' comparisons may be padded to.
BATCHES = 8 * 2 ** np.arange(8)


async def largest(values: Sealed) -> int:
    """The place of the first of the largest of some values from 0 to ½, by a knockout."""
    places: list[int] = [*range(len(values))]
    while pairs := [*zip(places[::2], places[1::2], strict=False)]:
        first, second = values[np.transpose(pairs)]
        lead = await (first - second * _RELATIVE_TIE).assuming(0.5).rounded(room=SNUG)
        beaten = await values.committee.open_to_all(await (lead < 0))
        winners = [b if lost else a for (a, b), lost in zip(pairs, beaten, strict=True)]
        places = winners + places[2 * len(pairs) :]
    return places[0]


async def batch_size(committee: Committee, waiting: int) -> int:
    """How many comparisons every peer asks for next, so that none shows its own number."""
    needed = int((await at_any_peer(committee, waiting > np.r_[0, BATCHES[:-1]])).sum())
    return int(BATCHES[needed - 1]) if needed else 0


async def own_positive(
    table: Sealed, left: Floats, right: Floats, bounds: Floats, size: int
) -> Flags:
    """Whether left[i] · table · right[i] is above 0, for this peer alone. A tie is not.

    `left` has only 0 and ±1, and no product may pass its bound in size. Both sides are sealed, and
    padded to the `size` that all peers give.
    """
    scales = np.ldexp(0.5, -np.frexp(np.maximum(bounds, _LEAST_BOUND))[1])
    committee, padding = table.committee, ((0, size - len(bounds)), (0, 0))
    stack, most = await committee.stack(size), LARGEST / _LEAST_BOUND
    room = Room(most * table.bound * math.prod(table.shape), RESOLUTION**2)
    weights, points = await committee.lanes.together(
        committee.rows(stack, np.pad(left, padding), 1, 1, room),
        committee.rows(stack, np.pad(right * scales[:, None], padding), most, RESOLUTION, room),
    )
    products = (await (await (points @ table.T) * weights)).sum(axis=1).assuming(0.5)
    above = await (await products.rounded(_COMPARED, SNUG) > _TIE)
    return (await committee.open_rows(above, stack))[: len(bounds)] > 0
