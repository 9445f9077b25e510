"""The one step that finds a sheet's header, and the columns under it by name."""

import csv
import io
import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import filterfalse, pairwise
from statistics import median_low
from typing import Literal, Self, TypeAlias

import numpy as np

from peer.arrays import Floats
from peer.errors import InputError
from peer.readers.column_roles import Column
from peer.readers.numerals import BOOLEANS, is_date, is_missing, is_value, looks_numeric
from peer.readers.sheets import Body, Row, Sheet, is_total
from peer.text import Say, listed

Kind: TypeAlias = Literal["number", "boolean", "category", "empty"]
Judge: TypeAlias = Callable[[Row, Sequence[Row]], bool]  # of a row, given those below it

MOST_TITLE_LINES = 6
_ENOUGH_ROWS = 10
# What R's and pandas' row names are called once they have been read and saved again.
_ROW_NAMES = re.compile(r"|Unnamed: 0|rownames|row\.names|\.\.\.1")


def finder(header: Sequence[str]) -> Callable[[str], list[int]]:
    """It gives the columns with just that name, or else with that name in another case."""
    exact, folded = defaultdict(list), defaultdict(list)
    for k, name in enumerate(header):
        exact[name.strip()].append(k)
        folded[_folded(name)].append(k)
    return lambda name: exact.get(name.strip()) or folded.get(_folded(name), [])


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold().strip()


def names_rows(heading: str) -> bool:
    return bool(_ROW_NAMES.fullmatch(heading))


def is_numeric(rows: Sequence[Row], column: int) -> bool:
    cells = [row.cell(column) for row in rows]
    return all(map(is_value, cells)) and not all(map(is_missing, cells))


def is_data(row: Row, below: Sequence[Row]) -> bool:
    """Whether it has a number wherever the rows below it do, and they do somewhere."""
    numeric = partial(is_numeric, below)
    filled = [k for k, cell in enumerate(row.fields) if cell]
    words = (k for k in filled if not is_value(row.fields[k]))
    return not any(map(numeric, words)) and any(map(numeric, filled))


def heads_table(row: Row, below: Sequence[Row]) -> bool:
    over_data = not any(map(looks_numeric, row.fields)) or (below and is_data(below[0], below))
    return bool(over_data) and not is_data(row, below)


def is_pandas_header(sheet: Sheet, top: Row, below: Sequence[Row]) -> bool:
    """Whether it is 0, 1, 2, as over unnamed columns, and the rows below are written otherwise."""
    spaced = sheet.delimiter is None and len(top.fields) > 1
    if spaced or not below or top.fields != [str(k) for k in range(len(top.fields))]:
        return False
    columns = [[row.cell(k) for row in below] for k in range(len(top.fields))]
    has_text = any(all(column) and not any(map(looks_numeric, column)) for column in columns)
    if len(columns) > 1 and has_text:
        return len(below) > 1
    # Whatever wrote 2.0 would have written 0.0.
    pointed = [column for column in columns if all("." in cell or "e" in cell for cell in column)]
    padded = any(cell.endswith(".0") for column in pointed for cell in column)
    if len(pointed) == len(columns):
        return padded or (len(columns) > 2 and len(below) >= len(columns))
    return padded and len(below) >= _ENOUGH_ROWS


def _with_row_names(sheet: Sheet, top: Row, below: Sequence[Row]) -> Row:
    """R's write.table has no heading over its row names. Give the header an empty one.

    A decimal comma also makes rows longer than their header, so only R's own habits count.
    """
    names, longer = [row.cell(0) for row in below], {row.width for row in below} == {top.width + 1}
    if not longer or looks_numeric(top.cell(0)) or len({*names}) < len(names):
        return top
    quoted = all(row.line.text.startswith('"') for row in (top, *below))
    numbers = [int(name) for name in names if re.fullmatch("[0-9]{1,15}", name)]
    steps = {b - a for a, b in pairwise(numbers)}
    rising = len(numbers) == len(names) and min(steps, default=1) > 0
    # Filtering leaves gaps in the numbers. Among spaces, a name may just be missing its heading.
    counted = rising and (
        sheet.delimiter == "\t" or (sheet.delimiter != "," and steps <= {1} and numbers[0] <= 1)
    )
    worded = sheet.delimiter == "\t" and not any(map(is_value, names))
    if (quoted or counted or worded) and not heads_table(below[0], below[1:]):
        return Row(top.line, ["", *top.fields], top.width + 1)
    return top


