"""Whether a file of pairs is a list or a grid, and where any header is."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, Self, TypeAlias

from peer.errors import InputError
from peer.readers.column_roles import Column, likely_role, names_an_id, role
from peer.readers.delimited import Delimited
from peer.readers.headers import (
    MOST_TITLE_LINES,
    is_data,
    is_pandas_header,
    places_of,
    with_row_names,
)
from peer.readers.numerals import is_missing, is_value, looks_numeric
from peer.readers.sheets import Row, Sheet

# What a grid has down its side: the first ids of the pairs, or the second.
Side: TypeAlias = Literal["first", "second"]

# With fewer columns than this, a table of numbers is far more often a list than a matrix.
WIDE = 5

_GRIDS: dict[tuple[str, ...], Side] = {("rows", "columns"): "first", ("columns", "rows"): "second"}
_SPACED_WITH_COMMA = re.compile(r"[^\s,]+ +[^\s,]+ +[-+]?[0-9]+(,[0-9]+)?( +[^\s,]+)*")


@dataclass(frozen=True)
class Layout:
    sheet: Sheet
    rows: list[Row]  # from the header, or else the first row
    header: bool
    side: Side | None = None  # of a grid: a table with ids along the top and down the side
    warnings: Sequence[str] = ()

    @classmethod
    def detect(cls, sheet: Sheet, *, graph: bool) -> Self:
        sheet, given = _recut(sheet), sheet.how.fields or ()
        rows = [with_row_names(sheet, sheet.sample[0], sheet.sample[1:]), *sheet.sample[1:]]
        at, side = _named_header(rows, given), None
        if at is None and given in _GRIDS:
            wide = (k for k, row in enumerate(rows) if len(row.fields) > 1)
            at = 0 if sheet.has_header else next(wide, 0)
            side = _GRIDS[given]
        elif at is None:
            known = sheet.has_header or _is_from_pandas(sheet, rows)
            at = 0 if known else _find_header(rows, placed=bool(given))
            if at is not None and not given and len(rows[at].fields) > 1:
                side = _side(sheet, rows[at:], graph)
        rows = rows[at or 0 :]
        top, names = rows[0]
        short = at is None and len(rows) > 1 and sheet.width(rows[0]) < len(rows[1].fields)
        if sheet.width(rows[0]) < 2 or (short and not looks_numeric(names[0])):
            raise top.error(
                "expected two ids and any value, as in the rows below. If this is a title, put "
                "a header under it or # before it."
            )
        if at is not None and not given and len(names) < 2:
            raise top.error("expected two columns of ids. Give each of them a name.")
        ids = {id_ for row in rows[at is not None :] for id_ in row.fields[:2]}
        return cls(sheet, rows, at is not None, side, sheet.check_comments(top, ids))

    def columns(self) -> list[Column]:
        return _columns(self.rows[0], self.rows[self.header :], header=self.header)

    def titles(self) -> list[Row]:
        return [row for row in self.sheet.sample if row.line.number < self.rows[0].line.number]

    def in_doubt(self, doubt: str, choice: str, otherwise: str) -> InputError:
        """`choice` has {} for the option that settles it. `otherwise` is for a file with none."""
        return _in_doubt(self.sheet, self.rows[0], doubt, choice, otherwise)


def _in_doubt(sheet: Sheet, row: Row, doubt: str, choice: str, otherwise: str) -> InputError:
    option = sheet.how.fields_option
    return row.line.error(f"{doubt}. {choice.replace('{}', option) if option else otherwise}.")


def _columns(top: Row, below: Sequence[Row], *, header: bool) -> list[Column]:
    return [
        Column(name if header else None, [row.cell(k) for row in below])
        for k, name in enumerate(top.fields)
    ]


def _recut(sheet: Sheet) -> Sheet:
    if not isinstance(sheet, Delimited) or sheet.origin.unit != "line":
        return sheet
    later = sheet.sample[len(sheet.sample) // 2 :]
    if sheet.delimiter == "," and all(_SPACED_WITH_COMMA.fullmatch(x.line.text) for x in later):
        if sheet.how.decimal == "comma":
            return Delimited(sheet.text, sheet.how, None)
        raise next(row for row in later if "," in row.line.text).line.error(
            "its comma could mark decimals or part two fields. Write decimals with a point, "
            "and quote ids that have spaces."
        )
    # KONECT mixes tabs and spaces. An id with a space in it is not made of numbers.
    spaced = sheet.delimiter == "\t" and any(" " in "".join(row.fields[:2]) for row in later)
    numbers = all(re.fullmatch(r"[-+.eE0-9 \t]+", row.line.text) for row in later)
    return Delimited(sheet.text, sheet.how, None) if spaced and numbers else sheet


def _named_header(rows: list[Row], given: Sequence[str]) -> int | None:
    if names := [name for name in given if not name.isdecimal()]:
        for at, row in enumerate(rows[:MOST_TITLE_LINES]):
            if all(places_of(name, row.fields) for name in names):
                return at
    return None


def _is_from_pandas(sheet: Sheet, rows: list[Row]) -> bool:
    """Whether the first row is a header with numbers for names, as over a groupby's sizes."""
    top, *below = rows
    if is_pandas_header(sheet, top, below):
        return True
    names, ids = top.fields[:2], {id_ for row in below for id_ in row.fields[:2]}
    if top.fields[2:] != ["0"] or any(map(looks_numeric, names)) or not ids.isdisjoint(names):
        return False
    if _is_named(names) or all(map(looks_numeric, ids)):
        return bool(below)
    if sheet.how.fields or any(row.cell(2) == "0" for row in below):
        return False
    raise _in_doubt(
        sheet,
        top,
        "this could be a header, or a row with the value 0",
        f"For a header, give {{}} '{','.join(names)},3'. For a row, give {{}} 1,2,3",
        "Begin the file with the header from,to,weight",
    )


