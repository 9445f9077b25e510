"""A table of numbers as text, as people and spreadsheets save it."""

import re
from pathlib import Path

import numpy as np

from peer.arrays import Floats, Indices
from peer.errors import InputError
from peer.readers.tables import find_delimiter, parse_numbers, split_fields
from peer.readers.text import Line, lines, looks_numeric

# Could be one number with a decimal or thousands comma, or two whole numbers.
_COMMA_NUMBER = re.compile(r"[-+−]?[0-9]+(\.[0-9]{3})*(,[0-9]+([eE][-+]?[0-9]+)?)?")


def read_columns(text: str, path: Path, ids: Indices | None = None) -> Floats:
    """Read rows of numbers below any title and header.

    A first column `id` or `row` must count 1, 2, …, or through `ids`.
    """
    found = list(lines(text, path))
    first = next((k for k, line in enumerate(found) if _is_data(line)), None)
    if first is None:
        raise InputError(f"{path} holds no numbers. It should have one row for each row of A.")
    body = found[first:]
    delimiter = find_delimiter(body[0])
    header = split_fields(found[first - 1], delimiter) if first else []
    rows = [split_fields(line, delimiter) for line in body]

    named = len(header) == len(rows[0])
    if named and not _is_header(header):
        # A first row with a bad first cell must not pass for a header.
        raise found[first - 1].error(f"{header[0][:40]!r} is not a number. Fill in that value.")
    if delimiter and len(header) > len(rows[0]):
        raise body[0].error(f"found {len(rows[0])} values, but the header names {len(header)}.")
    if delimiter == "," and not named and all(_COMMA_NUMBER.fullmatch(ln.text) for ln in body):
        raise body[0].error(
            f"{body[0].text!r} could be one number or two. Write decimals with a point, "
            "or add a header that names each column."
        )
    for line, fields in zip(body, rows, strict=True):
        if len(fields) != len(rows[0]):
            raise line.error(
                f"found {len(fields)} values, but line {body[0].number} has {len(rows[0])}. "
                "Give every row the same number, and write decimals with a point."
            )

    table = parse_numbers(list(zip(body, rows, strict=True)), delimiter)
    first_two = [name.lower() for name in header[:2]] if named and len(header) > 1 else [None] * 2
    if first_two[0] in ("id", "row", "") and first_two not in (["row", "col"], ["row", "column"]):
        if not header[0] and table[0, 0] == 0:
            ids = np.arange(len(table))
        # A wrong number of rows is for the caller to name.
        fits = ids is not None and len(ids) == len(table)
        return _without_ids(table, body, np.asarray(ids) if fits else np.arange(len(table)) + 1)
    if ids is not None and not named and table.shape[1] > 1 and np.array_equal(table[:, 0], ids):
        raise body[0].error(
            "the first column could be values or the rows' numbers. Add a header, "
            "such as row,value or row,col,value, that says which."
        )
    return table


def _is_data(line: Line) -> bool:
    return looks_numeric(re.split(r"[;|,\s]", line.text)[0].strip('"'))


def _is_header(names: list[str]) -> bool:
    counting = [[str(k + base) for k in range(len(names) - 1)] for base in (0, 1)]
    numbered = names[0].lower() in ("id", "") and names[1:] in counting
    return numbered or not any(map(looks_numeric, names))


def _without_ids(table: Floats, body: list[Line], expected: Indices) -> Floats:
    if (wrong := np.flatnonzero(table[:, 0] != expected)).size:
        raise body[wrong[0]].error(f"expected the id {expected[wrong[0]]}. List the rows in order.")
    return table[:, 1:]
