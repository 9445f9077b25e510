"""Whether a file of pairs is a list or a grid, and where any header is."""

import re
from collections.abc import Sequence
from functools import partial
from typing import Literal, TypeAlias

from peer.errors import InputError
from peer.readers.column_roles import likely_role, names_an_id, role
from peer.readers.delimited import Delimited
from peer.readers.headers import MOST_TITLE_LINES, Columns, finder, is_data, is_numeric
from peer.readers.numerals import is_missing, is_value, looks_numeric
from peer.readers.sheets import Row, Sheet

# What a grid has down its side: the first ids of the pairs, or the second.
Side: TypeAlias = Literal["first", "second"]

# With fewer columns than this, a table of numbers is far more often a list than a matrix.
WIDE = 5

_GRIDS: dict[tuple[str, ...], Side] = {("rows", "columns"): "first", ("columns", "rows"): "second"}
_SPACED_WITH_COMMA = re.compile(r"[^\s,]+ +[^\s,]+ +[-+]?[0-9]+(,[0-9]+)?( +[^\s,]+)*")


def find_layout(sheet: Sheet, *, graph: bool) -> tuple[Columns, Side | None]:
    """The side is that of a grid: a table with ids along the top and down the side."""
    sheet, given = _recut(sheet), sheet.how.fields or ()
    rows, names = sheet.sample, [name for name in given if not name.isdecimal()]
    first = enumerate(rows[:MOST_TITLE_LINES] if names else ())
    side = None
    if naming := [at for at, row in first if all(map(finder(row.fields), names))]:
        columns = Columns.under(sheet, rows[naming[0] :])
    elif side := _GRIDS.get(given):
        columns = Columns.under(sheet, rows)
        if len(columns.names) < 2 and not sheet.has_header:  # it is a title
            wide = (at for at, row in enumerate(rows) if len(row.fields) > 1)
            columns = Columns.under(sheet, rows[next(wide, 0) :])
    else:
        columns = Columns.detect(sheet, partial(_heads_pairs, placed=bool(given)), _is_title)
        if not columns.headed and _heads_counts(columns):
            columns = Columns.under(sheet, rows)
    top = columns.top
    short = not columns.headed and len(rows) > 1 and top.width < len(rows[1].fields)
    if sheet.row(top.line.number).width < 2 or (short and not looks_numeric(top.cell(0))):
        raise top.line.error(
            "expected two ids and any value, as in the rows below. If this is a title, put "
            "a header under it or # before it."
        )
    if given or not columns.headed:
        return columns, side
    if len(columns.names) < 2:
        raise top.line.error("expected two columns of ids. Give each of them a name.")
    return columns, _side(columns, graph)


def in_doubt(columns: Columns, doubt: str, choice: str, otherwise: str) -> InputError:
    """`choice` has {} for the option that settles it. `otherwise` is for a file with none."""
    option = columns.sheet.how.fields_option
    advice = choice.replace("{}", option) if option else otherwise
    return columns.top.line.error(f"{doubt}. {advice}.")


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


def _heads_counts(columns: Columns) -> bool:
    """Whether the first row is the header that pandas puts over a groupby's sizes."""
    top, *below = columns.sample
    names, ids = top.fields[:2], {id_ for row in below for id_ in row.fields[:2]}
    if top.fields[2:] != ["0"] or any(map(looks_numeric, names)) or not ids.isdisjoint(names):
        return False
    if _is_named(names) or all(map(looks_numeric, ids)):
        return bool(below)
    if columns.sheet.how.fields or any(row.cell(2) == "0" for row in below):
        return False
    raise in_doubt(
        columns,
        "this could be a header, or a row with the value 0",
        f"For a header, give {{}} '{','.join(names)},3'. For a row, give {{}} 1,2,3",
        "Begin the file with the header from,to,weight",
    )


