"""The typed table that every job's data passes through, whatever file it came from."""

import math
from abc import ABC, abstractmethod
from collections.abc import Generator, Iterator, Sequence, Set
from dataclasses import dataclass
from itertools import compress
from pathlib import Path
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np

from peer import memory
from peer.arrays import Flags, Floats, Indices
from peer.errors import InputError
from peer.id_lists import Numbered
from peer.readers.decoding import Line, Origin
from peer.readers.options import Reading

SAMPLE = 200
Pieces: TypeAlias = Generator[tuple[Indices, list[Any]], None, None]


class Row(NamedTuple):
    line: Line
    fields: list[str]  # without any empty ones at the end
    width: int  # with those

    @classmethod
    def of(cls, line: Line, fields: list[str]) -> Self:
        width = len(fields)
        while fields and not fields[-1]:
            fields.pop()
        return cls(line, fields, width)

    def cell(self, column: int) -> str:
        return self.fields[column] if column < len(self.fields) else ""


@dataclass(frozen=True)
class Categories:
    """Row k holds `levels[codes[k]]`. An empty cell is the level ""."""

    codes: Indices
    levels: Sequence[str]

    @classmethod
    def of(cls, cells: Sequence[str]) -> Self:
        code: dict[str, int] = {}
        codes = [code.setdefault(cell, len(code)) for cell in cells]
        return cls(np.array(codes, np.int64), list(code))

    def renamed(self, names: Sequence[str]) -> "Categories":
        """With these in place of its levels. Those that come out equal become one."""
        merged = Categories.of(names)
        return Categories(merged.codes[self.codes], merged.levels)

    def where(self, rows: Flags) -> "Categories":
        """Levels that no row is left with go too."""
        kept = np.bincount(codes := self.codes[rows], minlength=len(self.levels)) > 0
        return Categories((np.cumsum(kept) - 1)[codes], list(compress(self.levels, kept)))

    @property
    def numbered(self) -> bool:
        """Whether all levels are known to be plain whole numbers."""
        return isinstance(self.levels, Numbered)

    def rows_of(self, level: str) -> Indices:
        return np.flatnonzero(self.codes == self.levels.index(level))


@dataclass(frozen=True)
class Body:
    """Where a sheet's rows begin, and what they must look like."""

    top: Line  # the header, or else the first row
    header: Sequence[str] | None
    widths: range  # how many fields a row may have. Empty ones at its end may go beyond
    expected: str = ""  # what a row should be, if not just like `top`
    advice: str = "Correct it."  # for text where a number should be
    is_matrix: bool = False  # if so, no row begins with an id, and no comment is in doubt

    @classmethod
    def like(cls, top: Row, *, header: bool) -> Self:
        width = len(top.fields)
        return cls(top.line, top.fields if header else None, range(width, width + 1))

    @property
    def start(self) -> int:
        return self.top.number + (0 if self.header is None else 1 + self.top.raw.count("\n"))

    def name(self, column: int) -> str:
        named = self.header is not None and column < len(self.header) and self.header[column]
        return repr(named[:40]) if named else str(column + 1)

    def misfit(self, line: Line, fields: list[str]) -> InputError:
        found = max(min(len(fields), self.widths[0]), len(Row.of(line, fields).fields))
        if self.expected:
            return line.error(f"expected {self.expected}, but found {found} fields.")
        most = self.widths[-1]
        advice = "Give every row the same number, and write decimals with a point."
        if self.header is not None and found == most + 1:
            advice += " If rows begin with their names, begin the header with an empty name."
        return line.error(f"found {found} fields, but {self.top.place} has {most}. {advice}")


