"""A result as rows of text for people, with fewer digits than its CSV."""

import math
from collections.abc import Sequence
from typing import Any

from peer.stats.disclosure.digits import significant
from peer.store.results import Result, Summary, id_parts
from peer.text import printable

_NAMES = {"aic": "AIC", "r_squared": "R²", "adjusted_r_squared": "adjusted R²", "epsilon": "ε"}
_ESTIMATES = ("value", "std_error", "low", "high")
_MOST_LISTED = 12
_LINE = 100


def figure(value: float) -> str:
    if math.isnan(value):
        return ""
    in_full = abs(value) < 1e15 and (value % 1 == 0 or abs(value) >= 1e5)
    return f"{value:.0f}" if in_full else f"{value:.6g}"


def cells(result: Result, names: Sequence[str]) -> list[list[str]]:
    """The header, and then the rows. An id that is as in the row above is left blank."""
    rows, above = [[*result.header[: result.id_width], *names]], ("",) * result.id_width
    for id_, values in zip(map(id_parts, result.ids), result.values.tolist(), strict=True):
        shown = ["" if id_[: k + 1] == above[: k + 1] else part for k, part in enumerate(id_)]
        rows.append([*map(printable, shown), *_figures(names, values)])
        above = id_
    return rows


def _figures(names: Sequence[str], values: Sequence[float]) -> list[str]:
    """An estimate and its interval end where their rounded error does, with any zeros."""
    error = dict(zip(names, values, strict=True)).get("std_error", math.nan)
    if not (1e-6 < error < 10 and error == significant(error, 2)):
        return [*map(figure, values)]
    places = 1 - math.floor(math.log10(error))
    return [
        f"{value:.{places}f}"
        if name in _ESTIMATES and round(value, places) == value
        else figure(value)
        for name, value in zip(names, values, strict=True)
    ]


def aligned(result: Result, names: Sequence[str]) -> str:
    from rich.cells import cell_len

    rows = cells(result, names)
    widths = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]

    def padded(text: str, k: int) -> str:
        space = " " * (widths[k] - cell_len(text))
        return text + space if k < result.id_width else space + text

    return "".join("  ".join(map(padded, row, range(len(row)))).rstrip() + "\n" for row in rows)


def summary_items(summary: Summary) -> list[tuple[str, str]]:
    """Matrices are left to the summary's file."""
    return [
        (_NAMES.get(name, name.replace("_", " ")), _spelt(value))
        for name, value in summary.items()
        if value is not None and not (isinstance(value, list) and isinstance(value[0], list))
    ]


def summary_lines(summary: Summary) -> list[str]:
    lines: list[str] = []
    for name, value in summary_items(summary):
        if lines and len(joined := f"{lines[-1]}; {name} {value}") <= _LINE:
            lines[-1] = joined
        else:
            lines.append(f"{name} {value}")
    return lines


def _spelt(value: Any) -> str:
    if isinstance(value, list):
        return ", ".join([*map(_spelt, value[:_MOST_LISTED]), *["…"] * (len(value) > _MOST_LISTED)])
    return printable(value) if isinstance(value, str) else figure(value)
