"""Matrix Market, with its banner or without."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from peer.arrays import Floats, Indices
from peer.errors import InputError
from peer.readers.decoding import Line, Text
from peer.readers.delimited import Delimited
from peer.readers.dialect import find_delimiter, split_fields
from peer.readers.entries import Listed, size_fault
from peer.readers.options import PLAIN, Reading
from peer.readers.sheets import SAMPLE, Body, Table

_MIRROR = {"general": 0, "symmetric": 1, "hermitian": 1, "skew-symmetric": -1}


@dataclass(frozen=True)
class _Form:
    dense: bool = False
    pattern: bool = False
    mirror: int = 0  # the factor from an entry to its image across the diagonal


def find_banner(text: Text) -> Line | None:
    # A banner after a blank line or a comment still counts: ignoring it would lose the symmetry.
    for line in text.opening_comments():
        if line.text.lower().split()[0].lstrip("%") == "matrixmarket":
            return line
    return None


@dataclass(frozen=True)
class SizeLine:
    """A first line of three whole numbers, and how well the rest bears it out as a size."""

    line: Line
    shape: tuple[int, int]
    promised: int
    found: int
    in_range: bool

    @property
    def exact(self) -> bool:
        return self.in_range and self.promised == self.found


def find_size_line(text: Text, *, in_range_only: bool = False) -> SizeLine | None:
    lines = text.lines()
    if (first := next(lines, None)) is None:
        return None
    delimiter = _delimiter(first)
    size = split_fields(first, delimiter)
    if len(size) != 3 or not all(map(_is_whole, size)):
        return None
    height, width, promised = map(int, size)

    def measure(found: int, rows: Sequence[str], columns: Sequence[str]) -> SizeLine | None:
        if not all(map(_is_whole, [*rows, *columns])):
            return None
        highest = [max(map(int, ends), default=0) for ends in (rows, columns)]
        in_range = highest[0] <= height and highest[1] <= width
        if not in_range and (in_range_only or found > promised):
            return None
        return SizeLine(first, (height, width), promised, found, in_range)

    ends = [[*split_fields(line, delimiter), "", ""][:2] for line in islice(lines, SAMPLE)]
    sampled = measure(len(ends), [row for row, _ in ends], [column for _, column in ends])
    if sampled is None or len(ends) < SAMPLE:
        return sampled
    body = Body(first, [], range(2, 9))
    try:
        table = Delimited(text, PLAIN, delimiter).read(body, categories=[0, 1])
    except InputError:
        return None
    return measure(len(table), table.categories[0].levels, table.categories[1].levels)


def read_market(text: Text, how: Reading = PLAIN) -> Listed:
    banner, path = find_banner(text), text.origin.path
    form = _parse_banner(banner) if banner else _Form()
    header = next(text.lines(), None)
    if header is None:
        raise InputError(f"{path} is empty. It should hold a matrix in Matrix Market form.")
    delimiter = None if banner else _delimiter(header)
    height, width, count = _read_size(header, form, delimiter)
    fields = "value" if form.dense else "row column" if form.pattern else "row column value"
    length = len(fields.split())
    body = Body(header, [], range(length, length + 1), repr(fields))
    table = Delimited(text, how, delimiter).read(body, numbers=range(length))
    if len(table) > count:
        problem = f"line {header.number} promised {count} entries, and this is one more."
        raise table.error(count, problem)
    if len(table) < count:
        raise header.error(
            f"this promises {count} entries, but the file has {len(table)}. Is it cut short?"
        )

    numbers = table.complete()
    v = np.ones(count) if form.pattern else numbers[:, -1]
    if form.dense:
        i, j, v = _dense(v, form, height)
    else:
        i, j = _coordinates(table, (height, width))
        for row in np.flatnonzero((i == j) & (v != 0))[:1].tolist() if form.mirror < 0 else ():
            raise table.error(row, "a skew-symmetric matrix has no diagonal entries.")
    if form.mirror:
        below, above = i > j, i < j
        if np.isin(i[below] * width + j[below], j[above] * width + i[above]).any():
            raise InputError(
                f"{path} is marked symmetric, but lists entries on both sides of the diagonal, "
                "which would count twice. Keep one side, or mark it general."
            )
        off = below | above
        i, j, v = np.r_[i, j[off]], np.r_[j, i[off]], np.r_[v, form.mirror * v[off]]
    return Listed((height, width), i, j, None if form.pattern and form.mirror >= 0 else v)


def _delimiter(line: Line) -> str | None:
    """Tabs and spaces mix freely here."""
    return None if (found := find_delimiter(line)) == "\t" else found


def _is_whole(field: str) -> bool:
    """With no zeros before it, which would make it an id."""
    return bool(re.fullmatch(r"0|[1-9][0-9]{0,40}", field))


def _parse_banner(line: Line) -> _Form:
    match line.text.lower().split()[1:]:
        case ["matrix", _, "complex", *_]:
            raise line.error("complex matrices are not supported. Write the system in real form.")
        case [
            "matrix",
            "coordinate" | "array" as layout,
            "real" | "double" | "integer" | "unsigned-integer" | "pattern" as field,
            symmetry,
        ] if symmetry in _MIRROR and (layout, field) != ("array", "pattern"):
            return _Form(layout == "array", field == "pattern", _MIRROR[symmetry])
    raise line.error("expected a banner such as '%%MatrixMarket matrix coordinate real general'.")


def _read_size(line: Line, form: _Form, delimiter: str | None) -> tuple[int, int, int]:
    fields = split_fields(line, delimiter)
    whole_numbers = all(re.fullmatch(r"\+?[0-9]{1,40}", field) for field in fields)
    if len(fields) != (2 if form.dense else 3) or not whole_numbers:
        expected = "rows columns" if form.dense else "rows columns entries"
        raise line.error(f"expected the size, as '{expected}'.")
    height, width, *rest = map(int, fields)
    if form.mirror and height != width:
        raise line.error(f"a symmetric matrix must be square, not {height} × {width}.")
    whole = height * (height + form.mirror) // 2 if form.mirror else height * width
    count = whole if form.dense else rest[0]
    if fault := size_fault(height, width, count):
        raise line.error(fault)
    return height, width, count


def _coordinates(table: Table, shape: tuple[int, int]) -> tuple[Indices, Indices]:
    places = []
    for column, most in enumerate(shape):
        given = table.numbers[:, column]
        if len(given) and not 1 <= given.min() <= given.max() <= most:
            row = int(np.flatnonzero((given < 1) | (given > most))[0])
            raise table.error(
                row,
                f"({table.numbers[row, 0]:.15g}, {table.numbers[row, 1]:.15g}) is outside the "
                f"{shape[0]} × {shape[1]} matrix. Rows and columns count from 1.",
            )
        places.append(given.astype(np.int64))
        for row in np.flatnonzero(places[-1] != given)[:1].tolist():
            raise table.error(row, f"{given[row]:.15g} is not a whole number, as an index must be.")
        places[-1] -= 1
    return places[0], places[1]


def _dense(values: Floats, form: _Form, height: int) -> tuple[Indices, Indices, Floats]:
    """Column by column; with a symmetry, only from the diagonal down."""
    at = np.flatnonzero(values)
    if not form.mirror:
        return at % height, at // height, values[at]
    column, row = np.triu_indices(height, int(form.mirror < 0))
    return row[at], column[at], values[at]
