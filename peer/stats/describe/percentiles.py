"""The quantiles of a description, and the rule that none is near either end of its sample."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from peer.arrays import Flags, Floats, Indices
from peer.stats.cohort import Cohort
from peer.stats.describe.result_rows import PERCENTS
from peer.stats.disclosure.digits import Blur, Digits
from peer.stats.pooled.quantiles import Coarseness, order_statistics

# In standard errors: a quarter of the finest last digit, so the search costs a quantile none.
_SEARCHED_TO = 1 / 400
_MIDDLE = np.s_[:, [PERCENTS.index(50)]]


class Sample(NamedTuple):
    own: Floats
    rows: int  # pooled, as are the people
    people: int
    spread: float  # which sets the digits, unless all are kept
    # How far a quantile lies between two values would tell of the exact number of rows.
    interpolated: bool = True

    @classmethod
    def union(cls, cohort: Cohort, groups: Sequence[Self], *, interpolated: bool) -> Self:
        """Of what the peers know already. Its own spread would show them how the means differ."""
        own, rows, people, spreads, _ = zip(*groups, strict=True)
        within = float(np.sqrt(np.average(np.square(spreads), weights=rows)))
        # A person with several rows may be in every group.
        fewest = sum(people) if cohort.people is None else max(people)
        return cls(np.concatenate(own), sum(rows), fewest, within, interpolated)


def allowed(cohort: Cohort, people: Indices) -> Flags:
    """For samples of so many people, which quantiles have enough on each side."""
    least, (lower, upper, _) = max(cohort.guards.min_cell, 2), _ranks_among(people)
    return np.asarray((lower >= least) & (people[:, None] - upper + 1 >= least))


async def find_quantiles(cohort: Cohort, samples: Sequence[Sample], blur: Blur) -> Floats:
    """Between the two nearest values, as NumPy and R have them. NaN is withheld."""
    shown = allowed(cohort, np.array([sample.people for sample in samples]))
    found = np.full(shown.shape, np.nan)
    if asked := np.flatnonzero(shown.any(axis=1)).tolist():
        found[asked] = await _search(cohort, [samples[k] for k in asked], shown[asked], blur)
    return np.where(shown, found, np.nan)


async def _search(cohort: Cohort, samples: Sequence[Sample], shown: Flags, blur: Blur) -> Floats:
    own = [sample.own for sample in samples]
    rows = np.array([sample.rows for sample in samples])
    spreads = np.array([sample.spread for sample in samples])
    *ends, part = _ranks_among(rows)
    part = np.where([[sample.interpolated] for sample in samples], part, 100 * (part > 50))
    # One that is withheld looks for the median again, which is then never withheld.
    ranks = np.hstack([np.where(shown, rank, rank[_MIDDLE]) for rank in ends])
    root, coarseness, shifts = np.sqrt(rows), None, None
    if blur.digits is not Digits.ALL:
        searched = _SEARCHED_TO * blur.digits.value / Digits.USUAL.value / root
        coarseness = Coarseness(searched * spreads, searched)
    if blur.digits is Digits.ROUGH:  # as much as the weights would move a rank
        shares = np.where(shown, PERCENTS, 50) / 100
        noise = blur.noise("ranks", shown.size).reshape(shares.shape)
        noise = np.where(shown, noise, noise[_MIDDLE]) * blur.digits.value
        heights = np.array([[len(values)] for values in own])
        shifts = np.tile(noise * np.sqrt(heights * shares * (1 - shares)), 2)
    searches = await order_statistics(cohort.committee, own, ranks, coarseness, shifts)
    low, high = np.hsplit(searches, 2)
    found = low + (high - low) * (part / 100)
    # In a skewed column, a small quantile is known far better than the mean.
    errors = np.minimum(spreads[:, None], np.abs(found)) / root[:, None]
    return blur.digits.each_rounded(found, errors)


def _ranks_among(rows: Indices) -> tuple[Indices, Indices, Indices]:
    """Those on either side of each quantile, and the hundredths of the way that it lies."""
    below, part = np.divmod((rows[:, None] - 1) * np.array(PERCENTS), 100)
    return below + 1, below + 1 + (part > 0), part
