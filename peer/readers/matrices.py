"""Reading a matrix or a right-hand side, in whichever form it has."""

import re
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from peer import memory
from peer.arrays import Floats, Indices, Sparse
from peer.errors import InputError
from peer.readers.decoding import SPREADSHEET_ERRORS, Line, Text
from peer.readers.delimited import Delimited, find_delimiter
from peer.readers.files import as_sheet, open_file
from peer.readers.headers import Columns, is_pandas_header
from peer.readers.matrix_arrays import Listed, size_fault
from peer.readers.matrix_market import SURE_COUNT, find_banner, find_size_line, read_market
from peer.readers.numerals import is_missing, looks_numeric
from peer.readers.options import PLAIN, Reading
from peer.readers.sheets import SAMPLE, Sheet, Table

_TRIPLET_HEADING = re.compile(r'"?(rows?\W+col(s|umn)?|i\W+j)\b', re.IGNORECASE)
# Could be one number with a decimal or thousands comma, or two whole numbers.
_COMMA_NUMBER = re.compile(r"[-+−]?[0-9]+(\.[0-9]{3})*(,[0-9]+([eE][-+]?[0-9]+)?)?")


class Dense(NamedTuple):
    values: Floats
    header: list[str] | None
    table: Table
    is_headed_as_triplets: bool


def open_matrix(path: Path, how: Reading) -> Floats | Listed | Sheet | Text:
    """`open_file`, with Matrix Market read at once."""
    found = open_file(path, how)
    return read_market(found, how) if isinstance(found, Text) and find_banner(found) else found


def read_matrix(path: Path, how: Reading = PLAIN, *, square: bool = False) -> Sparse:
    """Read a sparse matrix. Repeated entries add up, and stored zeros are dropped.

    If it should be `square`, three long columns are triplets even with nothing to say so.
    """
    found = open_matrix(path, how)
    if isinstance(found, Text) and _has_size_line(found):
        found = read_market(found, how)
    elif isinstance(found, Text | Sheet):
        found = _as_triplets(read_columns(found, how), square)
    return (found if isinstance(found, Listed) else Listed.of_dense(found)).summed(path)


def read_some_rows(path: Path, ids: Indices, how: Reading = PLAIN) -> Floats | Listed:
    """Read part of a matrix. Its first entry could pass for a size line, so none is guessed at."""
    if isinstance(found := open_matrix(path, how), Text | Sheet):
        return _as_triplets(read_columns(found, how, ids), square=False)
    return found


def read_dense(path: Path, ids: Indices | None = None, how: Reading = PLAIN) -> Floats:
    """Read one or more columns, as shape (rows, columns). `ids` numbers the rows of a part."""
    return as_dense(open_matrix(path, how), path, how, ids)[0]


def as_dense(
    found: Floats | Listed | Sheet | Text, path: Path, how: Reading, ids: Indices | None = None
) -> tuple[Floats, list[str] | None]:
    """With the columns' names, if they have any."""
    size = find_size_line(found) if isinstance(found, Text) else None
    if isinstance(found, Text) and size and size.exact and size.found > SURE_COUNT:
        found = read_market(found, how)
    if isinstance(found, Text | Sheet):
        return read_columns(found, how, ids)[:2]
    if not isinstance(found, Listed):
        return found, None
    if lack := memory.shortage(8 * found.shape[0] * found.shape[1]):
        raise InputError(f"{path}: with its zeros written out, it needs {lack}. Use fewer columns.")
    return found.summed(path).toarray(), None


def is_edge_list(path: Path, how: Reading = PLAIN) -> bool:
    """Whether the file begins with a pair, and is too long to be a square matrix."""
    found = open_file(path, how)
    if not isinstance(found, Text | Sheet) or (isinstance(found, Text) and find_banner(found)):
        return False
    top, *below = as_sheet(found, how).sample[:4]
    height = len(below) + any(map(looks_numeric, top.fields))
    return len(top.fields) == 2 and (height != 2 or not looks_numeric(below[-1].cell(0)))


