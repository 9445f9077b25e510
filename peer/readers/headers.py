"""A table under a header, of which a job takes some columns by name."""

import csv
import io
import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import filterfalse, pairwise
from statistics import median_low
from typing import Self

import numpy as np

from peer.arrays import Floats
from peer.errors import InputError
from peer.net.question import Kind
from peer.readers.numerals import is_date, is_value, looks_numeric
from peer.readers.sheets import Body, Row, Sheet, is_total, kind_of
from peer.text import Say, count, listed

MOST_TITLE_LINES = 6
_ENOUGH_ROWS = 10
# What R's and pandas' row names are called once they have been read and saved again.
_ROW_NAMES = re.compile(r"|Unnamed: 0|rownames|row\.names|\.\.\.1")
_FOLDS: list[Callable[[str], str]] = [str, lambda s: unicodedata.normalize("NFC", s).casefold()]


def split_names(text: str) -> list[str]:
    """A list on the command line, with commas and quotes as in CSV."""
    cells = next(csv.reader([" ".join(text.splitlines())], skipinitialspace=True), [])
    return [name.strip() for name in cells] or [""]


def places_of(name: str, header: Sequence[str]) -> list[int]:
    """The columns with just that name, or else with that name in another case."""
    found = ([k for k, cell in enumerate(header) if fold(cell) == fold(name)] for fold in _FOLDS)
    return next(filter(None, found), [])


def names_rows(heading: str) -> bool:
    return bool(_ROW_NAMES.fullmatch(heading))


def is_data(row: Row, below: Sequence[Row]) -> bool:
    """Whether it has a number wherever the rows below it do, and they do somewhere."""
    width = max((len(lower.fields) for lower in below), default=0)
    kinds = [kind_of([lower.cell(k) for lower in below]) for k in range(width)]
    numeric = [k for k, kind in enumerate(kinds) if kind in ("number", "boolean")]
    return any(map(row.cell, numeric)) and all(is_value(row.cell(k)) for k in numeric)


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


def with_row_names(sheet: Sheet, top: Row, below: Sequence[Row]) -> Row:
    """R's write.table has no heading over its row names. Give the header an empty one.

    A decimal comma also makes rows longer than their header, so only R's own habits count.
    """
    if not below or any(map(looks_numeric, top.fields[:1])):
        return top
    names = [row.cell(0) for row in below]
    if {sheet.width(row) for row in below} != {sheet.width(top) + 1} or len({*names}) < len(names):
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
    if (quoted or counted or worded) and not is_header(below[0], below[1:]):
        return Row(top.line, ["", *top.fields])
    return top


