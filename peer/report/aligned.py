"""A result's tables on a terminal."""

import textwrap

from peer.report.grids import Grid, main_grid, summary_grids
from peer.stats.analysis import Analysis
from peer.store.results import Result

_LINE = 100


def aligned(analysis: type[Analysis], result: Result) -> str:
    return "\n".join(map(_aligned, [main_grid(analysis, result), *summary_grids(result.summary)]))


def _aligned(grid: Grid) -> str:
    from rich.cells import cell_len

    body = [["  " * (k in grid.indented) + row[0], *row[1:]] for k, row in enumerate(grid.rows)]
    widths = [max(map(cell_len, column)) for column in zip(grid.header, *body, strict=True)]

    def padded(text: str, k: int) -> str:
        space = " " * (widths[k] - cell_len(text))
        return text + space if k < grid.labels else space + text

    header, *rows = ("  ".join(map(padded, row, range(len(row)))) for row in (grid.header, *body))
    rule = ["-" * cell_len(header)] * grid.journal
    notes = [line for note in grid.notes for line in textwrap.wrap(note, _LINE)]
    lines = [*filter(None, [grid.title]), header, *rule, *rows, *rule, *notes]
    return "".join(f"{line.rstrip()}\n" for line in lines)
