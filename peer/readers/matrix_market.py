"""Matrix Market, with its banner or without."""

import re
from array import array
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from peer.errors import InputError
from peer.readers.entries import Listed, size_fault
from peer.readers.tables import find_delimiter, parse_numbers, split_fields
from peer.readers.text import Line, lines, opening_comments

_MIRROR = {"general": 0, "symmetric": 1, "hermitian": 1, "skew-symmetric": -1}


@dataclass(frozen=True)
class _Form:
    dense: bool = False
    pattern: bool = False
    mirror: int = 0  # the factor from an entry to its image across the diagonal


def find_banner(text: str, path: Path) -> Line | None:
    # A banner after a blank line or a comment still counts: ignoring it would lose the symmetry.
    for line in opening_comments(text, path):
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


def find_size_line(text: str, path: Path) -> SizeLine | None:
    body = lines(text, path)
    if (first := next(body, None)) is None:
        return None
    delimiter = _delimiter(first)
    size = split_fields(first, delimiter)
    if len(size) != 3 or not all(map(_is_whole, size)):
        return None
    height, width, promised = map(int, size)
    found, in_range = 0, True
    for found, line in enumerate(body, start=1):
        ends = split_fields(line, delimiter)[:2]
        if len(ends) < 2 or not all(map(_is_whole, ends)):
            return None
        in_range &= int(ends[0]) <= height and int(ends[1]) <= width
        if found > promised and not in_range:
            return None
    return SizeLine(first, (height, width), promised, found, in_range)


def read_market(text: str, path: Path) -> Listed:
    banner = find_banner(text, path)
    form = _parse_banner(banner) if banner else _Form()
    body = lines(text, path)
    header = next(body, None)
    if header is None:
        raise InputError(f"{path} is empty. It should hold a matrix in Matrix Market form.")
    delimiter = None if banner else _delimiter(header)
    height, width, count = _read_size(header, form, delimiter)
    entries = (
        _dense(body, form, height)
        if form.dense
        else _coordinates(body, form, (height, width), delimiter)
    )

    rows, columns, values = array("q"), array("q"), array("d")
    for line, row, column, value in entries:
        if len(values) == count:
            raise line.error(
                f"line {header.number} promised {count} entries, and this is one more."
            )
        if form.mirror < 0 and row == column and value:
            raise line.error("a skew-symmetric matrix has no diagonal entries.")
        rows.append(row)
        columns.append(column)
        values.append(value)
    if len(values) < count:
        raise header.error(
            f"this promises {count} entries, but the file has {len(values)}. Is it cut short?"
        )

    i, j, v = np.array(rows, np.int64), np.array(columns, np.int64), np.array(values)
    if form.dense:
        i, j, v = i[v != 0], j[v != 0], v[v != 0]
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
    if len(fields) != (2 if form.dense else 3) or not all(map(_is_whole, fields)):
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


def _coordinates(
    body: Iterator[Line], form: _Form, shape: tuple[int, int], delimiter: str | None
) -> Iterator[tuple[Line, int, int, float]]:
    expected = "row column" if form.pattern else "row column value"
    height, width = shape
    rows = ((line, split_fields(line, delimiter)) for line in body)
    comma = False
    if delimiter:  # a spreadsheet wrote it, perhaps with decimal commas
        held = list(rows)
        parse_numbers([(line, fields[2:]) for line, fields in held if len(fields) == 3], delimiter)
        rows, comma = (row for row in held), True
    for line, fields in rows:
        if len(fields) != (2 if form.pattern else 3):
            raise line.error(f"expected '{expected}', but found {len(fields)} fields.")
        row, column = line.integer(fields[0]), line.integer(fields[1])
        if not (1 <= row <= height and 1 <= column <= width):
            raise line.error(
                f"({row}, {column}) is outside the {height} × {width} matrix. "
                "Rows and columns count from 1."
            )
        value = 1.0 if form.pattern else line.value(fields[2], decimal_comma=comma)
        yield line, row - 1, column - 1, value


def _dense(
    body: Iterator[Line], form: _Form, height: int
) -> Iterator[tuple[Line, int, int, float]]:
    """Column by column; with a symmetry, only from the diagonal down."""
    skip = form.mirror < 0
    row, column = int(skip), 0
    for line in body:
        fields = line.text.split()
        if len(fields) != 1:
            raise line.error(f"expected one value on each line, but found {len(fields)}.")
        yield line, row, column, line.value(fields[0])
        row += 1
        if row == height:
            column += 1
            row = column + skip if form.mirror else 0
