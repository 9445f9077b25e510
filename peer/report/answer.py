"""The analyst's page. It holds the result, and so is a file apart from the run's report."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from peer.report.canvas import Svg
from peer.report.grids import Grid, figure, main_grid, summary_grids
from peer.report.page import template
from peer.report.summaries import summary_items
from peer.report.svg_files import svgs_of
from peer.stats.analysis import Analysis
from peer.stats.charts import Chart
from peer.store.results import Result


class Mark(NamedTuple):
    """Places are percentages of the axis."""

    label: str
    text: str
    at: float | None
    low: float | None
    high: float | None


@dataclass(frozen=True)
class Drawing:
    chart: Chart
    marks: list[Mark]
    zero: float | None

    @classmethod
    def of(cls, chart: Chart) -> Self:
        unknown = np.full(len(chart.values), np.nan)
        every = np.array([chart.values, *(chart.bounds or (unknown, unknown))])
        known = np.r_[every[np.isfinite(every)], [0.0] * chart.bars]
        least, span = known.min(), np.ptp(known) or 1.0

        def place(value: float) -> float | None:
            return round(100 * (value - least) / span, 2) if math.isfinite(value) else None

        marks = [
            Mark(label, figure(values[0]) or "withheld", *map(place, values))
            for label, values in zip(chart.labels, every.T.tolist(), strict=True)
        ]
        return cls(chart, marks, place(0) if chart.bars else None)


class Shown(NamedTuple):
    """A result, as a page has it."""

    summary: list[tuple[str, str]]
    drawings: list[Drawing]
    svgs: list[Svg]
    grid: Grid
    further: list[Grid]


def shown(analysis: type[Analysis], result: Result) -> Shown:
    return Shown(
        summary_items(result.summary),
        [Drawing.of(chart) for chart in analysis.charts(result) if isinstance(chart, Chart)],
        [*svgs_of(analysis, result).values()],
        main_grid(analysis, result),
        summary_grids(result.summary),
    )


def render(analysis: type[Analysis], result: Result, report: Mapping[str, Any]) -> str:
    query = report["query"].items()
    asked = {name: value for name, value in query if value or (value == 0 and value is not False)}
    return template("answer.html").render(
        report=report,
        asked={name: _spelt(value) for name, value in asked.items()},
        shown=shown(analysis, result),
    )


def _spelt(value: Any) -> str:
    if isinstance(value, dict):
        return "; ".join(f"{name}: {_spelt(inner)}" for name, inner in value.items())
    if isinstance(value, list):
        return ", ".join(map(_spelt, value))
    return "yes" if value is True else value if isinstance(value, str) else figure(value)
