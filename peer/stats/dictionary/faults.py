"""The cells of a table that do not fit the dictionary, as a list for its operator."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from peer.arrays import Indices
from peer.errors import ManyFaults
from peer.text import count

if TYPE_CHECKING:
    from peer.stats.dictionary.cells import Cells

# Beyond this many, the faults of one kind share a line, and beyond that many runs are counted.
_ONE_BY_ONE, _MOST_RUNS = 200, 2000
_EXAMPLES = 8


class Fault(NamedTuple):
    """Some cells that are wrong in one way."""

    cells: "Cells"
    rows: Indices
    problem: str  # it follows the cell, as "is not a number" does
    advice: str


def listing(faults: Sequence[Fault], headline: str, *more: str) -> ManyFaults:
    total = sum(len(fault.rows) for fault in faults)
    if total <= _ONE_BY_ONE:
        each = [(fault, row) for fault in faults for row in fault.rows.tolist()]
        each.sort(key=lambda pair: (str(pair[0].cells.origin.path), pair[1]))
        lines = [f"{f.cells.at(row)}: {f.cells.shown(row)} {f.problem}." for f, row in each]
    else:
        lines = [*map(_together, faults)]
    advice = dict.fromkeys(fault.advice for fault in faults)
    return ManyFaults(f"{count(total, 'cell')} {headline}:", [*lines, *advice, *more])


def _together(fault: Fault) -> str:
    cells, rows = fault.cells, fault.rows
    shown = [*dict.fromkeys(map(cells.shown, rows[:1000].tolist()))]
    examples = ", ".join(shown[:_EXAMPLES]) + ", …" * (len(shown) > _EXAMPLES)
    if len(rows) == 1:
        return f"{cells.at(int(rows[0]))}: {examples} {fault.problem}."
    places = ", ".join(_runs(cells.lines[rows]))
    return (
        f"{cells.at(int(rows[0]))}, and {len(rows) - 1:,} more: each of {examples} "
        f"{fault.problem}. They are on {cells.origin.unit}s {places}."
    )


def _runs(lines: Indices) -> Iterator[str]:
    starts = np.flatnonzero(np.diff(lines, prepend=-2) != 1)
    ends = np.r_[starts[1:], len(lines)] - 1
    for first, last in zip(lines[starts[:_MOST_RUNS]], lines[ends], strict=False):
        yield f"{first}-{last}" if last > first else str(first)
    if len(starts) > _MOST_RUNS:
        yield f"and {len(lines) - starts[_MOST_RUNS]:,} more"
