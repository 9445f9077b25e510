"""The moments, quantiles and histograms in a description."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from peer.arrays import Flags, Floats, Indices
from peer.methods.counts import open_counts
from peer.sealed.addends import Addend
from peer.stats.cohort import Cohort
from peer.stats.describe.by_groups import Groups, Table
from peer.stats.describe.lines import Lines
from peer.stats.describe.percentiles import Sample, allowed, find_quantiles
from peer.stats.describe.result_rows import PERCENTS, bin_labels, rounded
from peer.stats.disclosure.digits import Blur, Digits
from peer.stats.drafts import Known
from peer.stats.pooled.moments import open_moments, seal_moments

# A search can find the few people who fit many fine figures. These two are in `min_cell`s of them.
_THIN_GROUP, _FOR_A_BIN = 6, 2
_PEOPLE_FOR_A_COLUMN = 2  # in a thin group


@dataclass(frozen=True)
class Numbers:
    """One column, by group."""

    name: str
    groups: list[Flags]  # each one's rows that have a value
    rows: Indices  # pooled, and 0 where not `shown`
    people: Indices
    shown: Flags
    is_thin: bool  # if some group is, the figures are rough

    @classmethod
    async def of(
        cls, cohort: Cohort, groups: Groups, name: str, counted: Flags, columns: int
    ) -> Self:
        """It is one of so many `columns` of numbers."""
        values, having = cohort.frame.columns[name], groups.having(cohort.frame.present(name))
        # Of two values, a mean gives each one's count.
        shown = counted & ~await cohort.one_sided([cohort.once_each(values, own) for own in having])
        while shown.any() and not shown.all():
            # The mean over all groups would give that over the hidden ones.
            rest = ~np.isnan(values) & ~shown[groups.codes]
            if not (await cohort.one_sided([cohort.once_each(values, rest)])).any():
                break
            shown[np.flatnonzero(shown)[-1]] = False
        people = cohort.count_people(np.where(np.isnan(values), -1, groups.codes), len(groups))
        # The peers need these, to divide by and for the quantiles' ranks.
        own = np.array([[rows.sum() for rows in having], people]) * shown
        rows, people = await open_counts(cohort.committee, own)
        thin = shown & (people < cohort.is_wary * _THIN_GROUP * cohort.guards.min_cell)
        shown = shown & ~(thin & (people < _PEOPLE_FOR_A_COLUMN * columns))
        return cls(name, having, rows * shown, people * shown, shown, bool(thin.any()))

    def has_total(self, blur: Blur) -> bool:
        """Whether there may be quantiles of all the groups together.

        The groups' page in the book covers those, if it has every group and counts on no blur. A
        second blur of the same ranks could be averaged with the first, and the same one cancelled.
        """
        return bool(self.shown.all()) and blur.digits is not Digits.ROUGH

    def most_bins(self, cohort: Cohort, asked: int) -> int:
        """Fine bins would place the smallest group's people, by the other groups' counts."""
        fitting = int(self.people.min()) // (_FOR_A_BIN * cohort.guards.min_cell)
        return min(asked, fitting) if cohort.is_wary else asked


class _Samples(NamedTuple):
    """Some groups' values in some columns, in the order that `open_moments` takes."""

    own: list[Floats]
    scales: Floats
    rows: Indices
    weights: list[Floats] | None

    def only(self, which: Flags) -> "_Samples":
        at = np.flatnonzero(which)
        weights = self.weights and [self.weights[k] for k in at]
        return _Samples([self.own[k] for k in at], self.scales[at], self.rows[at], weights)


class _Union(NamedTuple):
    of: Flags  # the samples
    interpolated: bool


