"""A Parquet file as a sheet. Only the columns that a job uses are unpacked."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from peer.arrays import Floats
from peer.errors import InputError
from peer.readers import arrow
from peer.readers.arrow import pa
from peer.readers.decoding import Line, Origin
from peer.readers.numerals import NotANumber, Numerals, is_missing, is_value, looks_numeric
from peer.readers.options import Reading
from peer.readers.parquet_types import is_string, plain
from peer.readers.progress import tracked
from peer.readers.sheets import SAMPLE, Body, Categories, Row, Sheet, Table

_UNNAMED = re.compile(r"__index_level_\d+__")


class Parquet(Sheet):
    """Its header is row 0."""

    has_header = has_nulls = True

    def __init__(self, data: bytes, path: Path, how: Reading) -> None:
        from pyarrow import parquet

        self.origin, self.how = Origin(path, "row"), how
        with self._unpacking():
            self._file = parquet.ParquetFile(pa.BufferReader(data))
            if self._file.metadata.num_rows < 0:
                raise ValueError("the footer miscounts the rows")
            self._schema = self._file.schema_arrow  # each use of that builds it anew
            stored = self._schema.names
            if len(set(stored)) < len(stored) or not stored:
                raise InputError(f"{path}: every column needs a name of its own. Rename them.")
            index, self._ranges = _index_of(self._file)
            # Row names come first, as in the CSV that pandas writes.
            self._names = [*index, *(name for name in stored if name not in index)]
            self._header = [
                "" if _UNNAMED.fullmatch(name) else name.strip() for name in self._names
            ]
            self.index_columns = len(index)
            self.sample = list(islice(self.rows(), SAMPLE))

    def rows(self) -> Iterator[Row]:
        yield self._row(0, self._header)
        first = 1
        with self._unpacking():
            for batch in self._file.iter_batches(SAMPLE, use_threads=False):
                yield from self._rows_of(batch, first)
                first += batch.num_rows

    def row(self, number: int) -> Row:
        first = 1
        with self._unpacking():
            for batch in self._file.iter_batches(use_threads=False):
                if number < first + batch.num_rows:
                    return next(self._rows_of(batch.slice(number - first, 1), number))
                first += batch.num_rows
        raise IndexError(number)

    def width(self, row: Row) -> int:
        return len(self._header)

    def is_quoted(self, number: int, cell: str) -> bool:
        return True  # it has null for what is missing

    def declares_text(self, column: int) -> bool:
        kind, cells = self._type(column), self._filled(column)
        only_marks = is_string(kind) and bool(cells) and all(map(is_missing, cells))
        return bool(pa.types.is_dictionary(kind)) or only_marks

    def doubt(self, column: int) -> str | None:
        kind, cells = self._type(column), self._filled(column)
        if pa.types.is_duration(kind):
            return "holds lengths of time, which are taken in days."
        if is_string(kind) and any(map(looks_numeric, cells)) and all(map(is_value, cells)):
            return "holds numbers as text, and is taken as numbers. For codes, make it categorical."
        if pa.types.is_dictionary(kind) and (levels := self._levels(column)) != sorted(levels):
            return (
                "has an order of its own, but levels are sorted and compared as text. Choose a "
                "model's reference level with Treatment(), and filter with `in`."
            )
        return None

    def _type(self, column: int) -> Any:
        name = self._names[column]
        return pa.int64() if name in self._ranges else self._schema.field(name).type

    def _filled(self, column: int) -> list[str]:
        return [*filter(None, (row.cell(column) for row in self.sample[1:]))]

    def _levels(self, column: int) -> list[str]:
        with self._unpacking():
            batches = self._file.iter_batches(1, columns=[self._names[column]], use_threads=False)
            return [cell for batch in islice(batches, 1) for cell in _cells(batch[0].dictionary)]

    def read(
        self, body: Body, *, numbers: Sequence[int] = (), categories: Sequence[int] = ()
    ) -> Table:
        height, texts = self._file.metadata.num_rows, []
        values = self._room_for(height, len(numbers), len(categories))
        numerals, wanted = Numerals(self.origin, self.delimiter, self.how), [*numbers, *categories]
        label = f"reading {self.origin.path.name}"
        with self._unpacking(), tracked(label, 8 * height * len(wanted)) as advance:
            for done, k in enumerate(wanted):
                if span := self._ranges.get(name := self._names[k]):
                    column = pa.chunked_array([np.arange(span.start, span.stop, span.step)])
                else:
                    column = plain(self._file.read([name], use_threads=False)[name])
                if len(column) != height:  # or the rest of `values` would be stale memory
                    raise ValueError("the footer miscounts the rows")
                if done < len(numbers):
                    self._copy_numbers(column, values[:, done], numerals, body, k)
                else:
                    texts.append(_categories(column))
                advance((done + 1) / len(wanted))
        return Table(self, body, np.arange(height) + 1, numbers, values, texts)

    def _copy_numbers(
        self, column: Any, into: Floats, numerals: Numerals, body: Body, k: int
    ) -> None:
        tests = (pa.types.is_integer, pa.types.is_floating, pa.types.is_boolean)
        if any(is_kind(column.type) for is_kind in tests):
            arrow.copy_numbers(column, into)
            for row in np.flatnonzero(np.isinf(into))[:1].tolist():
                problem = "a value is infinity. Every value must be a finite number."
                raise self.origin.error(row + 1, problem, body.name(k))
            return
        found, values = _categories(column), []
        for level in found.levels:
            try:
                values.append(numerals.value(level, 0, ""))
            except NotANumber as fault:
                row = int(found.rows_of(level)[0]) + 1
                raise self.origin.error(row, fault.advised(body.advice), body.name(k)) from None
        into[:] = np.array(values)[found.codes]

    def _rows_of(self, batch: Any, first: int) -> Iterator[Row]:
        columns = [
            map(str, self._ranges[name][first - 1 :])
            if name in self._ranges
            else _cells(plain(batch[name]))
            for name in self._names
        ]
        for number, cells in enumerate(zip(*columns, strict=False), start=first):
            yield self._row(number, cells)

    def _row(self, number: int, cells: Sequence[str]) -> Row:
        fields = list(cells)
        while fields and not fields[-1]:
            fields.pop()
        text = ",".join(fields)
        return Row(Line(self.origin, number, text, text), fields)

    @contextmanager
    def _unpacking(self) -> Iterator[None]:
        try:
            yield
        except MemoryError:
            raise
        except (pa.ArrowException, OSError, ValueError, OverflowError):
            path = self.origin.path
            raise InputError(f"{path} is Parquet, but damaged. Copy it again.") from None


def _index_of(file: Any) -> tuple[list[str], dict[str, range]]:
    """The names of pandas' index. It stores a counting one as a range, and not as a column."""
    stored, height = file.schema_arrow.names, file.metadata.num_rows
    try:
        levels = (file.schema_arrow.pandas_metadata or {}).get("index_columns", [])
        named = [level for level in levels if isinstance(level, dict) and level["name"] is not None]
        spans = {str(run["name"]): range(run["start"], run["stop"], run["step"]) for run in named}
        # Another program may have changed the rows or columns, and left pandas' note as it was.
        spans = {k: run for k, run in spans.items() if len(run) == height > 0 and k not in stored}
        index = [*spans, *(name for name in levels if name in stored)]
    except (ValueError, TypeError, KeyError, AttributeError, OverflowError, RecursionError):
        index, spans = [], {}
    return index or list(filter(_UNNAMED.fullmatch, stored)), spans


