"""The one sheet for every format that has types, and the few types that its cells may have."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np

from peer.arrays import Floats
from peer.errors import InputError
from peer.readers.arrow import as_array, copy_numbers, kernels, pa
from peer.readers.decoding import Line, Origin
from peer.readers.numerals import is_value, looks_numeric
from peer.readers.options import Reading
from peer.readers.sheets import SAMPLE, Body, Pieces, Row, Sheet, check_room
from peer.text import spelt

_DAY = {"s": 86400.0, "ms": 86400e3, "us": 86400e6, "ns": 86400e9}
_POWERS = np.array([float(10**k) for k in range(52)])  # only a whole power of ten is exact
_ALIKE: list[set[type]] = [{int, float}, {bool}, {date}, {datetime}, {time}, {timedelta}]


@dataclass
class Typed(Sheet):
    origin: Origin
    how: Reading
    names: Sequence[str]  # they count as row 0
    height: int
    parts: Callable[[Sequence[int], int], Iterable[Any]]  # those columns, in tables of that height
    faults: Mapping[int, InputError] = field(default_factory=dict)  # raised if that column is used
    index_columns: int = 0
    has_header = has_nulls = True

    def __post_init__(self) -> None:
        if not self.names:
            raise InputError(f"{self.origin.path} has no columns. Check that it is the right one.")
        self.sample = list(islice(self.rows(), SAMPLE))

    def rows(self, start: int = 0) -> Iterator[Row]:
        yield from [] if start else [self._row(0, map(str.strip, self.names))]
        last = 0
        for part in self.parts(range(len(self.names)), SAMPLE):
            first, last = last + 1, last + len(part)
            texts = (as_text(plain(cells)).to_pylist() for cells in part.columns if last >= start)
            rows = map(self._row, range(first, last + 1), zip(*texts, strict=True))
            yield from islice(rows, max(start - first, 0), None)

    def pieces(self, body: Body, columns: Sequence[int], *parsing: object) -> tuple[int, Pieces]:
        if max(columns, default=0) >= len(self.names):
            raise body.misfit(body.top, [*self.names])
        for column in filter(self.faults.__contains__, columns):
            raise self.faults[column]
        check_room(self.origin.path, self.height, 1 + len(columns))
        parts = list(self.parts(columns, 2**18))
        found = pa.concat_tables(parts).columns if parts else [column_of([])] * len(columns)
        whole = np.arange(self.height) + 1, [*map(plain, found)]
        return self.height, (piece for piece in [whole])

    def doubt(self, column: int) -> str | None:
        kind, cells = self._types[column], [row.cell(column) for row in self.sample[1:]]
        if pa.types.is_duration(kind):
            return "holds lengths of time, which are taken in days."
        is_text = kind in (pa.string(), pa.large_string())
        if is_text and any(map(looks_numeric, cells)) and all(map(is_value, cells)):
            return "holds numbers as text, and is taken as numbers. For codes, make it categorical."
        return None

    @cached_property
    def _types(self) -> Any:
        first = next(iter(self.parts(range(len(self.names)), 1)), None)
        return [pa.null()] * len(self.names) if first is None else first.schema.types

    def _row(self, number: int, cells: Iterable[str | None]) -> Row:
        text = ",".join(fields := [cell or "" for cell in cells]).rstrip(",")
        return Row.of(Line(self.origin, number, text, text), fields)


def in_memory(columns: Sequence[Any]) -> tuple[int, Callable[[Sequence[int], int], Iterable[Any]]]:
    """A sheet's height and parts."""
    height = len(table := pa.table(columns, names=[""] * len(columns)))
    return height, lambda some, n: (table.select(some).slice(k, n) for k in range(0, height, n))