def read_columns(source: Sheet | Text, how: Reading, ids: Indices | None = None) -> Dense:
    """Read rows of numbers below any title and header.

    A first column `id` or `row` must count 1, 2, …, or through `ids`.
    """
    columns, triplets = _find_numbers(source, how)
    sheet, names, first = columns.sheet, columns.names, columns.sample[0].line
    bare = sheet.delimiter == "," and sheet.origin.unit == "line" and not (names or how.decimal)
    if bare and all(_COMMA_NUMBER.fullmatch(row.line.text) for row in sheet.rows(first.number)):
        raise first.error(
            f"{first.text!r} could be one number or two. Write decimals with a point, "
            "or add a header that names each column."
        )
    body = replace(columns.body, is_matrix=not names)
    values = (table := sheet.read(body, numbers=range(body.widths[0]))).complete()
    unnamed = not (names or triplets) and values.shape[1] > 1
    corner = names[0].lower() if names[1:] and not triplets else None
    if numbered := corner in ("id", "row", ""):
        if not corner and values[0, 0] == 0:
            ids = np.arange(len(values))
        elif ids is None or len(ids) != len(values):  # a wrong count is for the caller to name
            ids = np.arange(len(values)) + 1
        for row in np.flatnonzero(values[:, 0] != ids)[:1].tolist():
            raise table.error(row, f"expected the id {ids[row]}. List the rows in order.")
    elif unnamed and ids is not None and np.array_equal(values[:, 0], ids):
        raise first.error(
            "the first column could be values or the rows' numbers. Add a header, "
            "such as row,value or row,col,value, that says which."
        )
    values = np.ascontiguousarray(values[:, numbered:])
    return Dense(values, names[numbered:] or None, table, triplets and values.shape[1] == 3)


def _find_numbers(source: Sheet | Text, how: Reading) -> tuple[Columns, bool]:
    """The columns from the first number on, and whether the line above names them as triplets."""
    sheet = _cut(source, how) if isinstance(source, Text) else source
    above, rows = None, sheet.rows()
    for row in rows:
        if _is_data(row.line) and (above or not sheet.has_header):
            break
        if sheet.has_header and above:
            raise row.line.error(f"{row.cell(0)[:40]!r} is not a number. Fill in that value.")
        above = row
    else:
        path = sheet.origin.path
        raise InputError(f"{path} holds no numbers. It should have one row for each row of A.")
    below = [row, *islice(rows, SAMPLE)]
    if not above:
        return Columns.under(sheet, below, headed=is_pandas_header(sheet, row, below[1:])), False
    columns = Columns.under(sheet, [above, *below])
    if sheet.delimiter and len(columns.names) > row.width:
        raise row.line.error(
            f"found {row.width} values, but the header names {len(columns.names)}."
        )
    if not len(row.fields) <= len(columns.names) <= row.width:  # it is a title
        columns = Columns.under(sheet, below, headed=False)
    elif not (sheet.has_header or _is_header(columns.names)):
        # A first row with a bad first cell must not pass for a header.
        raise above.line.error(f"{columns.names[0][:40]!r} is not a number. Fill in that value.")
    return columns, bool(_TRIPLET_HEADING.match(above.line.text))


def _cut(text: Text, how: Reading) -> Sheet:
    """At the delimiter of its first numbers, unless that is a lone decimal comma."""
    first = next(filter(_is_data, text.lines()), None)
    mark = find_delimiter(first) if first else None
    alone = first and how.decimal == "comma" and mark == "," and first.text.count(",") == 1
    return Delimited(text, how, None if alone else mark)


def _is_data(line: Line) -> bool:
    cell = re.split(r"[;|,\s]", line.text, maxsplit=1)[0].strip('"')
    lone = cell == line.text and is_missing(cell)
    return lone or looks_numeric(cell) or cell.upper().startswith(SPREADSHEET_ERRORS)


def _is_header(names: list[str]) -> bool:
    counting = [[str(k + base) for k in range(len(names) - 1)] for base in (0, 1)]
    numbered = names[0].lower() in ("id", "") and names[1:] in counting
    return numbered or not any(map(looks_numeric, names))


def _has_size_line(text: Text) -> bool:
    if not (size := find_size_line(text)):
        return False
    if size.found == 2 and size.exact:
        raise size.line.error(
            "this could be a size line above triplets, or the first row of a 3 × 3 matrix. "
            "Add a Matrix Market banner, or a header that names the columns."
        )
    return size.found != 2 and (size.in_range or size.promised == size.found) and all(size.shape)


def _as_triplets(dense: Dense, square: bool) -> Floats | Listed:
    ends, (height, width) = dense.values[:, :2], dense.values.shape
    if not (dense.is_headed_as_triplets or (square and width == 3 != height)):
        return dense.values
    if (ends != np.floor(ends)).any() or (ends < 0).any():
        return dense.values  # not triplets after all: the caller says what is wrong with its shape
    for wrong in np.flatnonzero((ends == 0).any(axis=1))[:1].tolist():
        raise dense.table.error(
            wrong, "these look like 'row column value', and rows and columns count from 1."
        )
    height, width = [int(ends.max())] * 2 if square else map(int, ends.max(axis=0))
    if fault := size_fault(height, width, len(ends)):
        raise InputError(f"{dense.table.sheet.origin.path}: {fault}")
    row, column = ends.astype(np.int64).T - 1
    return Listed((height, width), row, column, dense.values[:, 2])
