"""A sheet of delimited text.

The few lines of Python here say what a file means, and word every error. A large file goes
through `bulk` a block at a time, and any block that is not plain enough for that comes back here.
"""

import io
from collections.abc import Collection, Iterator, Sequence
from functools import cached_property, partial
from itertools import islice
from typing import Any

import numpy as np

from peer.arrays import Floats, Indices
from peer.errors import InputError
from peer.readers import dialect
from peer.readers.decoding import Line, Text, filled_lines
from peer.readers.dialect import count_fields, split_fields
from peer.readers.numerals import NotANumber, Numerals
from peer.readers.options import Reading
from peer.readers.progress import tracked
from peer.readers.sheets import SAMPLE, Body, Categories, Row, Sheet, Table, kind_of

# A smaller file is read before Arrow would have loaded. In a wider one, Arrow gains nothing.
LEAST_BULK, _WIDEST_BULK = 2**17, 5000


class Delimited(Sheet):
    def __init__(self, text: Text, how: Reading, delimiter: str | None) -> None:
        self.text, self.how, self.delimiter = text, how, delimiter
        self.origin, self.has_unknown_letters = text.origin, text.unknown_letters

    @classmethod
    def detect(cls, text: Text, how: Reading) -> "Delimited":
        dialect.fold_quoted_lines(text)
        if not (lines := list(islice(text.lines(), SAMPLE))):
            raise InputError(f"{text.origin.path} is empty. Check that it is the right file.")
        return cls(text, how, dialect.choose_delimiter(lines))

    @cached_property
    def sample(self) -> list[Row]:  # type: ignore[override]
        return list(islice(self.rows(), SAMPLE))

    def rows(self) -> Iterator[Row]:
        return map(self._row, self.text.lines())

    def row(self, number: int) -> Row:
        return self._row(self.text.line(number))

    def width(self, row: Row) -> int:
        return count_fields(row.line, self.delimiter)

    def is_quoted(self, number: int, cell: str) -> bool:
        line = self.text.line(number)
        return line.text.count(f'"{cell}"') >= self._row(line).fields.count(cell)

    def opening_comments(self) -> list[Line]:
        return list(islice(self.text.opening_comments(), SAMPLE))

    def check_comments(self, top: Line, ids: Collection[str] = ()) -> list[str]:
        return dialect.check_comments(self.text, top, self.delimiter, ids)

    def read(
        self, body: Body, *, numbers: Sequence[int] = (), categories: Sequence[int] = ()
    ) -> Table:
        blocks, numerals = self.text.blocks, Numerals(self.origin, self.delimiter, self.how)
        counts = [int(np.count_nonzero(np.frombuffer(b, np.uint8) == ord("\n"))) for b in blocks]
        firsts = np.cumsum([1, *counts]).tolist()
        values = self._room_for(sum(counts), len(numbers), len(categories))
        lines, filled = np.empty(sum(counts), np.int64), 0
        cells: list[list[Any]] = [[] for _ in categories]
        plainly = partial(self._read_rows, body, numerals, numbers, categories)

        quick: Iterator[tuple[Indices, Floats, list[Any]] | None] = (None for _ in blocks)
        if in_bulk := self.text.size >= LEAST_BULK and body.widths[-1] <= _WIDEST_BULK:
            from peer.readers import arrow, bulk

            # This mostly settles the decimal mark. Row by row, so that the first fault is told.
            plainly(islice(self.rows(), SAMPLE))
            below = [row for row in self.sample if row.line.number >= body.start]
            booleans = {k for k in numbers if kind_of([row.cell(k) for row in below]) == "boolean"}
            task = bulk.Task(self.delimiter, body, numerals, numbers, booleans, categories)
            quick = task.run(blocks, firsts)

        with tracked(f"reading {self.origin.path.name}", self.text.size) as advance:
            for k, piece in enumerate(quick):
                new_lines, new_values, new_cells = piece or plainly(
                    map(self._row, filled_lines(io.BytesIO(blocks[k]), self.origin, firsts[k]))
                )
                if piece and numerals.mark is None:  # so Arrow took only numbers with no mark
                    for number, found in zip(numbers, new_values.T, strict=True):
                        if number not in booleans and not np.isnan(found).all():
                            numerals.note_whole(body.name(number))
                span = slice(filled, filled := filled + len(new_lines))
                lines[span], values[span] = new_lines, new_values
                for column, more in zip(cells, new_cells, strict=True):
                    column.append(more)
                advance((k + 1) / len(blocks))
        numerals.check()
        if in_bulk:
            texts = arrow.categories_of_each(cells)
        else:
            texts = [Categories.of([cell for some in pieces for cell in some]) for pieces in cells]
        return Table(self, body, lines[:filled], numbers, values[:filled], texts)

    def _row(self, line: Line) -> Row:
        return Row(line, split_fields(line, self.delimiter))

    def _read_rows(
        self,
        body: Body,
        numerals: Numerals,
        numbers: Sequence[int],
        categories: Sequence[int],
        rows: Iterator[Row],
    ) -> tuple[Indices, Floats, list[Any]]:
        lines, values = [], []
        cells: list[list[str]] = [[] for _ in categories]
        named = [(column, body.name(column)) for column in numbers]
        start, fewest, most = body.start, body.widths[0], body.widths[-1]
        for line, fields in rows:
            if line.number < start:
                continue
            if (found := len(fields)) < fewest:
                found = min(count_fields(line, self.delimiter), fewest)
            if not fewest <= found <= most:
                raise body.misfit(line, found)
            padded = fields + [""] * (most - len(fields))
            for column, name in named:
                try:
                    values.append(numerals.value(padded[column], line.number, name))
                except NotANumber as fault:
                    raise _explained(fault, Row(line, fields), name, body) from None
            for gathered, column in zip(cells, categories, strict=True):
                gathered.append(padded[column])
            lines.append(line.number)
        return np.array(lines, np.int64), np.reshape(values, (len(lines), len(numbers))), cells


def _explained(fault: NotANumber, row: Row, column: str, body: Body) -> InputError:
    if body.header is not None and row.fields == list(body.header):
        return row.line.error("the header is repeated here. Remove this line.")
    return row.line.error(fault.advised(body.advice), column)