def plain(column: Any) -> Any:
    """Of a chunked array. NaN and empty text become null."""
    kind, types, pc = column.type, pa.types, kernels()
    if types.is_integer(kind) or types.is_boolean(kind) or types.is_timestamp(kind):
        return column
    if kind == pa.float64() and not pc.any(pc.is_nan(column)).as_py():
        return column
    if types.is_date(kind) or types.is_time(kind):
        return column.cast(pa.date32() if types.is_date(kind) else pa.time64("us"), safe=False)
    if types.is_duration(kind):
        return pc.divide(column.cast(pa.int64()).cast(pa.float64(), safe=False), _DAY[kind.unit])
    if types.is_floating(kind) or types.is_null(kind):
        copy_numbers(column, values := np.empty(len(column)))
        for start in range(0, len(values), 2**14) if kind == pa.float32() else ():
            _shorten(values[start : start + 2**14])  # so few stay in the cache
        return pa.chunked_array([as_array(values, ~np.isnan(values))])
    if types.is_dictionary(kind):
        values = (whole := column.unify_dictionaries().combine_chunks()).dictionary
        names = as_text(cells := plain(pa.chunked_array([values]))).combine_chunks()
        if cells.type == pa.float64():  # Arrow would write a long code as 1e+15
            names = pa.array([c if c is None else spelt(c) for c in cells.to_pylist()], pa.string())
        # Parquet keeps the order only of levels that are text.
        levels = names if cells.type == pa.string() else names.take(pc.array_sort_indices(cells))
        codes = pc.index_in(names, levels := levels.unique().drop_null()).take(whole.indices)
        return pa.chunked_array([pa.DictionaryArray.from_arrays(codes, levels)])
    if types.is_decimal(kind):  # by its digits, since Arrow's own way to floats misrounds
        with suppress(pa.ArrowInvalid):  # a code beyond 64 bits stays text
            return column.cast(pa.string()).cast(pa.float64() if kind.scale else pa.int64())
    if types.is_nested(kind):
        return pc.if_else(column.is_valid(), f"<{kind}>", None)
    with suppress(pa.ArrowException):
        text = pc.utf8_trim_whitespace(column.cast(pa.string()))
        return pc.if_else(pc.binary_length(text).cast("bool"), text, pa.nulls(1)[0])
    return plain(column_of(column.to_pylist()))  # bytes that are not UTF-8 spoil only their cell


def as_text(column: Any) -> Any:
    """Of a plain column. A time with a zone is in UTC, for which Arrow needs no database."""
    if not pa.types.is_timestamp(kind := column.type):
        return column.cast(pa.string())
    text, replace = column.cast(pa.timestamp(kind.unit)), kernels().replace_substring_regex
    text = replace(text.cast(pa.string()), r"( 00:00:00)?\.0+$| 00:00:00$", "")
    return replace(text, "( .*)", r"\1Z") if kind.tz else text


def column_of(cells: Iterable[Any]) -> Any:
    """Of Python's values. Those of several types become text, so none is bent to suit another."""
    cells = [_number(cell) if isinstance(cell, Decimal) else cell for cell in cells]
    kinds = {*map(type, cells)} - {type(None)}
    zoned = kinds <= {datetime, time} and any(cell and cell.tzinfo for cell in cells)
    if any(kinds <= alike for alike in _ALIKE) and not (zoned and time in kinds):
        with suppress(pa.ArrowInvalid, OverflowError):  # some integer would lose digits
            return pa.chunked_array([pa.array(cells, pa.timestamp("us", "UTC") if zoned else None)])
    texts = [None if cell is None or cell != cell else _spelling(cell) for cell in cells]
    return pa.chunked_array([texts], "utf8")


def _number(cell: Decimal) -> int | float:
    return int(cell) if cell.is_finite() and cell == cell.to_integral() else float(cell)


def _spelling(cell: object) -> str:
    if isinstance(cell, bytes):
        return "<binary>" if "\ufffd" in (text := cell.decode(errors="replace")) else text
    if isinstance(cell, list | dict | tuple):
        return f"<{type(cell).__name__}>"
    return spelt(float(cell)) if isinstance(cell, float) else str(cell)


def _shorten(values: Floats) -> None:
    """Each as the decimal of six digits that it stands for, if any: 0.2 must pass `x <= 0.2`."""
    with np.errstate(all="ignore"):  # 0, NaN and infinity come out as they were
        places = 5 - np.floor(np.log10(np.abs(values)))
        tens = _POWERS.take(np.abs(places).astype(np.int64), mode="clip")
        short = np.where(places > 0, np.rint(values * tens) / tens, np.rint(values / tens) * tens)
        np.copyto(values, short, where=short.astype(np.float32) == values)
