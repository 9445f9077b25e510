"""A spreadsheet's totals and means, which must not be taken for people."""

import math
import re
from collections.abc import Callable, Sequence

import numpy as np

from peer.arrays import Floats, Indices
from peer.readers.decoding import Origin
from peer.readers.headers import Columns

_LABEL = re.compile(
    r"((grand |sub ?)?totals?|sum|summe|gesamt|mean|average|avg|mittelwert|moyenne|median"
    r"|std\.? ?dev\.?|standard deviation|minimum|maximum):?",
    re.IGNORECASE,
)
_LAST_ROWS = 10
_ADVICE = "Remove such rows. If it is a row like the others, move it up."


def check_labels(columns: Columns, lines: Indices) -> None:
    """The word may stand in a column that is not used."""
    sheet = columns.sheet
    if sheet.has_header or len(lines) < 2:
        return
    for row in sheet.rows(int(lines[1:][-_LAST_ROWS:][0])):
        for k, cell in enumerate(row.fields):
            if _LABEL.fullmatch(cell) and _is_alone(columns, k, cell):
                problem = f"{cell!r} makes this look like a summary of the rows above."
                raise row.line.error(f"{problem} {_ADVICE}", columns.body.name(k))


def check_last_row(numbers: Sequence[Floats], origin: Origin, line: int) -> None:
    filled = [column for column in numbers if len(column) > 5 and not np.isnan(column[-1])]
    for what, summary in (("sum", np.nansum), ("mean", np.nanmean)):
        if not all(_ends_with(summary, column) for column in filled):
            continue
        # A few small whole numbers would do so by chance, and so would a short mean.
        for column in filled:
            telling = what == "sum" or len(repr(float(column[-1]))) > 8
            if telling and len(np.unique(column[column > 0])) > 4:
                raise origin.error(line, f"this is the {what} of the rows above it. {_ADVICE}")


def _is_alone(columns: Columns, place: int, cell: str) -> bool:
    _, (array,) = columns.sheet.cells(columns.body, [place])
    return bool(array.to_pylist().count(cell) == 1)


def _ends_with(summary: Callable[[Floats], float], column: Floats) -> bool:
    with np.errstate(all="ignore"):
        above = column[:-1]
        return not np.isnan(above).all() and math.isclose(summary(above), column[-1], rel_tol=1e-9)
