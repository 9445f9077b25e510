"""Sums and moments of the pooled rows, to a double's digits. The bootstrap gets none."""

from collections.abc import Sequence
from fractions import Fraction

import numpy as np
from numpy.typing import ArrayLike

from peer.arrays import Flags, Floats, Indices
from peer.sealed.addends import Addend
from peer.sealed.computation import Committee, Sealed
from peer.sealed.secret import Secret

_FRACTION = 160
_BITS = 2 * _FRACTION + 70
# A blurred zero is well below this.
_FLOOR = 2.0**-94
# Bits after the point in a sum that is then rounded, and on each side in one whose sign is taken.
_ROUNDED_FRACTION, _SIGNED_BITS = 20, 42
_ROUNDED_BITS = _ROUNDED_FRACTION + 90


async def open_sums(committee: Committee, own: ArrayLike) -> Floats:
    """Give the terms in units that make them about 1. A total may reach 2⁶⁰."""
    sealed = committee.sized(_BITS, truncates=True)
    return read_sums(await sealed.open_to_all(await _sums(sealed, own))).reshape(np.shape(own))


async def seal_sums(committee: Committee, own: ArrayLike) -> Addend:
    """The same as one row, unopened, for `read_sums`."""
    sealed = committee.sized(_BITS, truncates=True)
    return sealed.addend(await _sums(sealed, own))


def read_sums(opened: Floats) -> Floats:
    return np.where(np.abs(opened) < _FLOOR, 0.0, opened)


async def open_rounded(committee: Committee, own: ArrayLike, unit: float) -> Floats:
    """The nearest multiples of `unit` to the totals. Unlike noise, that cannot be averaged away."""
    terms, sealed = np.asarray(own, np.float64), committee.sized(_ROUNDED_BITS, truncates=True)
    total = await sealed.total(terms.reshape(1, -1) / unit, _ROUNDED_FRACTION)
    nearest = await sealed.floor(total + sealed.constant(np.array([[0.5]]), 1))
    return (await sealed.open_to_all(nearest)).reshape(terms.shape) * unit


async def is_negative_sum(committee: Committee, own: ArrayLike) -> Flags:
    """Which totals are below 0. Nothing else is opened of one whose size is under 2⁴²."""
    terms, sealed = np.asarray(own, np.float64), committee.sized(_ROUNDED_BITS, truncates=True)
    total = await sealed.total(terms.reshape(1, -1), _SIGNED_BITS)
    signs = await sealed.floor(total * 2.0**-_SIGNED_BITS)
    return (await sealed.open_to_all(signs)).reshape(terms.shape) < 0


async def open_moments(
    committee: Committee, columns: Sequence[Floats], scales: Floats, rows: Indices
) -> tuple[Floats, Floats]:
    """Each column's mean, and the root of its mean squared deviation.

    `scales` are powers of two above its pooled values, and `rows` is how many of those there are.
    """
    sealed = committee.sized(_BITS, truncates=True)
    both = await _moments(sealed, columns, scales, rows, means=True)
    return read_moments(await sealed.open_to_all(both), scales)


async def seal_moments(
    committee: Committee,
    columns: Sequence[Floats],
    scales: Floats,
    rows: Indices,
    *,
    means: bool = True,
) -> Addend:
    """The same, unopened, for `read_moments`. Means that are not wanted read as 0."""
    sealed = committee.sized(_BITS, truncates=True)
    return sealed.addend(await _moments(sealed, columns, scales, rows, means=means))


def read_moments(opened: Floats, scales: Floats) -> tuple[Floats, Floats]:
    first, second = read_sums(opened).T
    return first * scales, np.sqrt(np.maximum(second, 0)) * 2.0**-20 * scales


async def _sums(sealed: Sealed, own: ArrayLike) -> Secret:
    terms = np.asarray(own, np.float64).reshape(1, -1)
    return await sealed.blur(await sealed.total(terms, _FRACTION))


async def _moments(
    sealed: Sealed, columns: Sequence[Floats], scales: Floats, rows: Indices, *, means: bool
) -> Secret:
    """The sums are exact from here on, so a large mean costs the deviations no digit."""
    own = [
        _scaled_sums(its / scale, int(n))
        for its, scale, n in zip(columns, scales, rows, strict=True)
    ]
    total = await sealed.total_of_integers(own)
    mean = total[:, :1] * 2.0**-_FRACTION
    variance = total[:, 1:] * 2.0**-_FRACTION - await sealed.multiply(mean, mean)
    # The variance of values that differ only in their last digits is still above the blur.
    variance = await sealed.truncate(variance * 2.0**40, _FRACTION)
    return await sealed.blur(Secret.joined([mean * means, variance], axis=1))


def _scaled_sums(values: Floats, rows: int) -> list[int]:
    """Σx and Σx² over `rows`, in fixed point."""
    centre = float(values.mean()) if len(values) else 0.0
    rest = values - centre
    c, n = Fraction(centre), len(values)
    first, second = Fraction(float(rest.sum())), Fraction(float(rest @ rest))
    sums = n * c + first, n * c * c + 2 * c * first + second
    return [round(its * 2**_FRACTION / rows) for its in sums]
