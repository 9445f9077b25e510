"""Tables of ids: nodes' values, a product's triples, who holds what, and a catalogue."""

import re
from collections.abc import Sequence
from dataclasses import replace
from decimal import Decimal
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from peer.arrays import Floats
from peer.errors import InputError
from peer.id_lists import in_order
from peer.ids import parse_peer, parse_run
from peer.readers.column_roles import Column, role
from peer.readers.decoding import SPREADSHEET_ERRORS, Text
from peer.readers.delimited import Delimited, find_delimiter, split_fields
from peer.readers.files import open_file, open_sheet
from peer.readers.headers import Columns
from peer.readers.numerals import MISSING, is_value, looks_numeric
from peer.readers.options import PLAIN, Reading
from peer.readers.sheets import Categories, Row, Sheet, Table, is_total, missing_value
from peer.text import Say, listed, silent, spelt

_ID_HEADINGS = ("id", "node", "name")
_TOTAL = re.compile(
    r"(grand |sub ?)?totals?|sum|summe|gesamt(summe)?|totaal|totale|total général", re.IGNORECASE
)
_TRIPLE = ["receiver", "first", "second"]
_ADD_HEADER = "Begin the file with the header receiver,first,second, and weight if there is one."
_MOST_ROWS = 2 * 10**6  # so that a peer's part of the outline fits a frame
_ITEM_HEADING = re.compile(r"(item|movie|film|product|book)[ _-]?(id|s)?|id", re.IGNORECASE)
_PEER_HEADING = re.compile(r"(peer|owner|holder)[ _-]?(id)?", re.IGNORECASE)
_FLOATED = re.compile(r"(0|[1-9][0-9]{0,15})\.0+|[0-9]\.[0-9]{6,}e\+[01][0-9]")
_ROUND = re.compile(r"[1-9](\.[0-9]{1,4})?e\+(0[5-9]|1[0-5])")  # how R writes 100000
_COUNTRY = re.compile(r"[A-Z]{2}")
_MISSING = frozenset(MISSING)
_MOST_LOOKED_UP = 20


class Values(NamedTuple):
    ids: list[str]
    values: Floats
    table: Table


def read_values(
    path: Path, say: Say = silent, how: Reading = PLAIN, wanted: Sequence[str] = ()
) -> Values:
    """`wanted` names the columns of values. Otherwise all count but those that hold only text."""
    columns = Columns.detect(sheet := open_sheet(path, how), _heads_values)
    if len(columns.top.fields) < 2 or not columns.sample:
        raise InputError(f"{path} holds no values. Each row needs an id and at least one number.")
    body = replace(columns.body, advice="Correct it, or remove its column.")
    of_id, advice = _id_column(columns), f"The network needs: {', '.join(wanted)}."
    numeric = [columns.find(name, advice) for name in wanted] or _value_columns(columns, of_id)
    if len(numeric) + 1 < len(columns.names) or (columns.has_row_names and numeric[1:]):
        names = listed([*map(body.name, numeric)])
        say(f"{path}: took {body.name(of_id)} for the id, and {names} for the values")

    table = sheet.read(body, numbers=numeric, categories=[of_id])
    for warning in columns.warnings:
        say(warning)
    (found,) = ids_of(table, [of_id])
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


def _heads_values(top: Row, below: Sequence[Row]) -> bool:
    """A first row that merely lacks its value must not pass for a header."""
    last = top.cell(top.width - 1)
    words = not any(map(looks_numeric, top.fields)) and not (last and is_value(last))
    return words or top.cell(0).lower() in ("", *_ID_HEADINGS)


def _value_columns(columns: Columns, of_id: int) -> list[int]:
    others = [k for k in range(columns.has_row_names, len(columns.top.fields)) if k != of_id]
    if not others:
        raise columns.top.line.error(
            f"beside the ids in {columns.body.name(of_id)} there are only the rows' names. "
            "Give the column of values a heading, or add one."
        )
    usable = [k for k in others if not columns.is_text(k) and columns.kind(k) != "empty"]
    return usable if columns.headed and usable else others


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


class Triples(NamedTuple):
    table: Table
    ids: list[Categories]  # of the receiver, the first and the second
    weight: Floats

    def id_at(self, row: int, column: int) -> str:
        return self.ids[column].levels[int(self.ids[column].codes[row])]


