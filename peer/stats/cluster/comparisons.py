"""Comparisons of sealed numbers. Each opens a yes or a no."""

import numpy as np

from peer.arrays import Flags, Floats
from peer.methods.counts import at_any_peer
from peer.sealed.computation import Committee, Sealed
from peer.sealed.secret import Secret

FRACTION = 64
BITS = 2 * FRACTION + 56
# Standardised columns are equally wide, and whole numbers are often equally far from two centres.
# Rounding must not choose among those, or two runs could differ by a row, and so show it.
_RELATIVE_TIE, _TIE = 1 - 2.0**-30, 2.0**-34
_LEAST_BOUND, _COMPARED_BITS = 2.0**-10, 40
_BATCHES = 8 * 2 ** np.arange(8)


async def largest(sealed: Sealed, values: Secret) -> int:
    """The place of the first of the largest in a row of values from 0 to ½, by a knockout."""
    places: list[int] = [*range(values.shape[1])]
    while pairs := [*zip(places[::2], places[1::2], strict=False)]:
        leads = [values[:, a : a + 1] - values[:, b : b + 1] * _RELATIVE_TIE for a, b in pairs]
        lead = await sealed.truncate(Secret.joined(leads, axis=1), FRACTION)
        (beaten,) = await sealed.open_to_all(await sealed.floor(lead)) < 0
        winners = [b if lost else a for (a, b), lost in zip(pairs, beaten, strict=True)]
        places = winners + places[2 * len(pairs) :]
    return places[0]


async def batch_size(committee: Committee, waiting: int) -> int:
    """How many comparisons every peer asks for next, so that none shows its own number."""
    needed = int((await at_any_peer(committee, waiting > np.r_[0, _BATCHES[:-1]])).sum())
    return int(_BATCHES[needed - 1]) if needed else 0


async def own_positive(
    sealed: Sealed, table: Secret, left: Floats, right: Floats, bounds: Floats, size: int
) -> Flags:
    """Whether left[i] · table · right[i] is above 0, for this peer alone. A tie is not.

    `left` has whole numbers, and no product may pass its bound in size. Both sides are sealed, and
    padded to the `size` that all peers give.
    """
    scales = np.ldexp(0.5, -np.frexp(np.maximum(bounds, _LEAST_BOUND))[1])
    padding, stack = ((0, size - len(bounds)), (0, 0)), await sealed.stack(size)
    weights, points = await sealed.lanes.together(
        sealed.rows(stack, np.pad(left, padding), 0),
        sealed.rows(stack, np.pad(right * scales[:, None], padding), FRACTION),
    )
    products = (await sealed.multiply(await sealed.matmul(points, table.T), weights)).row_sums()
    room = sealed.constant(np.array([[_TIE]]), FRACTION) - products
    signs = await sealed.floor(await sealed.truncate(room, _COMPARED_BITS))
    return (await sealed.open_rows(signs, stack))[: len(bounds), 0] < 0
