"""A description with no ε, which withholds whatever rests on a few people."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

import numpy as np

from peer.arrays import Flags, Floats
from peer.methods.counts import at_least
from peer.net.dictionary import MOMENTS
from peer.stats.analysis import Prepared
from peer.stats.cohort import Cohort, TooManyLevels, other_than
from peer.stats.describe.by_groups import Groups, Table
from peer.stats.describe.lines import Lines, read_lines
from peer.stats.describe.numbers import Numbers, add_numbers, deviations
from peer.stats.describe.result_rows import Figures
from peer.stats.disclosure.digits import (
    BLURRED_COUNTS,
    COUNT_BLUR,
    COUNT_DEVIATION,
    COUNTS_TO,
    ROUNDED,
    Blur,
    Digits,
)
from peer.stats.disclosure.pages import design_page, indicators
from peer.stats.drafts import Concluded, Draft, Known, Opened
from peer.stats.expressions.parsing import Column
from peer.stats.pooled.moments import read_moments
from peer.store.pages import Page
from peer.store.results import Summary

_ROWS = ("", "rows")  # the line that has the rows of all groups in its first


@dataclass
class _Column:
    name: str
    counts: Table  # of the rows that have a value
    gaps: Flags  # the groups whose missing values are counted in with those
    numbers: Numbers | None = None
    levels: tuple[list[str], Table] | None = None


async def prepare_description(
    cohort: Cohort, names: Sequence[str], by: str | None, bins: int, *, compare: bool
) -> Prepared:
    groups, columns, pages = await Groups.of(cohort, by), [], list[Page]()
    width = sum(cohort.frame.types[name].kind == "number" for name in names)
    for name in names:
        columns.append(column := await _prepared(cohort, groups, name, width))
        pages += await _pages(cohort, groups, column, by)
        await cohort.show_progress()
    if rough := any(column.numbers and column.numbers.is_thin for column in columns):
        cohort.cautions.append(
            "it is rough, as a group has so few people that fine figures could show who they are. "
            "If such a group has no means, describe fewer columns."
        )
    return Prepared(pages, partial(_answer, cohort, groups, columns, bins, compare), rough)


async def _gaps(cohort: Cohort, groups: Groups, name: str) -> Flags:
    """Whoever knows who lacks the value would learn their group."""
    if not cohort.is_wary or len(groups) == 1:
        return np.zeros(len(groups), bool)
    codes, least = np.where(cohort.frame.present(name), -1, groups.codes), cohort.guards.min_cell
    lacking = cohort.count_people(codes, len(groups))
    some, many = await at_least(cohort.committee, lacking, np.array([[1], [least]]))
    return np.asarray(~many & (some & ~many).any())


async def _prepared(cohort: Cohort, groups: Groups, name: str, width: int) -> _Column:
    typed, values = cohort.frame.types[name], cohort.frame.columns[name]
    counts, gaps = await cohort.committee.lanes.together(
        Table.of(cohort, groups, cohort.frame.present(name) - 1, 1), _gaps(cohort, groups, name)
    )
    column, shown = _Column(name, counts, gaps), ~counts.blank[:, 0]
    if gaps.any():
        cohort.cautions.append(
            f"where under {cohort.guards.min_cell} of a group lack {name!r}, its `missing` is "
            "blank, and its `count` has them too."
        )
    if typed.kind in MOMENTS:
        cohort.cautions.append(f"{name!r} is only counted. Derive its year(), or a difference.")
    elif typed.kind == "number" and column.counts.filled.any():
        column.numbers = await Numbers.of(cohort, groups, name, shown, width)
    elif column.counts.filled[shown].any():
        try:
            coded = await cohort.levels(typed, values)
        except TooManyLevels:
            most = cohort.guards.max_levels
            cohort.cautions.append(f"{name!r} is only counted: it has over {most} levels.")
        else:
            labels = [*coded.levels, *[other_than(coded.levels)] * coded.has_rare]
            column.levels = labels, await Table.of(cohort, groups, coded.codes, len(labels), shown)
    return column


async def _pages(cohort: Cohort, groups: Groups, column: _Column, by: str | None) -> list[Page]:
    shown = (column.counts.filled & ~column.counts.blank)[:, 0]
    if not shown.any():
        return []
    used = cohort.frame.present(column.name) & shown[groups.codes]
    page = await cohort.page(
        column.name,
        "groups",
        [Column(column.name)],
        indicators(groups.codes[used], len(groups))[:, shown],
        used=used,
        beside=[] if by is None else [Column(by)],
        disjoint=True,
    )
    kind: Literal["cells", "gapped", "means"]
    about, rows = page.shape.about, cohort.frame.rows[used]
    if column.levels:
        table = column.levels[1]
        kind, codes = "gapped" if table.hides_rows else "cells", table.cells
        counted = (table.filled & ~table.blank).ravel()
    else:
        kind, codes = "means", groups.codes
        counted = column.numbers.shown & shown if column.numbers else shown[:0]
    if not counted.any():
        return [page]
    cells = indicators(codes[used], len(counted))[:, counted]
    return [page, design_page(_of_cells(column), kind, about, rows, cells, disjoint=True)]


def _of_cells(column: _Column) -> str:
    return f"{column.name}\0cells"


async def _answer(
    cohort: Cohort, groups: Groups, columns: Sequence[_Column], bins: int, compare: bool, blur: Blur
) -> Draft:
    lines, height, rough = Lines(), len(cohort.frame), blur.digits is Digits.ROUGH
    for column in columns:
        # Each column has its own blur, or two that differ in one row would cancel it.
        name, table, weights = column.name, column.counts, blur.weights(f"of {column.name}", height)
        coarse = rough or table.hides_rows or bool(column.gaps.any())
        counted, lacking = weights if coarse else np.ones(height), ~cohort.frame.present(name)
        missing = np.bincount(groups.codes, counted * lacking, len(groups)).astype(np.float64)
        own, blank = table.counts(counted)[:, 0] + missing * column.gaps, table.blank[:, 0]
        lines.add_counts(name, "count", own, blank, coarse=coarse)
        lines.add_counts(name, "missing", missing, blank | column.gaps, coarse=coarse)
        if column.levels:
            _add_levels(cohort, lines, column, weights, blur, coarse=coarse)
    numbers = [column.numbers for column in columns if column.numbers]
    moments, sealed = await add_numbers(cohort, groups, lines, numbers, bins, blur, totals=compare)
    rows = np.eye(len(groups))[0] * (blur.weights("rows", height).sum() if rough else height)
    lines.add_counts(*_ROWS, rows, np.zeros(len(groups), bool), coarse=rough)
    counts, more = await lines.sealed(cohort.committee)
    names = [column.name for column in columns]
    known = {"groups": groups.names, "columns": names, "min_cell": cohort.guards.min_cell}
    if compare:  # a test must allow for it
        noisy = (c for c in columns if blur.tables.get(_of_cells(c)) == BLURRED_COUNTS)
        known["noise"] = [column.name for column in noisy]
    return Draft({**known, **counts, **moments}, sealed | more)


def _add_levels(
    cohort: Cohort, lines: Lines, column: _Column, weights: Floats, blur: Blur, *, coarse: bool
) -> None:
    assert column.levels
    (labels, table), noise = column.levels, None
    if (step := blur.tables.get(_of_cells(column))) is None:
        if (table.filled & ~table.blank).any():
            cohort.cautions.append(
                f"the counts of {column.name!r} are blank: beside the earlier ones, they would "
                "count a few people apart."
            )
        table = replace(table, blank=np.ones_like(table.blank))
    elif step == BLURRED_COUNTS:
        cohort.cautions.append(
            f"the counts of {column.name!r} have noise of about {COUNT_DEVIATION:.0f} before they "
            "are rounded: beside the earlier ones, they would count a few people apart."
        )
        noise = blur.noise(f"counts of {column.name}", table.blank.size).reshape(table.blank.shape)
        noise *= COUNT_BLUR / math.sqrt(cohort.committee.peers)
    lines.add_table(column.name, labels, table, weights, noise, coarse=coarse or bool(step))


def conclude_exactly(known: Known, opened: Opened) -> Concluded:
    lines, digits = read_lines(known, opened), Digits(known["step"])
    if "moments" in opened:
        means, spreads = read_moments(opened["moments"], np.array(known["scales"]))
        for (column, group), mean, spread in zip(known["places"], means, spreads, strict=True):
            rows = lines[column, "count"][group]
            error, std = spread / math.sqrt(rows), float(deviations(spread, rows))
            lines[column, "mean"][group] = digits.rounded(mean, error)
            lines[column, "std"][group] = digits.rounded(std, error / math.sqrt(2))
    summary: Summary = {"rows_used": int(lines.pop(_ROWS)[0])}
    coarse = [
        f"{column} (bins)" if (column, "mean") in lines and statistic[:6] == "count[" else column
        for (column, statistic), flag in zip(known["lines"], known["coarse"], strict=True)
        if flag and column
    ]
    if coarse:
        summary[ROUNDED] = [*dict.fromkeys(coarse)]
    figures = Figures(known["groups"], known["columns"])
    for (column, statistic), line in lines.items():
        figures.add(column, statistic, line)
    blank = (
        f"a blank is a figure that would rest on under {known['min_cell']} people, or would give "
        f"one by subtraction. The counts beside a blank count are rounded to {COUNTS_TO}."
    )
    return figures.result(summary), [blank] if np.isnan([*lines.values()]).any() else []
