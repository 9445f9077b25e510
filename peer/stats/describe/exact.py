"""A description with no noise, in which the guards withhold whatever rests on a few rows."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import compress

import numpy as np

from peer.arrays import Flags, Floats, Indices
from peer.methods.counts import at_any_peer, open_counts, seal_counts
from peer.net.dictionary import MOMENTS
from peer.sealed.addends import Addend
from peer.stats.cohort import Cohort, TooManyLevels
from peer.stats.describe.by_groups import Groups, withheld_cells
from peer.stats.describe.result_rows import (
    PERCENTS,
    Figures,
    bin_labels,
    counted,
    cross_table,
    other_than,
    rounded,
)
from peer.stats.drafts import Concluded, Draft, Known, Opened
from peer.stats.expressions.parsing import Expression
from peer.stats.pooled.moments import open_moments, read_moments, seal_moments
from peer.stats.pooled.quantiles import order_statistics


@dataclass(frozen=True)
class _Numbers:
    """One column, by group."""

    name: str
    own: list[Floats]
    rows: Indices  # pooled, and 0 where not `shown`
    shown: Flags


@dataclass
class _Lines:
    """A description's lines, by group. A figure is what the peers know plus a sealed count."""

    names: list[tuple[str, str]] = field(default_factory=list)  # a column and a statistic
    known: list[Floats] = field(default_factory=list)  # NaN is withheld
    counts: list[Indices] = field(default_factory=list)  # this peer's own

    def add(self, column: str, statistic: str, known: Floats) -> None:
        self.names.append((column, statistic))
        self.known.append(known)
        self.counts.append(np.zeros(len(known), np.int64))

    def add_counts(self, column: str, statistic: str, own: Indices, withheld: Flags) -> None:
        self.add(column, statistic, np.where(withheld, np.nan, 0))
        self.counts[-1] = np.where(withheld, 0, own)

    def add_table(self, column: str, labels: Sequence[str], own: Indices, withheld: Flags) -> None:
        for label, counts, hidden in zip(labels, own.T, withheld.T, strict=True):
            self.add_counts(column, counted(label), counts, hidden)


async def describe_exactly(
    cohort: Cohort, where: Expression | None, names: Sequence[str], by: str | None, bins: int
) -> Draft:
    committee, grouping = cohort.committee, [] if by is None else [by]
    await cohort.select(where, [cohort.frame.complete([name, *grouping]) for name in names])
    groups = await Groups.of(cohort, by)
    lines, numbers, sizes = _Lines(), [], np.bincount(groups.codes, minlength=len(groups))
    for name in names:
        own = np.bincount(groups.codes[cohort.frame.present(name)], minlength=len(groups))
        (withheld,) = await withheld_cells(cohort, own[None], np.ones(1, bool))
        lines.add_counts(name, "count", own, withheld)
        lines.add_counts(name, "missing", sizes - own, withheld)
        if (kind := cohort.frame.types[name].kind) == "number":
            values = groups.split(cohort.frame.columns[name])
            shown = await _balanced(cohort, values, ~withheld)
            # The peers need these, to divide by and for the quantiles' ranks.
            rows = await open_counts(committee, own * shown)
            if rows.any() or not shown.all():  # or else no site has a value
                numbers.append(_Numbers(name, values, rows, shown))
        elif kind in MOMENTS:
            cohort.cautions.append(f"{name!r} is only counted. Derive its year(), or a difference.")
        elif await at_any_peer(committee, own[~withheld].any()):
            await _add_levels(cohort, lines, groups, name, ~withheld)
        await cohort.show_progress()
    moments, sealed = await _add_numbers(cohort, lines, numbers, bins) if numbers else ({}, {})
    sealed["counts"], sealed["rows"] = await committee.lanes.together(
        seal_counts(committee, lines.counts), seal_counts(committee, sizes.sum())
    )
    known = {"groups": groups.names, "columns": names, "min_cell": cohort.guards.min_cell}
    return Draft(known | {"lines": lines.names, "values": lines.known, **moments}, sealed)


def conclude_exactly(known: Known, opened: Opened) -> Concluded:
    values, lines = known["values"] + opened["counts"], [*map(tuple, known["lines"])]
    if "moments" in opened:
        means, spreads = read_moments(opened["moments"], np.array(known["scales"]))
        deviations = _deviations(spreads, np.array(known["rows"]))
        line_of = {line: k for k, line in enumerate(lines)}
        for (column, group), mean, std in zip(known["places"], means, deviations, strict=True):
            values[[line_of[column, "mean"], line_of[column, "std"]], group] = mean, std
    figures = Figures(known["groups"], known["columns"])
    for (column, statistic), line in zip(lines, values, strict=True):
        figures.add(column, statistic, line)
    blank = (
        f"a blank is a figure that would rest on under {known['min_cell']} pooled rows, or "
        "would give one by subtraction."
    )
    result = figures.result({"rows_used": int(opened["rows"].item())})
    return result, [blank] if np.isnan(values).any() else []