@dataclass(frozen=True)
class Table:
    """Some columns of a sheet. A boolean is the number 0 or 1, and a missing number is NaN."""

    sheet: "Sheet"
    body: Body
    lines: Indices  # each row's number in the file
    number_columns: Sequence[int]
    numbers: Floats  # a column for each of those
    categories: list[Categories]

    def __len__(self) -> int:
        return len(self.lines)

    def error(self, row: int, problem: str, column: int | None = None) -> InputError:
        name = None if column is None else self.body.name(column)
        return self.sheet.origin.error(int(self.lines[row]), problem, name)

    def complete(self, advice: str = "Fill it in.") -> Floats:
        """Its numbers, none of which may be missing."""
        for row in np.flatnonzero(np.isnan(self.numbers).any(axis=1))[:1].tolist():
            column = self.number_columns[int(np.isnan(self.numbers[row]).argmax())]
            cell = self.sheet.row(int(self.lines[row])).cell(column)
            raise self.error(row, f"{missing_value(cell)}. {advice}", column)
        return self.numbers


def missing_value(cell: str, what: str = "a value") -> str:
    held = "is empty" if not cell else "holds NaN" if "nan" in cell.lower() else f"holds {cell!r}"
    return f"{what} is missing (the cell {held})"


class Sheet(ABC):
    """A file's rows of cells. Whether the first is a header is for `headers` to say."""

    origin: Origin
    how: Reading
    sample: list[Row]  # the first rows
    delimiter: str | None = ","
    has_header = False  # whether the format itself says that the first row is one
    has_nulls = False  # if so, text such as NA is not missing
    index_columns = 0  # how many, from the first, the format itself says are the rows' names
    doubtful_comments: Sequence[int] = ()  # the lines, among those read, that just could be rows

    @abstractmethod
    def rows(self, start: int = 0) -> Iterator[Row]:
        """From that number on. This is slow, and `pieces` is for the bulk."""

    @abstractmethod
    def pieces(
        self, body: Body, columns: Sequence[int], floats: Set[int], point: str | None
    ) -> tuple[int, Pieces]:
        """The most rows that there can be, and `cells` for some of them at a time.

        Text among `floats` may come as numbers, if it has that decimal `point`.
        """

    def row(self, number: int) -> Row:
        return next(self.rows(number))

    def cells(self, body: Body, columns: Sequence[int]) -> tuple[Indices, list[Any]]:
        """Each row's number in the file, and those columns as Arrow's chunked arrays.

        A text's cells are strings, stripped, and never null. A typed file's keep their types.
        """
        from peer.readers.arrow import joined

        lines, pieces = zip(*self.pieces(body, columns, set(), None)[1], strict=True)
        return np.concatenate(lines), [*map(joined, zip(*pieces, strict=True))]

    def read(
        self, body: Body, *, numbers: Sequence[int] = (), categories: Sequence[int] = ()
    ) -> Table:
        """There must be some row. Nothing in any other column can be an error."""
        from peer.readers.casts import read_table

        return read_table(self, body, numbers, categories)

    def declares_text(self, column: int) -> bool:
        """Whether all its cells that look like numbers are saved as text."""
        return False

    def doubt(self, column: int) -> str | None:
        """What is lost or assumed of that column's own type, worded to follow its name."""
        return None

    def opening_comments(self) -> list[str]:
        return []


def check_room(path: Path, rows: int, columns: int) -> None:
    if lack := memory.shortage(8 * rows * columns):
        raise InputError(
            f"{path}: its {rows:,} rows need {lack}. "
            "Use fewer rows or columns, or a machine with more memory."
        )


def is_total(numbers: Floats, rows: Flags | slice = slice(None)) -> bool:
    """Whether the last of those `rows`, if they are several, is the sum of the others."""
    last = np.arange(len(numbers))[rows][3:][-1:]
    if not numbers[last].any():
        return False
    with np.errstate(over="ignore", invalid="ignore"):
        columns = (cells[rows] for cells in numbers.T)
        return all(math.isclose(cells[-1], cells[:-1].sum(), rel_tol=1e-9) for cells in columns)


def no_rows(path: Path) -> InputError:
    return InputError(f"{path} has no rows below its header. Check that it is whole.")