def read_triples(path: Path, say: Say, how: Reading = PLAIN) -> Triples:
    columns = Columns.detect(open_sheet(path, how), _heads_triples)
    places = _named_places(columns.top) or _usual_places(columns, say)
    table = columns.sheet.read(columns.body, numbers=places[3:], categories=places[:3])
    for warning in columns.warnings:
        say(warning)
    ids = ids_of(table, places[:3])
    return Triples(table, ids, table.complete()[:, 0] if places[3:] else np.ones(len(table)))


def _heads_triples(top: Row, below: Sequence[Row]) -> bool:
    """A first row with a bad weight must not pass for a header."""
    cells, ids = top.fields, {id_ for row in below for id_ in row.fields[:3]}
    if {*_TRIPLE} <= {*map(_word, cells)}:
        return True
    if not cells or any(map(looks_numeric, cells)) or not ids.isdisjoint(cells[:3]):
        return False
    named = role(cells[-1]) in ("value", "time") or cells[0].lower() == "receiver"
    return named or (bool(ids) and all(map(looks_numeric, ids)))


def _usual_places(columns: Columns, say: Say) -> list[int]:
    line, cells, _ = columns.top
    if len(cells) == 1 and columns.sheet.sample[1:]:
        problem = "this could be a title or a broken row"
    elif len(cells) not in (3, 4):
        problem = f"expected a receiver, two factors and any weight, but found {len(cells)} fields"
    elif {"value", "time"} & {*map(role, columns.names[:3])} or "time" in map(role, columns.names):
        problem = "these columns are not those of a product"
    elif not columns.headed and len(cells) == 4 and not any(map(looks_numeric, cells)):
        problem = f"{cells[3][:40]!r} is not a number, and this is no known header"
    else:
        if columns.headed:
            say(f"{line.place} of {line.origin.path} was taken for a header")
        return list(range(len(cells)))
    raise line.error(f"{problem}. {_ADD_HEADER}")


def _named_places(top: Row) -> list[int]:
    """Those of the ids and any weight, if a header names them. Names outrank places."""
    words, roles = [*map(_word, top.fields)], [*map(role, top.fields)]
    unclear = "it is not clear which column is which"
    if not {*_TRIPLE} <= {*words}:
        if any(word in _TRIPLE and _TRIPLE.index(word) != k for k, word in enumerate(words)):
            raise top.line.error(f"{unclear}. {_ADD_HEADER}")
        return []
    places = [words.index(name) for name in _TRIPLE]
    rest = [k for k in range(len(words)) if k not in places]
    weights = [k for k in rest if roles[k] == "value"]
    weights = weights or [k for k in rest if k > max(places) and roles[k] != "time"]
    if len(weights) > 1 or any(words[k] in _TRIPLE for k in rest):
        raise top.line.error(f"{unclear}. Remove those that are not needed.")
    return places + weights


def _word(heading: str) -> str:
    return re.sub(r"[\W_]|id$", "", heading.lower())


def read_owners(path: Path, *, rows: bool) -> dict[str, int]:
    """Each id's peer. The ids of `rows` are numbers, and may be runs such as 1-6."""
    columns = Columns.detect(open_sheet(path, PLAIN), _heads_owners)
    named = [k for k, name in enumerate(columns.names) if _PEER_HEADING.fullmatch(name)]
    of_peer = named[0] if named else 1
    if of_peer > 1:
        raise columns.top.line.error("found over two columns. Put the id and `peer` first.")
    most, of_id = max(columns.top.width if named else 2, 2), 1 - of_peer
    body = replace(columns.body, widths=range(2, most + 1), expected="an id and its `peer`")
    table = columns.sheet.read(body, numbers=[of_peer], categories=[of_id])
    (ids,), owner = ids_of(table, [of_id]), dict[str, int]()
    for row, number in enumerate(map(spelt, table.complete()[:, 0].tolist())):
        if (peer := parse_peer(number)) is None:
            raise table.error(row, f"{number!r} is not a peer's id. Number peers from 1.")
        name = ids.levels[ids.codes[row]]
        if rows and not (run := parse_run(name, dash=" ?[-–] ?")):
            raise table.error(row, f"{name[:40]!r} is not a row, or a run of rows such as 1-6.")
        if rows and run[-1] > _MOST_ROWS:
            raise table.error(row, f"row {run[-1]:,} is past the limit of {_MOST_ROWS:,} rows.")
        for id_ in map(str, run) if rows else [name]:
            if id_ in owner:
                raise table.error(row, f"{id_[:40]!r} is listed twice. Give it to one peer.")
            owner[id_] = peer
    return owner