async def _add_levels(
    cohort: Cohort, lines: _Lines, groups: Groups, name: str, shown: Flags
) -> None:
    try:
        coded = await cohort.levels(
            cohort.frame.types[name], cohort.frame.columns[name], admit_rare=True
        )
    except TooManyLevels:
        cohort.cautions.append(
            f"{name!r} is only counted: it has over {cohort.guards.max_levels} levels."
        )
        return
    labels = [*coded.levels, *[other_than(coded.levels)] * coded.has_rare]
    present = coded.codes >= 0
    own = cross_table(groups.codes[present], len(groups), coded.codes[present], len(labels))
    lines.add_table(name, labels, own, await withheld_cells(cohort, own, shown))


async def _balanced(cohort: Cohort, own: list[Floats], counted: Flags) -> Flags:
    """The groups whose means may be shown. Of two values, a mean gives each one's count."""
    shown = counted & ~await cohort.one_sided(own)
    while shown.any() and not shown.all():
        # The mean over all groups would give that over the hidden ones.
        rest = np.concatenate([*compress(own, ~shown)])
        if not (await cohort.one_sided([rest])).any():
            break
        shown[np.flatnonzero(shown)[-1]] = False
    return shown


async def _add_numbers(
    cohort: Cohort, lines: _Lines, columns: list[_Numbers], bins: int
) -> tuple[Known, dict[str, Addend]]:
    """The means and deviations are left blank, and returned sealed with their places.

    All columns go together, since the search for quantiles takes many exchanges.
    """
    named = [(repr(column.name), cohort.frame.columns[column.name]) for column in columns]
    scales = await cohort.scales(named)
    every = np.array([column.rows for column in columns])
    at, sealed = np.nonzero(every), {}
    own, rows = [columns[c].own[g] for c, g in zip(*at, strict=True)], every[at]
    found = np.full((*every.shape, len(PERCENTS)), np.nan)
    if own:
        sealed["moments"] = await seal_moments(cohort.committee, own, scales[at[0]], rows)
        found[at] = await _quantiles(cohort, own, rows)
    for column, quantiles, scale in zip(columns, found, scales, strict=True):
        for statistic in ("mean", "std"):
            lines.add(column.name, statistic, np.full(len(quantiles), np.nan))
        for percent, values in zip(PERCENTS, quantiles.T, strict=True):
            lines.add(column.name, f"p{percent}", values)
        if bins > 1 and (edges := await _edges(cohort, column, quantiles, scale, bins)):
            cells = [np.searchsorted(edges, values, "right") for values in column.own]
            table = np.array([np.bincount(k, minlength=len(edges) + 1) for k in cells])
            withheld = await withheld_cells(cohort, table, column.shown)
            lines.add_table(column.name, bin_labels(edges), table, withheld)
    places = [(columns[c].name, g) for c, g in zip(*at, strict=True)]
    return {"places": places, "scales": scales[at[0]], "rows": rows}, sealed


def _deviations(spreads: Floats, rows: Indices) -> Floats:
    """The standard deviations with n − 1."""
    return np.where(rows > 1, spreads * np.sqrt(rows / np.maximum(rows - 1, 1)), np.nan)


async def _quantiles(cohort: Cohort, own: list[Floats], rows: Indices) -> Floats:
    """Between the two nearest values, as NumPy and R have them. None is near either end."""
    least = max(cohort.guards.min_cell, 2)
    below, part = np.divmod((rows[:, None] - 1) * np.array(PERCENTS), 100)
    lower, upper = below + 1, below + 1 + (part > 0)
    shown = (lower >= least) & (rows[:, None] - upper + 1 >= least)
    found = np.full(shown.shape, np.nan)
    if (asked := shown.any(axis=1)).any():
        # One that is withheld looks for the median again, which is then never withheld.
        middle = np.s_[:, [PERCENTS.index(50)]]
        ranks = np.hstack([np.where(shown, rank, rank[middle]) for rank in (lower, upper)])
        columns = [*compress(own, asked)]
        low, high = np.hsplit(await order_statistics(cohort.committee, columns, ranks[asked]), 2)
        found[asked] = low + (high - low) * (part[asked] / 100)
    return np.where(shown, found, np.nan)


async def _edges(
    cohort: Cohort, column: _Numbers, quantiles: Floats, scale: float, bins: int
) -> list[float]:
    """Round numbers, from figures of the result, so they show the analyst nothing new.

    The peers need the groups' means and deviations only if the quantiles give no range.
    """
    known, rows = quantiles[~np.isnan(quantiles)], column.rows[column.rows > 0]
    finest = 1.0 if len(known) and (known == np.rint(known)).all() else 0.0
    if len(rows) and (not len(known) or known.min() == known.max()):
        own, scales = [*compress(column.own, column.rows)], np.full(len(rows), scale)
        means, spreads = await open_moments(cohort.committee, own, scales, rows)
        reach = 2 * _deviations(spreads, rows)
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