def from_header(sheet: Sheet) -> list[Row]:
    """The sample without any title. Short lines above anything but a header may be broken rows."""
    rows = sheet.sample
    width = max(len(row.fields) for row in rows[len(rows) // 2 :])
    for at, row in enumerate(rows[: 1 if sheet.has_header else MOST_TITLE_LINES]):
        below = rows[at + 1 :]
        if (named := with_row_names(sheet, row, below)) is not row:
            return [named, *below]
        if len(row.fields) >= width or sheet.has_header:
            return rows[at:] if is_header(row, below) else rows
        over_header = bool(below) and is_header(below[0], below[1:])
        if sheet.width(row) >= width and len(row.fields) > 1 and not over_header:
            return rows[at:]
    titles = next((at for at, row in enumerate(rows) if len(row.fields) > 1), 0)
    return rows[titles:] if is_header(rows[titles], rows[titles + 1 :]) else rows


def is_header(row: Row, below: Sequence[Row]) -> bool:
    if not any(map(looks_numeric, row.fields)):
        return not is_data(row, below)
    if not below:
        return False
    return not is_data(row, below) and any(is_data(first, below) for first in below[:1])


@dataclass(frozen=True)
class Columns:
    """A sheet's columns by name. With no header, their names are their numbers."""

    sheet: Sheet
    body: Body
    names: list[str]
    sample: list[Row]
    warnings: Sequence[str] = ()

    @classmethod
    def of(cls, sheet: Sheet, asked: Sequence[str] = ()) -> Self:
        """A first row that looks like data is data only if every name `asked` for is a number."""
        top, *below = rows = from_header(sheet)
        warnings = sheet.check_comments(top.line)
        numbers = [str(k + 1) for k in range(sheet.width(top))]
        by_number = bool(asked) and {*asked} <= {*numbers}
        if not sheet.has_header and by_number and is_data(top, below or rows):
            names = [cell for cell in top.fields if is_value(cell)]
            if not any(names == [str(k + base) for k in range(len(names))] for base in (0, 1)):
                body = Body.like(top, header=False)
                return cls(sheet, body, numbers[: len(top.fields)], rows, warnings)
        if not sheet.has_header and all(map(looks_numeric, top.fields)):
            raise top.line.error(
                "expected a header of column names. Add one, or name the columns by their numbers. "
                "If the first name begins with # or %, put it in quotes: those mark comments."
            )
        # Notes may stand beside a table. Numbers there may have spilt over from a decimal comma.
        beside = [row.cell(k) for row in below for k in range(len(top.fields), len(numbers))]
        wide = sheet.has_header or (any(beside) and not any(map(looks_numeric, beside)))
        names = top.fields + [""] * (len(numbers) - len(top.fields)) * wide
        body = Body(top.line, names, range(len(top.fields), len(names) + 1))
        return cls(sheet, body, names, below, warnings)

    def check_header(self) -> None:
        """Raise InputError where just one row more could have given the columns other names."""
        sheet, top, width = self.sheet, self.body.top, len(self.names)
        if sheet.has_header or not self.sample:
            return
        shifted = sheet.width(sheet.row(top.number)) < width
        if shifted and not any(row.cell(width - 1) for row in self.sample):
            raise self.sample[0].line.error(
                "each row could begin with its name, or end with a spare delimiter. Begin the "
                "header with an empty name if it is the first, and else end it with a delimiter."
            )
        if any(self.kind(k) in ("number", "boolean") for k in range(width)):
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

    def find(self, name: str, advice: str | None = None) -> int:
        found = places_of(name, self.names)
        if len(found) > 1:
            raise self.body.top.error(
                f"{len(found)} columns are called {name[:40]!r}. Give each a name of its own."
            )
        if not found:
            for heading in self.names:
                self.sheet.check_letters(heading, self.body.top.number)
            choice = f"Choose from: {', '.join(filter(None, self.names[:40]))}."
            raise InputError(f"{self.sheet.origin.path} has no column {name!r}. {advice or choice}")
        return found[0]

    def all_but(self, taken: Sequence[int], advice: str) -> list[int]:
        """For a job that was not told which columns to use. Row names are no column."""
        found = []
        for k, name in enumerate(self.names):
            if k in taken or k < max(self.has_row_names, self.sheet.index_columns):
                continue
            if not name and not any(row.cell(k) for row in self.sample):
                continue
            if not name or self.names.count(name) > 1:
                problem = f"every column needs a name of its own. {advice}."
                raise self.body.top.error(problem, str(k + 1))
            self.sheet.check_letters(name, self.body.top.number)
            found.append(k)
        if texts := [k for k in found if self.is_text(k)]:
            row = next(row for row in self.sample if not is_value(row.cell(texts[0])))
            others = [self.body.name(k) for k in texts[1:]]
            too = f" So {'do' if others[1:] else 'does'} {listed(others)}." if others else ""
            numeric = io.StringIO()
            csv.writer(numeric).writerow([self.names[k] for k in found if k not in texts][:40])
            names = numeric.getvalue().removesuffix("\r\n")
            choice = f", from those that hold numbers: {names}" if names else "."
            problem = f"it holds text, such as {row.cell(texts[0])[:40]!r}.{too} {advice}{choice}"
            raise row.line.error(problem, self.body.name(texts[0]))
        return found

    def kind(self, column: int) -> Kind:
        """As far as its first rows tell."""
        return kind_of([row.cell(column) for row in self.sample])

    def is_text(self, column: int) -> bool:
        """Whether it has words and no numbers. One with both is numbers with a mistake in it."""
        cells = filterfalse(is_date, (row.cell(column) for row in self.sample))
        return self.kind(column) == "category" and not any(map(looks_numeric, cells))

    def is_category(self, column: int) -> bool:
        return self.sheet.declares_text(column) or self.is_text(column)

    def doubts(self, columns: Iterable[int]) -> list[str]:
        """The warnings for a job that uses those columns."""
        path = self.sheet.origin.path
        own = ((self.body.name(k), self.sheet.doubt(k)) for k in columns)
        return [*self.warnings, *(f"warning: {path}: {name} {text}" for name, text in own if text)]

    def read(
        self, columns: Sequence[int], say: Say, *, if_missing: str | None, if_text: str
    ) -> Floats:
        """Those columns' numbers. With no advice for a missing one, its row is dropped."""
        body = replace(self.body, advice=if_text)
        table, path = self.sheet.read(body, numbers=columns).check_filled(), self.sheet.origin.path
        if if_missing:
            values, lines = table.complete(if_missing), table.lines
        else:
            kept = ~table.incomplete()
            values, lines = table.numbers, table.lines[kept]
            if not len(lines):
                gaps = np.isnan(values).sum(axis=0)
                raise InputError(
                    f"{path}: every row lacks a value, and {gaps.max():,} lack it in the column "
                    f"{body.name(columns[gaps.argmax()])}. Leave that column out."
                )
            for column in values.T if len(lines) < len(table) else ():  # in place, to save a copy
                column[: len(lines)] = column[kept]
            values = values[: len(lines)]
            say(
                f"{path}: dropped {len(table) - len(lines):,} of {count(len(table), 'row')} "
                "for missing values"
            )
        for warning in self.doubts(columns):
            say(warning)
        if is_total(values):
            say(total_warning(self.sheet, int(lines[-1])))
        return values


def total_warning(sheet: Sheet, line: int) -> str:
    return (
        f"warning: {sheet.origin.at(line)} is the sum of the rows above it, and was taken for a "
        "row. If it is a total, remove it."
    )