def _heads_owners(top: Row, below: Sequence[Row]) -> bool:
    return any(map(_PEER_HEADING.fullmatch, top.fields)) or not any(map(looks_numeric, top.fields))


def read_items(path: Path, say: Say) -> list[str]:
    """The column that a header names, or else the first. Spaces never separate columns."""
    source = open_file(path, PLAIN)
    if isinstance(source, Text):
        source = Delimited(source, PLAIN, _item_delimiter(source))
    if not isinstance(source, Sheet):
        raise InputError(f"{path} is an array, and not a list of items. Put an id on each line.")
    rows, column = list(source.rows()), 0
    for skip, (line, names, _) in enumerate(rows[:4], start=1):
        headings = [k for k, name in enumerate(names) if _ITEM_HEADING.fullmatch(name)]
        if headings or source.has_header:
            say(f"{path}: took {line.place} for the header")
            column = max(headings, key=lambda k: names[k].lower().endswith("id"), default=0)
            rows = rows[skip:]
            break
    for row in rows:
        if not row.cell(column):
            raise row.line.error("the id is missing. Fill it in, or remove the row.")
        source.origin.check_letters(row.cell(column), row.line.number)
    ids = [row.cell(column) for row in rows]
    if not ids:
        raise InputError(f"{path} lists no items. Put an item's id on each line.")
    return in_order(plain_ids(list(dict.fromkeys(ids))))


def _item_delimiter(text: Text) -> str:
    """That of the header, or else of the first line. One column is cut at what no text has."""
    cuts = [(line, find_delimiter(line) or "\0") for line in islice(text.lines(), 4)]
    headers = (
        cut for line, cut in cuts if any(map(_ITEM_HEADING.fullmatch, split_fields(line, cut)))
    )
    return next(headers, cuts[0][1] if cuts else "\0")


def plain_ids(ids: Sequence[str]) -> Sequence[str]:
    """A column of whole numbers that went through floats, 1.0 or 1.0e+00, gets its ids back."""
    if not all(map(_FLOATED.fullmatch, ids)):
        return ids
    numbers = [Decimal(id_) for id_ in ids]
    if len(set(numbers)) < len(ids) or any(n != n.to_integral_value() for n in numbers):
        return ids
    return [str(int(number)) for number in numbers]


def ids_of(table: Table, columns: Sequence[int]) -> list[Categories]:
    """Those `columns` were the first to be read as categories. No id in them may be missing."""
    return [_checked(table, table.categories[at], k) for at, k in enumerate(columns)]


def _checked(table: Table, found: Categories, column: int) -> Categories:
    if found.numbered:
        return found
    sheet, levels = table.sheet, found.levels
    marked = levels if "#" in (joined := "".join(levels)) else ()
    errors = [level for level in marked if level.startswith(SPREADSHEET_ERRORS)]
    for level in [*filter(_MISSING.__contains__, levels), *errors]:
        if level == "NA" and len(levels) > 2 and all(map(_COUNTRY.fullmatch, levels)):
            continue  # it is Namibia
        for row in found.rows_of(level)[:_MOST_LOOKED_UP].tolist():
            if not level or not _is_quoted(sheet, int(table.lines[row]), level):
                name = f" If {level} is a name, put it in quotes." * (level in _MISSING - {""})
                problem = f"{missing_value(level, 'an id')}. Fill it in, or remove the row.{name}"
                raise table.error(row, problem, column)
    if "e+" in joined and all(level.isdecimal() or _ROUND.fullmatch(level) for level in levels):
        return found.renamed([id_ if id_.isdecimal() else str(int(Decimal(id_))) for id_ in levels])
    return Categories(found.codes, plain_ids(levels))


def _is_quoted(sheet: Sheet, number: int, cell: str) -> bool:
    if sheet.has_nulls:
        return True
    line, fields, _ = sheet.row(number)
    return line.text.count(f'"{cell}"') >= fields.count(cell)
