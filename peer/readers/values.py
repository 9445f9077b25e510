"""Rows of an id and one or more values."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from peer.arrays import Floats
from peer.errors import InputError
from peer.readers.column_roles import Column
from peer.readers.files import open_sheet
from peer.readers.headers import Columns, from_header, is_pandas_header, names_rows
from peer.readers.id_columns import checked_ids
from peer.readers.numerals import is_value, looks_numeric
from peer.readers.options import PLAIN, Reading
from peer.readers.sheets import Body, Table, is_total
from peer.text import Say, listed, silent

_ID_HEADINGS = ("id", "node", "name")
_TOTAL = re.compile(
    r"(grand |sub ?)?totals?|sum|summe|gesamt(summe)?|totaal|totale|total général", re.IGNORECASE
)


@dataclass(frozen=True)
class Values:
    ids: list[str]
    values: Floats
    table: Table


def read_values(
    path: Path, say: Say = silent, how: Reading = PLAIN, wanted: Sequence[str] = ()
) -> Values:
    """`wanted` names the columns of values. Otherwise all count but those that hold only text."""
    sheet = open_sheet(path, how)
    top, *below = rows = from_header(sheet)
    first = top.fields
    # A first row that merely lacks its value must not pass for a header.
    last = top.cell(sheet.width(top) - 1)
    words = not any(map(looks_numeric, first)) and not (last and is_value(last))
    header = sheet.has_header or words or first[0].lower() in ("", *_ID_HEADINGS)
    header = header or is_pandas_header(sheet, top, below)
    if len(first) < 2 or (header and not below):
        raise InputError(f"{path} holds no values. Each row needs an id and at least one number.")
    for warning in sheet.check_comments(top.line):
        say(warning)
    body = Body.like(top, header=header, advice="Correct it, or remove its column.")
    columns = Columns(sheet, body, first if header else [], rows[header:])
    of_id = _id_column(columns)
    if wanted:
        advice = f"The network needs: {', '.join(wanted)}."
        numeric = [columns.find(name, advice) for name in wanted]
    else:
        numeric = [k for k in range(len(first)) if k != of_id and (k or not names_rows(first[0]))]
        if header:
            usable = [k for k in numeric if not columns.is_text(k) and columns.kind(k) != "empty"]
            numeric = usable or numeric
    if not numeric:
        raise top.line.error(
            f"beside the ids in {body.name(of_id)} there are only the rows' names. "
            "Give the column of values a heading, or add one."
        )
    if header and (len(numeric) + 1 < len(first) or (columns.has_row_names and numeric[1:])):
        say(
            f"{path}: took {body.name(of_id)} for the id, and "
            f"{listed([body.name(k) for k in numeric])} for the values"
        )

    table = sheet.read(body, numbers=numeric, categories=[of_id])
    found = checked_ids(table, table.categories[0], of_id)
    ids = [found.levels[code] for code in found.codes.tolist()]
    if len(found.levels) < len(ids):
        firsts = np.unique(found.codes, return_index=True)[1][found.codes]
        row = int(np.flatnonzero(firsts != np.arange(len(ids)))[0])
        earlier = f"{sheet.origin.unit} {table.lines[firsts[row]]}"
        raise table.error(row, f"{ids[row][:40]!r} is already on {earlier}. Keep one.")
    values = np.ascontiguousarray(table.complete())
    totals = [row for row, id_ in enumerate(ids) if _TOTAL.fullmatch(id_)]
    for row in totals[:1] or [len(ids) - 1] * (is_total(values) and not found.numbered):
        say(
            f"warning: {sheet.origin.at(int(table.lines[row]))}: {ids[row][:40]!r} was taken for a "
            "node. If it is a total, remove that row."
        )
    return Values(ids, values, table)


def _id_column(columns: Columns) -> int:
    """The first, unless it holds row numbers or values and a later one has the ids."""
    if len(columns.names) < 2 or columns.is_text(0):
        return 0
    headed = [k for k, name in enumerate(columns.names) if name.lower() in _ID_HEADINGS]
    if columns.has_row_names and len(columns.names) > 2:
        second = Column(columns.names[1], [])
        is_end = second.has_telling_role and second.role in ("first", "second")
        return next(iter(headed), 1 if second.is_named_id or is_end or columns.is_text(1) else 0)
    return headed[0] if len(columns.names) == 2 and headed and columns.is_text(headed[0]) else 0
