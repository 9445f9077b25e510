"""Rows of a receiver, two factors and perhaps a weight."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from peer.arrays import Floats, Indices
from peer.readers.column_roles import role
from peer.readers.decoding import Line
from peer.readers.files import open_sheet
from peer.readers.headers import from_header
from peer.readers.id_columns import checked_ids
from peer.readers.numerals import looks_numeric
from peer.readers.options import PLAIN, Reading
from peer.readers.pairs import places_among
from peer.readers.sheets import Body, Categories, Table
from peer.text import Say

_NAMES = ["receiver", "first", "second"]
_ADVICE = "Begin the file with the header receiver,first,second, and weight if there is one."


@dataclass(frozen=True)
class Triples:
    table: Table
    ids: list[Categories]  # of the receiver, the first and the second
    weight: Floats

    def id_at(self, row: int, column: int) -> str:
        return self.ids[column].levels[int(self.ids[column].codes[row])]

    def places(self, names: Sequence[str], fault: str) -> Indices:
        """Of each id among `names`. `fault` says what is wrong with any other."""
        found = np.column_stack([places_among(ids.levels, names)[ids.codes] for ids in self.ids])
        for row, column in np.argwhere(found < 0)[:1]:
            header = f" If it is a header, write {','.join(_NAMES)}." * bool((found[0] < 0).all())
            name = self.id_at(row, column)
            raise self.table.error(row, f"it names {name[:40]!r}, {fault}{header}")
        return found


def read_triples(path: Path, say: Say, how: Reading = PLAIN) -> Triples:
    sheet = open_sheet(path, how)
    top, *below = from_header(sheet)
    line, cells = top
    for warning in sheet.check_comments(line):
        say(warning)
    columns, header = _named_columns(line, cells), True
    if columns is None:
        if len(cells) == 1 and below:
            raise line.error(f"this could be a title or a broken row. {_ADVICE}")
        if len(cells) not in (3, 4):
            raise line.error(
                f"expected a receiver, two factors and any weight, but found {len(cells)} fields. "
                + _ADVICE
            )
        columns = list(range(len(cells)))
        if header := sheet.has_header or _is_header(cells, [row.fields for row in below]):
            if any(role(cell) in ("value", "time") for cell in cells[:3]) or _is_time(cells[-1]):
                raise line.error(f"these columns are not those of a product. {_ADVICE}")
            say(f"{line.place} of {path} was taken for a header")
        elif (title := sheet.sample[0].line) is not line:
            raise title.error(f"this could be a title or a broken row. {_ADVICE}")
        elif len(cells) == 4 and not any(map(looks_numeric, cells)):
            raise line.error(
                f"{cells[3][:40]!r} is not a number, and this is no known header. {_ADVICE}"
            )
    body = Body.like(top, header=header)
    table = sheet.read(body, numbers=columns[3:], categories=columns[:3]).check_filled()
    ids = [checked_ids(table, found, columns[k]) for k, found in enumerate(table.categories)]
    return Triples(table, ids, table.complete()[:, 0] if columns[3:] else np.ones(len(table)))


def _named_columns(top: Line, cells: list[str]) -> list[int] | None:
    """Those of the ids and any weight, if a header names them. Names outrank places."""
    words = [re.sub(r"[\W_]|id$", "", cell.lower()) for cell in cells]
    if not set(_NAMES) <= set(words):
        if any(word in _NAMES and _NAMES.index(word) != k for k, word in enumerate(words)):
            raise top.error(f"it is not clear which column is which. {_ADVICE}")
        return None
    columns = [words.index(name) for name in _NAMES]
    rest = [k for k in range(len(cells)) if k not in columns]
    weights = [k for k in rest if role(cells[k]) == "value"]
    weights = weights or [k for k in rest if k > max(columns) and not _is_time(cells[k])]
    if len(weights) > 1 or any(words[k] in _NAMES for k in rest):
        raise top.error("it is not clear which column is which. Remove those that are not needed.")
    return columns + weights


def _is_time(cell: str) -> bool:
    return role(cell) == "time"


def _is_header(cells: list[str], rows: list[list[str]]) -> bool:
    """A first row with a bad weight must not pass for one."""
    ids = {id_ for fields in rows for id_ in fields[:3]}
    if any(map(looks_numeric, cells)) or not ids.isdisjoint(cells[:3]):
        return False
    named = role(cells[-1]) in ("value", "time") or cells[0].lower() == "receiver"
    return named or (bool(ids) and all(map(looks_numeric, ids)))