def _find_header(sheet: Sheet, is_header: Judge, is_title: Judge | None) -> int | None:
    """Its place in the sample. Short lines above anything but a header may be broken rows."""
    rows = sheet.sample
    if sheet.has_header or is_pandas_header(sheet, rows[0], rows[1:]):
        return 0
    width = max(len(row.fields) for row in rows[len(rows) // 2 :])
    lone_cells = next((at for at, row in enumerate(rows) if len(row.fields) > 1), 0)
    for at, row in enumerate(rows[: lone_cells + MOST_TITLE_LINES]):
        below, several = rows[at + 1 :], len(row.fields) > 1
        named = _with_row_names(sheet, row, below) if len(row.fields) < width or not at else row
        if named is not row and is_header(named, below):
            return at
        # A spreadsheet pads a title with empty cells, and also a header that leaves some out.
        padded = several and len(row.fields) < width <= row.width
        over_header = padded and below and heads_table(below[0], below[1:])
        if len(row.fields) >= width or (padded and not over_header):
            if is_header(row, below):
                return at
            if not (is_title and is_title(row, below)):
                break
        elif several and all(map(looks_numeric, row.fields)):
            break
    return 0 if is_header(rows[0], rows[1:]) else None


@dataclass(frozen=True)
class Columns:
    """A table with no header has their numbers for names, and a list has none."""

    sheet: Sheet
    top: Row  # the header, or else the first row
    body: Body
    names: list[str]
    sample: list[Row]  # the first rows of the body

    @classmethod
    def under(cls, sheet: Sheet, rows: list[Row], *, headed: bool = True) -> Self:
        """`rows` begin with the header, or else with the first row."""
        top = _with_row_names(sheet, rows[0], rows[1:]) if headed else rows[0]
        return cls(sheet, top, Body.like(top, header=headed), top.fields * headed, rows[headed:])

    @classmethod
    def detect(
        cls, sheet: Sheet, is_header: Judge = heads_table, is_title: Judge | None = None
    ) -> Self:
        """Lines above the header are titles: those shorter than the rows, and any `is_title`."""
        at = _find_header(sheet, is_header, is_title)
        return cls.under(sheet, sheet.sample[at:], headed=at is not None)

    @classmethod
    def of(cls, sheet: Sheet, asked: Sequence[str] = ()) -> Self:
        """A first row that looks like data is data only if every name `asked` for is a number."""
        found = cls.detect(sheet)
        found = found if found.headed else cls.under(sheet, sheet.sample)
        top, below = found.top, found.sample
        numbers = [str(k + 1) for k in range(top.width)]
        by_number = bool(asked) and {*asked} <= {*numbers}
        if not sheet.has_header and by_number and is_data(top, below or [top]):
            names = [cell for cell in top.fields if is_value(cell)]
            if not any(names == [str(k + base) for k in range(len(names))] for base in (0, 1)):
                bare = cls.under(sheet, [top, *below], headed=False)
                return replace(bare, names=numbers[: len(top.fields)])
        if not sheet.has_header and all(map(looks_numeric, top.fields)):
            raise top.line.error(
                "expected a header of column names. Add one, or name the columns by their numbers. "
                "If the first name begins with # or %, put it in quotes: those mark comments."
            )
        # Notes may stand beside a table. Numbers there may have spilt over from a decimal comma.
        beside = [row.cell(k) for row in below for k in range(len(top.fields), top.width)]
        wide = sheet.has_header or (any(beside) and not any(map(looks_numeric, beside)))
        names = top.fields + [""] * (top.width - len(top.fields)) * wide
        body = Body(top.line, names, range(len(top.fields), len(names) + 1))
        return cls(sheet, top, body, names, below)

    @property
    def headed(self) -> bool:
        return self.body.header is not None

    @cached_property
    def each(self) -> list[Column]:
        names = self.names or [""] * len(self.top.fields)
        return [Column(name, [row.cell(k) for row in self.sample]) for k, name in enumerate(names)]

    @property
    def warnings(self) -> list[str]:
        """Ask once the rows have been read."""
        advice = "was taken for a comment. If it is a row, put its first field in quotes."
        first = sorted(self.sheet.doubtful_comments)[:1]
        return [f"warning: {self.sheet.origin.at(line)} {advice}" for line in first]

    def check_header(self) -> None:
        """Raise InputError where just one row more could have given the columns other names."""
        sheet, top, width = self.sheet, self.body.top, len(self.names)
        if sheet.has_header or not self.sample:
            return
        shifted = sheet.row(top.number).width < width
        if shifted and not any(row.cell(width - 1) for row in self.sample):
            raise self.sample[0].line.error(
                "each row could begin with its name, or end with a spare delimiter. Begin the "
                "header with an empty name if it is the first, and else end it with a delimiter."
            )
        if any(is_numeric(self.sample, k) for k in range(width)):
            return
        usual = max(median_low(len(row.fields) for row in self.sample), 2)
        for row in sheet.sample:
            if row.line.number < top.number and len(row.fields) >= usual:
                raise row.line.error(
                    "this could be a title or the header. Remove it, or name every column in it."
                )

    @property
    def has_row_names(self) -> bool:
        return len(self.names) > 1 and names_rows(self.names[0])

    @cached_property
    def _places(self) -> Callable[[str], list[int]]:
        return finder(self.names)

    def find(self, name: str, advice: str | None = None) -> int:
        found = self._places(name)
        if len(found) > 1:
            raise self.body.top.error(
                f"{len(found)} columns are called {name[:40]!r}. Give each a name of its own."
            )
        if not found:
            self.sheet.origin.check_letters("".join(self.names), self.body.top.number)
            choice = f"Choose from: {', '.join(filter(None, self.names[:40]))}."
            raise InputError(f"{self.sheet.origin.path} has no column {name!r}. {advice or choice}")
        return found[0]

    def all_but(self, taken: Collection[int], advice: str) -> list[int]:
        """For a job that was not told which columns to use. Row names are no column."""
        found, taken = [], {*taken}
        for k, name in enumerate(self.names):
            if k in taken or k < max(self.has_row_names, self.sheet.index_columns):
                continue
            if not name and not any(row.cell(k) for row in self.sample):
                continue
            if not name or len(self._places(name)) > 1:
                problem = f"every column needs a name of its own. {advice}."
                raise self.body.top.error(problem, str(k + 1))
            self.sheet.origin.check_letters(name, self.body.top.number)
            found.append(k)
        if texts := [k for k in found if self.is_text(k)]:
            row = next(row for row in self.sample if not is_value(row.cell(texts[0])))
            others = [self.body.name(k) for k in texts[1:]]
            too = f" So {'do' if others[1:] else 'does'} {listed(others)}." if others else ""
            numeric = io.StringIO()
            csv.writer(numeric).writerow([self.names[k] for k in sorted({*found} - {*texts})[:40]])
            names = numeric.getvalue().removesuffix("\r\n")
            choice = f", from those that hold numbers: {names}" if names else "."
            problem = f"it holds text, such as {row.cell(texts[0])[:40]!r}.{too} {advice}{choice}"
            raise row.line.error(problem, self.body.name(texts[0]))
        return found

    def kind(self, column: int) -> Kind:
        """As far as its first rows tell."""
        cells = {row.cell(column).lower() for row in self.sample}
        if not all(map(is_value, cells)):
            return "category"
        present = {*filterfalse(is_missing, cells)}
        return "empty" if not present else "boolean" if present <= BOOLEANS.keys() else "number"

    def is_text(self, column: int) -> bool:
        """Whether it has words and no numbers. One with both is numbers with a mistake in it."""
        cells = filterfalse(is_date, (row.cell(column) for row in self.sample))
        return not any(map(looks_numeric, cells)) and self.kind(column) == "category"

    def read(
        self, columns: Sequence[int], say: Say, *, if_missing: str | None, if_text: str
    ) -> Floats:
        """Those columns' numbers. With no advice for a missing one, it is left as NaN."""
        table = self.sheet.read(replace(self.body, advice=if_text), numbers=columns)
        values = table.complete(if_missing) if if_missing else table.numbers
        for warning in self.warnings:
            say(warning)
        for k in columns:
            if doubt := self.sheet.doubt(k):
                say(f"warning: {self.sheet.origin.path}: {self.body.name(k)} {doubt}")
        whole = slice(None) if if_missing else np.asarray(~np.isnan(values).any(axis=1))
        if is_total(values, whole):
            say(
                f"warning: {self.sheet.origin.at(int(table.lines[whole][-1]))} is the sum of the "
                "rows above it, and was taken for a row. If it is a total, remove it."
            )
        return values
