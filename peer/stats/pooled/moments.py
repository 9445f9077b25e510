"""Sums and moments of the pooled rows, to a double's digits. The bootstrap gets none."""

import math
from collections.abc import Sequence
from fractions import Fraction

import numpy as np
from numpy.typing import ArrayLike

from peer.arrays import Flags, Floats, Indices
from peer.sealed.addends import Addend
from peer.sealed.array import FAINT, Sealed
from peer.sealed.computation import Committee
from peer.sealed.spans import EXACT, SNUG
from peer.stats.disclosure.digits import COUNTS_TO, WEIGHT_UNIT, Blur, Digits
from peer.store.pages import MOST_ROWS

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


async def seal_rounded_counts(committee: Committee, own: ArrayLike) -> Addend:
    """The nearest multiples of COUNTS_TO to the totals, unopened. A list becomes one row."""
    total = await committee.total(np.atleast_2d(own) / COUNTS_TO, MOST_ROWS, 2.0**-12, SNUG)
    return await committee.addend(await (total + 0.5).floor() * COUNTS_TO)


def read_sums(opened: Floats) -> Floats:
    return np.where(np.abs(opened) < _FLOOR, 0.0, opened)


async def open_weights(committee: Committee, weights: Sequence[Floats]) -> Floats:
    """The exact total of each blur. It is no part of the noise on any mean."""
    total = await committee.total([own.sum() for own in weights], 2.0**32, WEIGHT_UNIT, EXACT)
    return await committee.open_to_all(total)


async def blurred_variances(variances: Sealed, blur: Blur, purpose: str = "variances") -> Sealed:
    """By a fraction of their roots' second digit. They are sums over the predictors."""
    if blur.digits is Digits.ALL:
        return variances
    committee = variances.committee
    own = blur.noise(purpose, len(variances)) * min(blur.digits.value, 0.12) / 2
    return await (variances * (1 + await committee.total(own / math.sqrt(committee.peers), 1)))


async def open_rounded(committee: Committee, own: ArrayLike, unit: float) -> Floats:
    """The nearest multiples of `unit` to the totals. Unlike noise, that cannot be averaged away."""
    total = await committee.total(np.divide(own, unit), 2.0**80, 2.0**-20, SNUG)
    return await committee.open_to_all(await (total + 0.5).floor()) * unit


async def is_negative_sum(committee: Committee, own: ArrayLike) -> Flags:
    """Which totals are below 0. Nothing else of them is opened."""
    total = await committee.total(own, 2.0**50, 2.0**-42, SNUG)
    return np.asarray(await committee.open_to_all(await (total < 0)) == 1)


async def open_moments(
    committee: Committee,
    columns: Sequence[Floats],
    scales: Floats,
    rows: Indices,
    weights: Sequence[Floats] | None = None,
    *,
    means: bool = True,
) -> tuple[Floats, Floats]:
    """Each column's mean, or 0 with no `means`, and the root of its mean squared deviation.

    `scales` are powers of two above its pooled values, and `rows` is how many of those there are.
    Any `weights` are each column's blur.
    """
    both = await _moments(committee, columns, scales, rows, weights, means=means)
    return read_moments(await committee.open_to_all(both), scales)


async def seal_moments(
    committee: Committee,
    columns: Sequence[Floats],
    scales: Floats,
    rows: Indices,
    weights: Sequence[Floats] | None = None,
    *,
    means: bool = True,
) -> Addend:
    """The same, unopened, for `read_moments`."""
    both = await _moments(committee, columns, scales, rows, weights, means=means)
    return await committee.addend(both)


def read_moments(opened: Floats, scales: Floats) -> tuple[Floats, Floats]:
    first, second = read_sums(opened).T
    return first * scales, np.sqrt(np.maximum(second, 0) * _VARIANCE_UNIT) * scales


async def _sums(committee: Committee, own: ArrayLike) -> Sealed:
    return await (await committee.total(own, _LARGEST_TERM, FAINT * 2.0**-16)).blurred(FAINT)


async def _moments(
    committee: Committee,
    columns: Sequence[Floats],
    scales: Floats,
    rows: Indices,
    weights: Sequence[Floats] | None,
    *,
    means: bool,
) -> Sealed:
    """The sums are exact from here on, so a large mean costs the deviations no digit."""
    totals = rows if weights is None else await open_weights(committee, weights)
    each = weights or [np.ones(len(column)) for column in columns]
    own = [
        _power_means(column / scale, blur, Fraction(total))
        for column, scale, blur, total in zip(columns, scales, each, totals.tolist(), strict=True)
    ]
    total = await committee.total(np.array(own, object), 2, FAINT * _VARIANCE_UNIT * 2.0**-20)
    mean, square = total[:, :1], total[:, 1:]
    variance = (square - await (mean * mean)) / _VARIANCE_UNIT
    return await (mean * means).joined(variance, axis=1).blurred(FAINT)


def _power_means(values: Floats, weights: Floats, total: Fraction) -> list[Fraction]:
    """Σwx and Σwx², over the `total`."""
    centre = float(values.mean()) if len(values) else 0.0
    rest = values - centre
    c, n = Fraction(centre), Fraction(float(weights.sum()))
    first, second = Fraction(float(weights @ rest)), Fraction(float(weights * rest @ rest))
    return [(n * c + first) / total, (n * c * c + 2 * c * first + second) / total]
