"""The typed table that every job's data passes through, whatever file it came from."""

import math
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from itertools import compress
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np

from peer import memory
from peer.arrays import Flags, Floats, Indices
from peer.errors import InputError
from peer.net.question import Kind
from peer.readers.decoding import Line, Origin
from peer.readers.numbered import Numbered
from peer.readers.numerals import BOOLEANS, is_missing, is_value
from peer.readers.options import Reading

SAMPLE = 200


class UnknownLetters(InputError):
    """Some text may have been decoded wrongly."""


class Row(NamedTuple):
    line: Line
    fields: list[str]  # without any empty ones at the end

    def cell(self, column: int) -> str:
        return self.fields[column] if column < len(self.fields) else ""


def kind_of(cells: Collection[str]) -> Kind:
    present = [cell for cell in cells if not is_missing(cell)]
    if not present:
        return "empty"
    if all(cell.lower() in BOOLEANS for cell in present):
        return "boolean"
    return "number" if all(map(is_value, present)) else "category"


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

    def where(self, rows: Flags | slice) -> "Categories":
        """Levels that no row is left with go too. A code of −1, for no level, stays so."""
        codes = self.codes[rows]
        kept = np.bincount(codes + 1, minlength=len(self.levels) + 1)[1:] > 0
        return Categories(np.r_[np.cumsum(kept) - 1, -1][codes], list(compress(self.levels, kept)))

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

    @classmethod
    def like(cls, top: Row, *, header: bool, advice: str = advice) -> Self:
        width = len(top.fields)
        return cls(top.line, top.fields if header else None, range(width, width + 1), "", advice)

    @property
    def start(self) -> int:
        return self.top.number + (self.header is not None)

    def name(self, column: int) -> str:
        named = self.header is not None and column < len(self.header) and self.header[column]
        return repr(named[:40]) if named else str(column + 1)

    def misfit(self, line: Line, found: int) -> InputError:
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

    def incomplete(self) -> Flags:
        """Which rows lack a number."""
        missing = np.zeros(len(self), bool)
        for column in self.numbers.T:
            missing |= np.isnan(column)
        return missing

    def complete(self, advice: str = "Fill it in.") -> Floats:
        """Its numbers, none of which may be missing."""
        for row in np.flatnonzero(self.incomplete())[:1].tolist():
            column = self.number_columns[int(np.isnan(self.numbers[row]).argmax())]
            cell = self.sheet.row(int(self.lines[row])).cell(column)
            raise self.error(row, f"{missing_value(cell)}. {advice}", column)
        return self.numbers

    def check_letters(self, column: Categories) -> None:
        """Raise UnknownLetters if one of its levels may have been decoded wrongly."""
        for level in column.levels if self.sheet.has_unknown_letters else ():
            if not level.isascii():
                self.sheet.check_letters(level, int(self.lines[column.rows_of(level)[0]]))

    def check_filled(self) -> Self:
        if not len(self.lines):
            path = self.sheet.origin.path
            raise InputError(f"{path} has no rows below its header. Check that it is whole.")
        return self


def missing_value(cell: str, what: str = "a value") -> str:
    held = "is empty" if not cell else "holds NaN" if "nan" in cell.lower() else f"holds {cell!r}"
    return f"{what} is missing (the cell {held})"


class Sheet(ABC):
    """A file's rows of cells. Whether the first is a header is for each reader to say."""

    origin: Origin
    how: Reading
    sample: list[Row]  # the first rows
    delimiter: str | None = ","
    has_header = False  # whether the format itself says that the first row is one
    has_nulls = False  # if so, text such as NA is not missing
    has_unknown_letters = False
    index_columns = 0  # how many, from the first, the format itself says are the rows' names

    @abstractmethod
    def rows(self) -> Iterator[Row]:
        """All of them. This is slow, and `read` is for the bulk."""

    @abstractmethod
    def row(self, number: int) -> Row: ...

    @abstractmethod
    def width(self, row: Row) -> int:
        """How many fields it has, with the empty ones at its end."""

    @abstractmethod
    def read(
        self, body: Body, *, numbers: Sequence[int] = (), categories: Sequence[int] = ()
    ) -> Table:
        """Nothing in any other column can be an error."""

    @abstractmethod
    def is_quoted(self, number: int, cell: str) -> bool:
        """Whether that row marks `cell` as text."""

    def declares_text(self, column: int) -> bool:
        """Whether the format itself says that it is a category, whatever its cells look like."""
        return False

    def doubt(self, column: int) -> str | None:
        """What is lost or assumed of that column's own type, worded to follow its name."""
        return None

    def opening_comments(self) -> list[Line]:
        return []

    def check_comments(self, top: Line, ids: Collection[str] = ()) -> list[str]:
        """Raise InputError if a comment may well be a row. Return a warning if it just could be."""
        return []

    def check_letters(self, text: str, number: int) -> None:
        """Raise UnknownLetters if `text`, in that row, may have been decoded wrongly."""
        if self.has_unknown_letters and not text.isascii():
            problem = "its letters are in an unknown encoding. Save it as UTF-8."
            raise UnknownLetters(f"{self.origin.at(number)}: {problem}")

    def _room_for(self, rows: int, numbers: int, categories: int) -> Floats:
        """An empty array for the numbers, whose columns each lie in one piece."""
        check_room(self.origin.path, rows, 1 + numbers + 3 * categories)
        return np.empty((numbers, rows)).T


def check_room(path: Path, rows: int, columns: int) -> None:
    if lack := memory.shortage(8 * rows * columns):
        raise InputError(
            f"{path}: its {rows:,} rows need {lack}. "
            "Use fewer rows or columns, or a machine with more memory."
        )


def is_total(numbers: Floats) -> bool:
    """Whether the last of several rows is the sum of those above it."""
    if len(numbers) < 4 or not numbers[-1].any():
        return False
    with np.errstate(over="ignore", invalid="ignore"):
        return all(math.isclose(cells[-1], cells[:-1].sum(), rel_tol=1e-9) for cells in numbers.T)
