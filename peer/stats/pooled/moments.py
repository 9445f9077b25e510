"""Sums and moments of the pooled rows, to a double's digits. The bootstrap gets none."""

from collections.abc import Sequence
from fractions import Fraction

import numpy as np
from numpy.typing import ArrayLike

from peer.arrays import Flags, Floats, Indices
from peer.sealed.addends import Addend
from peer.sealed.array import FAINT, Sealed
from peer.sealed.computation import Committee
from peer.sealed.spans import SNUG

_LARGEST_TERM = 2.0**60
# A blurred zero is well below this.
_FLOOR = 64 * FAINT
# In this unit, the variance of values that differ only in their last digits is above the blur.
_VARIANCE_UNIT = 2.0**-40


async def open_sums(committee: Committee, own: ArrayLike) -> Floats:
    """Give the terms in units that make them about 1. One may reach 2⁶⁰."""
    return read_sums(await committee.open_to_all(await _sums(committee, own)))


async def seal_sums(committee: Committee, own: ArrayLike) -> Addend:
    """The same as one row, unopened, for `read_sums`."""
    return await committee.addend(await _sums(committee, np.reshape(own, (1, -1))))


def read_sums(opened: Floats) -> Floats:
    return np.where(np.abs(opened) < _FLOOR, 0.0, opened)


async def open_rounded(committee: Committee, own: ArrayLike, unit: float) -> Floats:
    """The nearest multiples of `unit` to the totals. Unlike noise, that cannot be averaged away."""
    total = await committee.total(np.divide(own, unit), 2.0**80, 2.0**-20, SNUG)
    return await committee.open_to_all(await (total + 0.5).floor()) * unit


async def is_negative_sum(committee: Committee, own: ArrayLike) -> Flags:
    """Which totals are below 0. Nothing else of them is opened."""
    total = await committee.total(own, 2.0**50, 2.0**-42, SNUG)
    return np.asarray(await committee.open_to_all(await (total < 0)) == 1)


async def open_moments(
    committee: Committee, columns: Sequence[Floats], scales: Floats, rows: Indices
) -> tuple[Floats, Floats]:
    """Each column's mean, and the root of its mean squared deviation.

    `scales` are powers of two above its pooled values, and `rows` is how many of those there are.
    """
    both = await _moments(committee, columns, scales, rows, means=True)
    return read_moments(await committee.open_to_all(both), scales)


async def seal_moments(
    committee: Committee,
    columns: Sequence[Floats],
    scales: Floats,
    rows: Indices,
    *,
    means: bool = True,
) -> Addend:
    """The same, unopened, for `read_moments`. Means that are not wanted read as 0."""
    return await committee.addend(await _moments(committee, columns, scales, rows, means=means))


def read_moments(opened: Floats, scales: Floats) -> tuple[Floats, Floats]:
    first, second = read_sums(opened).T
    return first * scales, np.sqrt(np.maximum(second, 0) * _VARIANCE_UNIT) * scales


async def _sums(committee: Committee, own: ArrayLike) -> Sealed:
    return await (await committee.total(own, _LARGEST_TERM, FAINT * 2.0**-16)).blurred(FAINT)


async def _moments(
    committee: Committee, columns: Sequence[Floats], scales: Floats, rows: Indices, *, means: bool
) -> Sealed:
    """The sums are exact from here on, so a large mean costs the deviations no digit."""
    own = [
        _power_means(column / scale, int(n))
        for column, scale, n in zip(columns, scales, rows, strict=True)
    ]
    total = await committee.total(np.array(own, object), 2, FAINT * _VARIANCE_UNIT * 2.0**-20)
    mean, square = total[:, :1], total[:, 1:]
    variance = (square - await (mean * mean)) / _VARIANCE_UNIT
    return await (mean * means).joined(variance, axis=1).blurred(FAINT)


def _power_means(values: Floats, rows: int) -> list[Fraction]:
    """Σx and Σx², over `rows`."""
    centre = float(values.mean()) if len(values) else 0.0
    rest = values - centre
    c, n = Fraction(centre), len(values)
    first, second = Fraction(float(rest.sum())), Fraction(float(rest @ rest))
    return [(n * c + first) / rows, (n * c * c + 2 * c * first + second) / rows]
