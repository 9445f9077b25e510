"""A description with no noise, in which the guards withhold whatever rests on a few rows."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from peer.arrays import Flags, Floats, Indices
from peer.jobs.describe.figures import (
    PERCENTS,
    Figures,
    bin_labels,
    counted,
    cross_table,
    other_than,
    rounded,
)
from peer.jobs.describe.groups import Groups, open_table
from peer.jobs.statistics.filters import Filter
from peer.jobs.statistics.study import Study
from peer.methods.counts import open_counts
from peer.methods.levels import TooManyLevels
from peer.methods.pooling import open_moments
from peer.methods.quantiles import order_statistics
from peer.readers.people import identifies
from peer.store.results import Result


@dataclass(frozen=True)
class _Numbers:
    """One column, by group."""

    name: str
    own: list[Floats]
    rows: Floats  # pooled
    shown: Flags


async def describe_exactly(
    study: Study, where: Filter | None, names: Sequence[str], by: str | None, bins: int
) -> Result:
    grouping = [] if by is None else [by]
    await study.select(where, [study.frame.complete([name, *grouping]) for name in names])
    await study.check_enough_rows()
    groups = await Groups.of(study, by)
    figures, numbers = Figures(groups.names, names), []
    sizes = await open_counts(study.node, np.bincount(groups.codes, minlength=len(groups)))
    for name in names:
        own = np.bincount(groups.codes[study.frame.present(name)], minlength=len(groups))
        (rows,) = await open_table(study, own[None], np.ones(1, bool))
        figures.add(name, "count", rows)
        figures.add(name, "missing", sizes - rows)
        if study.frame.kinds[name] == "number" and not identifies(name):
            values = groups.split(study.frame.numbers(name))
            numbers.append(_Numbers(name, values, rows, await _balanced(study, values, rows >= 0)))
        elif (rows > 0).any():
            await _add_levels(study, figures, groups, name, rows >= 0)
        await study.end_round()
    if numbers:
        await _add_numbers(study, figures, numbers, bins)

    result = figures.result({"rows_used": int(sizes.sum())})
    if np.isnan(result.values).any():
        study.cautions.append(
            f"a blank is a figure that would rest on under {study.guards.min_cell} pooled rows, or "
            "would give one by subtraction."
        )
    return result


async def _add_levels(
    study: Study, figures: Figures, groups: Groups, name: str, shown: Flags
) -> None:
    try:
        coded = await study.levels(name, admit_rare=True)
    except TooManyLevels:
        study.cautions.append(
            f"{name!r} is only counted: it has over {study.guards.max_levels} levels, or looks "
            "like names or ids."
        )
        return
    labels, present = (
        [*coded.levels, *[other_than(coded.levels)] * coded.has_rare],
        coded.codes >= 0,
    )
    own = cross_table(groups.codes[present], len(groups), coded.codes[present], len(labels))
    for label, counts in zip(labels, (await open_table(study, own, shown)).T, strict=True):
        figures.add(name, counted(label), counts)


async def _balanced(study: Study, own: list[Floats], counted: Flags) -> Flags:
    """The groups whose means may be shown. Of two values, a mean gives each one's count."""
    shown = counted & ~await study.one_sided(own)
    while shown.any() and not shown.all():
        # The mean over all groups would give that over the hidden ones.
        rest = np.concatenate([its for its, kept in zip(own, shown, strict=True) if not kept])
        if not (await study.one_sided([rest])).any():
            break
        shown[np.flatnonzero(shown)[-1]] = False
    return shown


async def _add_numbers(study: Study, figures: Figures, columns: list[_Numbers], bins: int) -> None:
    """All columns go together, since the search for quantiles takes many exchanges."""
    scales = await study.scales(
        [(repr(its.name), study.frame.numbers(its.name)) for its in columns]
    )
    every = np.array([its.rows for its in columns])
    at = np.nonzero(np.array([its.shown for its in columns]) & (every > 0))
    own, rows = [columns[c].own[g] for c, g in zip(*at, strict=True)], every[at].astype(np.int64)
    found = np.full((*every.shape, 2 + len(PERCENTS)), np.nan)
    if own:
        means, spreads = await open_moments(study.node, own, scales[at[0]], rows)
        deviations = np.where(rows > 1, spreads * np.sqrt(rows / np.maximum(rows - 1, 1)), np.nan)
        found[at] = np.c_[means, deviations, await _quantiles(study, own, rows)]
    for column, its in zip(columns, found, strict=True):
        for statistic, values in zip(
            ["mean", "std", *(f"p{p}" for p in PERCENTS)], its.T, strict=True
        ):
            figures.add(column.name, statistic, values)
        if edges := _edges(its, bins):
            places = [np.searchsorted(edges, values, "right") for values in column.own]
            table = np.array([np.bincount(k, minlength=len(edges) + 1) for k in places])
            pooled = await open_table(study, table, column.shown)
            for label, counts in zip(bin_labels(edges), pooled.T, strict=True):
                figures.add(column.name, counted(label), counts)


async def _quantiles(study: Study, own: list[Floats], rows: Indices) -> Floats:
    """Between the two nearest values, as NumPy and R have them. None is near either end."""
    least = max(study.guards.min_cell, 2)
    below, part = np.divmod((rows[:, None] - 1) * np.array(PERCENTS), 100)
    lower, upper = below + 1, below + 1 + (part > 0)
    shown = (lower >= least) & (rows[:, None] - upper + 1 >= least)
    found = np.full(shown.shape, np.nan)
    if (asked := shown.any(axis=1)).any():
        # One that is withheld looks for the median again, which is then never withheld.
        middle = np.s_[:, [PERCENTS.index(50)]]
        ranks = np.hstack([np.where(shown, its, its[middle]) for its in (lower, upper)])
        columns = [its for its, kept in zip(own, asked, strict=True) if kept]
        low, high = np.hsplit(await order_statistics(study.node, columns, ranks[asked]), 2)
        found[asked] = low + (high - low) * (part[asked] / 100)
    return np.where(shown, found, np.nan)


def _edges(found: Floats, bins: int) -> list[float]:
    """Round numbers, from each group's mean, deviation and quantiles, so they show nothing new."""
    known = found[:, 2:][~np.isnan(found[:, 2:])]
    finest = 1.0 if len(known) and (known == np.rint(known)).all() else 0.0
    if not len(known) or known.min() == known.max():
        known = np.r_[known, found[:, 0] - 2 * found[:, 1], found[:, 0] + 2 * found[:, 1]]
        known = known[~np.isnan(known)]
    if bins < 2 or not len(known) or np.ptp(known) <= 1e-12 * np.abs(known).max():
        return []
    low, high = float(known.min()), float(known.max())
    power = math.floor(math.log10(max((high - low) / bins, finest)))
    for step in (digit * 10.0**power for digit in (1, 2, 5, 10, 20, 50)):
        first, last = (math.floor(rounded(end / step)) for end in (low, high))
        if last - first < bins:
            break
    return [rounded(k * step) for k in range(first + 1, max(last, first + 1) + 1)]
