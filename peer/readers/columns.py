"""A table in which every column holds numbers, as people and spreadsheets save it."""

import re
from itertools import islice
from typing import NamedTuple

import numpy as np

from peer.arrays import Floats, Indices
from peer.errors import InputError
from peer.readers.decoding import SPREADSHEET_ERRORS, Line, Text
from peer.readers.delimited import Delimited
from peer.readers.dialect import find_delimiter
from peer.readers.headers import is_pandas_header, with_row_names
from peer.readers.numerals import is_missing, looks_numeric
from peer.readers.options import Reading
from peer.readers.sheets import SAMPLE, Body, Row, Sheet, Table

# Could be one number with a decimal or thousands comma, or two whole numbers.
_COMMA_NUMBER = re.compile(r"[-+−]?[0-9]+(\.[0-9]{3})*(,[0-9]+([eE][-+]?[0-9]+)?)?")


class Dense(NamedTuple):
    values: Floats
    header: list[str] | None
    table: Table


def read_columns(source: Sheet | Text, how: Reading, ids: Indices | None = None) -> Dense:
    """Read rows of numbers below any title and header.

    A first column `id` or `row` must count 1, 2, …, or through `ids`.
    """
    sheet, above, rows = _find_rows(source, how)
    if counted := not above and is_pandas_header(sheet, rows[0], rows[1:]):
        above, *rows = rows
    first, width = rows[0].line, sheet.width(rows[0])
    above = above and with_row_names(sheet, above, rows)
    header = above.fields if above else []
    named = len(rows[0].fields) <= len(header) <= width
    if above and named and not (sheet.has_header or counted or _is_header(header)):
        # A first row with a bad first cell must not pass for a header.
        raise above.line.error(f"{header[0][:40]!r} is not a number. Fill in that value.")
    if sheet.delimiter and len(header) > width:
        raise first.error(f"found {width} values, but the header names {len(header)}.")
    if isinstance(source, Text) and sheet.delimiter == "," and not named:
        lines = (line for line in source.lines() if line.number >= first.number)
        if how.decimal is None and all(_COMMA_NUMBER.fullmatch(line.text) for line in lines):
            raise first.error(
                f"{first.text!r} could be one number or two. Write decimals with a point, "
                "or add a header that names each column."
            )

    body = Body.like(above, header=True) if above and named else Body.like(rows[0], header=False)
    table = sheet.read(body, numbers=range(body.widths[0]))
    values = table.complete()
    first_two = [name.lower() for name in header[:2]] if named and len(header) > 1 else [None] * 2
    if first_two[0] in ("id", "row", "") and first_two not in (["row", "col"], ["row", "column"]):
        if not header[0] and values[0, 0] == 0:
            ids = np.arange(len(values))
        # A wrong number of rows is for the caller to name.
        fits = ids is not None and len(ids) == len(values)
        expected = np.asarray(ids) if fits else np.arange(len(values)) + 1
        for row in np.flatnonzero(values[:, 0] != expected)[:1].tolist():
            raise table.error(row, f"expected the id {expected[row]}. List the rows in order.")
        return Dense(np.ascontiguousarray(values[:, 1:]), header[1:], table)
    if ids is not None and not named and values.shape[1] > 1 and np.array_equal(values[:, 0], ids):
        raise first.error(
            "the first column could be values or the rows' numbers. Add a header, "
            "such as row,value or row,col,value, that says which."
        )
    return Dense(np.ascontiguousarray(values), header if named else None, table)


def _find_rows(source: Sheet | Text, how: Reading) -> tuple[Sheet, Row | None, list[Row]]:
    """The sheet, the line above its first row of numbers, and some rows from there on."""
    lines = source.lines() if isinstance(source, Text) else (row.line for row in source.rows())
    if isinstance(source, Sheet) and source.has_header:
        next(lines)
    if (first := next(filter(_is_data, lines), None)) is None:
        path = source.origin.path
        raise InputError(f"{path} holds no numbers. It should have one row for each row of A.")
    if isinstance(source, Text):
        delimiter = find_delimiter(first)
        alone = how.decimal == "comma" and delimiter == "," and first.text.count(",") == 1
        source = Delimited(source, how, None if alone else delimiter)
    above, rows = None, source.rows()
    while (row := next(rows)).line.number < first.number:
        if source.has_header and above:
            raise row.line.error(f"{row.cell(0)[:40]!r} is not a number. Fill in that value.")
        above = row
    return source, above, [row, *islice(rows, SAMPLE)]


def _is_data(line: Line) -> bool:
    cell = re.split(r"[;|,\s]", line.text)[0].strip('"')
    if cell.upper().startswith(SPREADSHEET_ERRORS):
        return True
    lone = cell == line.text and is_missing(cell)
    return lone or looks_numeric(cell)


def _is_header(names: list[str]) -> bool:
    counting = [[str(k + base) for k in range(len(names) - 1)] for base in (0, 1)]
    numbered = names[0].lower() in ("id", "") and names[1:] in counting
    return numbered or not any(map(looks_numeric, names))
