"""A result's tables as cells of text for people, with fewer digits than its files."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from peer.stats.analysis import Analysis
from peer.stats.charts import Layout
from peer.stats.disclosure.digits import significant
from peer.store.results import Result, Summary, id_parts
from peer.text import printable

_ESTIMATES = ("value", "survival", "std_error", "low", "high")
_TITLES = {"proportional_hazards": "Tests of proportional hazards"}


@dataclass(frozen=True)
class Grid:
    """Its text is safe for a terminal."""

    header: list[str]
    rows: list[list[str]]
    labels: int  # how many of the first columns are text
    title: str = ""
    indented: frozenset[int] = frozenset()  # rows
    notes: Sequence[str] = ()
    journal: bool = False  # whether it is an analysis's own layout


def figure(value: float) -> str:
    if math.isnan(value):
        return ""
    in_full = abs(value) < 1e15 and (value % 1 == 0 or abs(value) >= 1e5)
    return f"{value:.0f}" if in_full else f"{value:.6g}"


def main_grid(analysis: type[Analysis], result: Result) -> Grid:
    """An id that is as in the row above is left blank."""
    if layout := analysis.layout(result):
        return _laid_out(layout)
    names = _for_ratios(analysis.value_names(result), result.summary)
    rows, above = [], ("",) * result.id_width
    for id_, values in zip(map(id_parts, result.ids), result.values.tolist(), strict=True):
        shown = ["" if id_[: k + 1] == above[: k + 1] else part for k, part in enumerate(id_)]
        rows.append([*map(printable, shown), *_figures(names, values)])
        above = id_
    return Grid([*map(printable, [*result.header[: result.id_width], *names])], rows, len(above))


def is_table(value: object) -> bool:
    """Of a summary's entry."""
    return isinstance(value, list) and bool(value) and isinstance(value[0], dict)


def summary_grids(summary: Summary) -> list[Grid]:
    return [_of_records(name, value, summary) for name, value in summary.items() if is_table(value)]


def _laid_out(layout: Layout) -> Grid:
    header, *rows = ([*map(printable, row)] for row in (layout.header, *layout.rows))
    indented = frozenset(k for k, is_indented in enumerate(layout.indented) if is_indented)
    notes = [*map(printable, layout.notes)]
    return Grid(header, rows, 1, indented=indented, notes=notes, journal=True)


def _of_records(name: str, records: Sequence[Mapping[str, Any]], summary: Summary) -> Grid:
    keys = [*records[0]]
    # Contrasts are on the coefficients' scale. Predictions and differences of risk are not.
    names = _for_ratios(keys, summary) if name == "contrasts" else keys
    rows = [_figures(names, [record[key] for key in keys]) for record in records]
    title = _TITLES.get(name, name.replace("_", " ").capitalize())
    return Grid([*map(printable, names)], rows, 1, printable(title))


def _for_ratios(names: Sequence[str], summary: Summary) -> list[str]:
    ratio = summary.get("ratio")
    headings = {"value": ratio, "std_error": "std_error of log"} if ratio else {}
    return [headings.get(name, name) for name in names]


def _figures(names: Sequence[str], values: Sequence[float | str | None]) -> list[str]:
    """An estimate and its interval end where their rounded error does, with any zeros."""
    error, places = dict(zip(names, values, strict=True)).get("std_error"), None
    if isinstance(error, float | int) and 1e-6 < error < 10 and error == significant(error, 2):
        places = 1 - math.floor(math.log10(error))

    def cell(name: str, value: float | str | None) -> str:
        if value is None or isinstance(value, str):
            return printable(value or "")
        padded = places is not None and name in _ESTIMATES and round(value, places) == value
        return f"{value:.{places}f}" if padded else figure(value)

    return [*map(cell, names, values)]