async def add_numbers(
    cohort: Cohort,
    groups: Groups,
    lines: Lines,
    columns: Sequence[Numbers],
    bins: int,
    blur: Blur,
    *,
    totals: bool,
) -> tuple[Known, dict[str, Addend]]:
    """The means and deviations are left blank, and returned sealed with their places.

    With `totals`, the quantiles of all the groups together are returned too.
    All columns go together, since the search for quantiles takes many exchanges.
    """
    if not columns:
        return {}, {}
    values = [cohort.frame.columns[column.name] for column in columns]
    weights = [blur.weights(f"of {column.name}", len(cohort.frame)) for column in columns]
    scales = await cohort.scales([(repr(c.name), v) for c, v in zip(columns, values, strict=True)])
    rows, people = (np.array([getattr(c, n) for c in columns]) for n in ("rows", "people"))
    places = [*zip(*(at := np.nonzero(rows)), strict=True)]
    samples = _Samples(
        [values[c][columns[c].groups[g]] for c, g in places],
        scales[at[0]],
        rows[at],
        None
        if blur.digits is Digits.ALL
        else [weights[c][columns[c].groups[g]] for c, g in places],
    )
    found, sealed = np.full((*rows.shape, len(PERCENTS)), np.nan), {}
    known: dict[str, Any] = {"places": [(columns[c].name, g) for c, g in places]}
    unions = {
        column.name: _Union(at[0] == k, lines.is_exact(column.name, "count"))
        for k, column in enumerate(columns)
        if totals and column.has_total(blur)
    }
    if places:
        sealed["moments"], every = await cohort.committee.lanes.together(
            seal_moments(cohort.committee, *samples),
            _quantiles(cohort, samples, people[at], [*unions.values()], blur),
        )
        found[at] = every[: len(places)]
        if unions:
            known["quantiles"] = dict(zip(unions, every[len(places) :], strict=True))
    for k, (column, quantiles) in enumerate(zip(columns, found, strict=True)):
        for statistic in ("mean", "std"):
            lines.add(column.name, statistic, np.full(len(quantiles), np.nan))
        for percent, line in zip(PERCENTS, quantiles.T, strict=True):
            lines.add(column.name, f"p{percent}", line)
        own, most = samples.only(np.isin(at[0], k)), column.most_bins(cohort, bins)
        if most > 1 and (edges := await _edges(cohort, own, quantiles, most)):
            codes = np.where(np.isnan(values[k]), -1, np.searchsorted(edges, values[k], "right"))
            table = await Table.of(cohort, groups, codes, len(edges) + 1, column.shown)
            # The check cannot know the edges, so two histograms could differ by a few people.
            coarse = table.hides_rows or blur.digits is not Digits.ALL
            lines.add_table(column.name, bin_labels(edges), table, weights[k], coarse=coarse)
    return known | {"scales": samples.scales}, sealed


def deviations(spreads: ArrayLike, rows: Indices) -> Floats:
    """The standard deviations with n − 1."""
    return np.where(rows > 1, spreads * np.sqrt(rows / np.maximum(rows - 1, 1)), np.nan)


async def _quantiles(
    cohort: Cohort, samples: _Samples, people: Indices, unions: Sequence[_Union], blur: Blur
) -> Floats:
    """A row for each sample, and then for each union."""
    needed = np.any([allowed(cohort, people).any(axis=1), *(each.of for each in unions)], axis=0)
    spreads = np.zeros(len(people))
    if blur.digits is not Digits.ALL and needed.any():
        moments = await open_moments(cohort.committee, *samples.only(needed), means=False)
        spreads[needed] = moments[1]
    each = [*map(Sample, samples.own, samples.rows.tolist(), people.tolist(), spreads.tolist())]
    totals = [
        Sample.union(cohort, [*compress(each, union.of)], interpolated=union.interpolated)
        for union in unions
    ]
    return await find_quantiles(cohort, [*each, *totals], blur)


async def _edges(cohort: Cohort, samples: _Samples, quantiles: Floats, bins: int) -> list[float]:
    """Round numbers, from figures of the result, so they show the analyst nothing new.

    The peers need the groups' means only if the quantiles give no range.
    """
    known = quantiles[~np.isnan(quantiles)]
    finest = 1.0 if len(known) and (known == np.rint(known)).all() else 0.0
    if samples.own and (not len(known) or known.min() == known.max()):
        means, spreads = await open_moments(cohort.committee, *samples)
        reach = 2 * deviations(spreads, samples.rows)
        known = np.r_[known, means - reach, means + reach]
        known = known[~np.isnan(known)]
    if not len(known) or np.ptp(known) <= 1e-12 * np.abs(known).max():
        return []
    low, high = float(known.min()), float(known.max())
    power = math.floor(math.log10(max((high - low) / bins, finest)))
    for step in (digit * 10.0**power for digit in (1, 2, 5, 10, 20, 50)):
        first, last = (math.floor(rounded(end / step)) for end in (low, high))
        if last - first < bins:
            break
    return [rounded(k * step) for k in range(first + 1, max(last, first + 1) + 1)]
