"""Reciprocals and running products of long sealed arrays.

Where the values have a known range, Goldschmidt's steps with Chebyshev's scalings cost a small
part of what `/` does, which first finds each value's size bit by bit.
"""

import math

import numpy as np

from peer.methods.sealed_solve import growth_of, scalings
from peer.sealed.array import Sealed
from peer.sealed.spans import Room

STEP = 2.0**-48
# For a sum of a few products of numbers that are about 1.
_ABOUT_ONE = Room(2.0**4, STEP**2)


async def reciprocal(x: Sealed, least: float, most: float) -> Sealed:
    """Within some dozen STEPs of its size, for each x from `least` to `most`.

    An x may also be 0. Its result then means nothing, but keeps to the array's bound.
    """
    top = 2.0 ** math.ceil(math.log2(most))
    first, *rest = alphas = scalings(least := min(least / top, 0.5), STEP)
    # The first row tends to 1, and so the second to the reciprocal.
    pair, grown = (x / top).assuming(1)[None].joined(np.ones((1, *x.shape))) * first, first
    for alpha in rest:
        step = 2.0 ** math.floor(math.log2(STEP * min(least * grown, 1)))
        pair = await pair.rounded(step, Room(16 * max(pair.bound, 2), step**2 * 2.0**-6))
        grown *= 2 * alpha
        pair = (await (pair * ((2 - pair[0]).assuming(2) * alpha))).assuming(1.01 * grown)
    return pair[1].assuming(1.01 * growth_of(alphas)) / top


async def running_products(x: Sealed) -> Sealed:
    """Along the last axis, of numbers from 0 to 1. Pairs go first, so it takes 2n products."""
    x, length = await _held(x), x.shape[-1]
    if length == 1:
        return x
    odd = await running_products(await (x[..., : length - 1 : 2] * x[..., 1::2]))
    even = await _held(await (odd[..., : (length - 1) // 2] * x[..., 2::2]))
    places = np.r_[0:length:2, 1:length:2]
    return x[..., :1].joined(even, odd, axis=-1)[..., np.argsort(places)]


async def _held(x: Sealed) -> Sealed:
    return await x.assuming(1.01).rounded(STEP, _ABOUT_ONE)