def _heads_pairs(top: Row, below: Sequence[Row], *, placed: bool) -> bool:
    """Of two lines that could each be the header, the first is a title, unless its names tell."""
    if _heads_grid(top, below):
        return True
    if not _heads_list(top, below, placed):
        return False
    at = next((at for at, row in enumerate(below) if len(row.fields) >= len(below[-1].fields)), 0)
    if _is_named(top.fields) or not (below and _heads_list(below[at], below[at + 1 :], placed)):
        return True
    return any(map(role, top.fields)) and not _is_named(below[at].fields)


def _is_title(row: Row, below: Sequence[Row]) -> bool:
    """Among spaces, its words pass for fields. With a number, it must have more than the rows."""
    numbers = [*map(looks_numeric, row.fields[:3])]
    longer = bool(below) and len(row.fields) > len(below[-1].fields)
    return not any(numbers) or (longer and not all(numbers[:2]))


def _heads_grid(top: Row, below: Sequence[Row]) -> bool:
    names = top.fields[1:]
    if len(names) < 2 or not _is_corner(top.cell(0)) or any(map(role, names)):
        return False
    return {row.cell(0) for row in below} == set(names) or len(names) >= WIDE - 1


def _is_named(fields: list[str]) -> bool:
    return {"first", "second"} <= set(map(likely_role, fields))


def _heads_list(top: Row, below: Sequence[Row], placed: bool) -> bool:
    """Where the user has `placed` the ids, the third column need not be a value."""
    if len(fields := top.fields) < 2 or any(map(looks_numeric, fields[:3])):
        return False
    ids = {name for row in below if row.fields != fields for name in row.fields[:2]}
    familiar = not ids.isdisjoint(fields[:2])
    if len(fields) == 2 or (placed and not any(is_numeric(below, k) for k in range(len(fields)))):
        numbered = bool(ids) and all(map(looks_numeric, ids))
        named = _is_named(fields) or all(map(names_an_id, fields[:2]))
        return not familiar and (named or numbered)
    if any(map(role, fields[2:])):
        return True
    # A first row with a bad value must not pass for a header.
    lacking = is_value(fields[2]) or fields[2].lower() in ("none", "-")
    return not (familiar or lacking or is_data(top, below))


def _is_corner(corner: str) -> bool:
    return corner.lower() in ("", "id", "name") or likely_role(corner) in ("first", "second")


def _side(found: Columns, graph: bool) -> Side | None:
    """None for a list."""
    top, below, (side, *columns) = found.top, found.sample, found.each
    square = set(side.cells) == set(top.fields[1:])
    if len(columns) < 2 or not below or any(column.role for column in columns):
        return None
    labels = (column.is_text or column.is_named_id or column.holds_dates for column in columns)
    if not square and any(labels):
        return None
    known, once = _is_corner(top.cell(0)), len(set(side.cells)) == len(side.cells)
    times = any(column.holds_unix_times for column in columns)
    if not (square or (once and not times)) or _is_named(top.fields):
        return None
    gaps = [any(map(is_missing, column.cells)) for column in columns]
    # Alike columns could be on one scale of ratings.
    lows, highs = ([end(c.numbers) for c in columns if c.numbers] for end in (min, max))
    alike = len(lows) == len(columns) and len(below) > 2
    alike = alike and max(lows) < min(highs) and max(highs) <= 2 * min(highs)
    wide = known and len(columns) >= WIDE - 1
    # A full table beside row numbers, whose columns are on different scales, may be a saved frame.
    sparse = any(gaps) or sum(0 in column.numbers for column in columns) > len(columns) / 2
    frame = wide and not (side.name or alike or sparse) and side.rises
    if square or (wide and not frame) or gaps[0] or (known and any(gaps[2:])):
        return "second" if side.likely_role == "second" and not (graph or square) else "first"
    if frame or (not graph and (alike or any(gaps)) and not columns[-1].likely_role):
        raise in_doubt(
            found,
            "this could be a list of pairs, or a grid with an id over each column",
            f"For a list, give {{}} {'2,3,4' if frame else '1,2,3'}. For a grid, give {{}} "
            "rows,columns, or columns,rows if the second ids are down the side",
            "Give a list a header such as user,item,rating",
        )
    return None