def _as_text(column: Any) -> Any:
    """With "" for null. Lists and the like have no text, and are named by their type."""
    if pa.types.is_floating(column.type):
        column = column.cast(pa.float64())
    try:
        return column.cast(pa.string()).fill_null("")
    except pa.ArrowInvalid:  # some cell's bytes are not UTF-8, which must not spoil the others
        return pa.array([_decoded(cell) for cell in column.to_pylist()], pa.string())
    except pa.ArrowException:
        return pa.repeat(f"<{column.type}>", len(column))


def _decoded(cell: object) -> str:
    with suppress(UnicodeError):
        if isinstance(cell, bytes):
            return cell.decode()
    return "" if cell is None else "<binary>"


def _cells(column: Any) -> list[str]:
    return [cell.strip() for cell in _as_text(column).to_pylist()]


def _categories(column: Any) -> Categories:
    if pa.types.is_floating(column.type):  # pandas makes floats of whole ids, and NaN of null
        column = arrow.kernels().if_else(arrow.kernels().is_nan(column), None, column)
        with suppress(pa.ArrowInvalid):
            column = column.cast(pa.int64())
    if not len(column):
        return Categories.of([])
    text = _as_text(column)
    chunks = getattr(text, "chunks", [text])
    pieces = [arrow.whole_or_text(pa.chunked_array([chunk])) for chunk in chunks if len(chunk)]
    return arrow.categories_of_each([pieces])[0]