def _find_header(rows: list[Row], *, placed: bool) -> int | None:
    """Its place, if there is one. Whatever is above it is a title.

    Where the user has `placed` the ids, the third column need not be a value.
    """
    width = len(rows[-1].fields)
    found = None
    for at, (_, fields) in enumerate(rows[:MOST_TITLE_LINES]):
        if _has_corner(fields) and _is_plainly_grid(rows[at:]):
            return at
        if len(fields) >= max(width, 2) and any(map(looks_numeric, fields[:3])):
            if len(fields) == width or all(map(looks_numeric, fields[:2])):
                break
        elif len(fields) > 1 and all(map(looks_numeric, fields)):
            break
        elif len(fields) >= max(width, 2) and _is_header(rows[at], rows[at + 1 :], placed):
            # Below a header that names its columns, a line of words is a bad row.
            if found is not None and any(map(role, rows[found].fields)) and not _is_named(fields):
                break
            found = at
            if _is_named(fields):
                break
        elif found is not None and len(fields) >= width:
            break
    return found


def _is_named(fields: list[str]) -> bool:
    return {"first", "second"} <= set(map(likely_role, fields))


def _is_header(top: Row, below: list[Row], placed: bool) -> bool:
    fields = top.fields
    ids = {name for row in below if row.fields != fields for name in row.fields[:2]}
    familiar = not ids.isdisjoint(fields[:2])
    columns = _columns(top, below, header=True)
    if len(fields) == 2 or (placed and not any(column.numbers for column in columns)):
        numbered = bool(ids) and all(map(looks_numeric, ids))
        named = _is_named(fields) or all(map(names_an_id, fields[:2]))
        return not familiar and (named or numbered)
    if any(map(role, fields[2:])):
        return True
    # A first row with a bad value must not pass for a header.
    lacking = is_value(fields[2]) or fields[2].lower() in ("none", "-")
    return not (familiar or lacking or is_data(top, below))


def _has_corner(fields: list[str]) -> bool:
    if not fields:  # a row of nulls
        return False
    return fields[0].lower() in ("", "id", "name") or likely_role(fields[0]) in ("first", "second")


def _is_plainly_grid(rows: list[Row]) -> bool:
    _, *names = rows[0].fields
    if len(names) < 2 or any(map(role, names)):
        return False
    return {row.cell(0) for row in rows[1:]} == set(names) or len(names) >= WIDE - 1


def _side(sheet: Sheet, rows: list[Row], graph: bool) -> Side | None:
    """None for a list."""
    top, *below = rows
    side, *columns = _columns(top, below, header=True)
    square = set(side.cells) == set(top.fields[1:])
    if len(columns) < 2 or not below or any(column.role for column in columns):
        return None
    labels = (column.is_text or column.is_named_id or column.holds_dates for column in columns)
    if not square and any(labels):
        return None
    known, once = _has_corner(top.fields), len(set(side.cells)) == len(side.cells)
    times = any(column.holds_unix_times for column in columns)
    if not (square or (once and not times)) or _is_named(top.fields):
        return None
    gaps = [any(map(is_missing, column.cells)) for column in columns]
    spans = [(min(column.numbers), max(column.numbers)) for column in columns if column.numbers]
    alike = len(spans) == len(columns) and len(below) > 2 and _are_alike(spans)
    wide = known and len(columns) >= WIDE - 1
    # A full table beside row numbers, whose columns are on different scales, may be a saved frame.
    sparse = any(gaps) or sum(0 in column.numbers for column in columns) > len(columns) / 2
    frame = wide and not (side.name or alike or sparse) and side.rises()
    if square or (wide and not frame) or gaps[0] or (known and any(gaps[2:])):
        return "second" if side.likely_role == "second" and not (graph or square) else "first"
    if frame or (not graph and (alike or any(gaps)) and not columns[-1].likely_role):
        raise _in_doubt(
            sheet,
            top,
            "this could be a list of pairs, or a grid with an id over each column",
            f"For a list, give {{}} {'2,3,4' if frame else '1,2,3'}. For a grid, give {{}} "
            "rows,columns, or columns,rows if the second ids are down the side",
            "Give a list a header such as user,item,rating",
        )
    return None


def _are_alike(spans: Sequence[tuple[float, float]]) -> bool:
    """Whether columns with these least and greatest values could be on one scale of ratings."""
    lows, highs = zip(*spans, strict=True)
    return bool(max(lows) < min(highs) and max(highs) <= 2 * min(highs))
