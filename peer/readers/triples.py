"""Rows of a receiver, two factors and perhaps a weight."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from peer.arrays import Floats, Indices
from peer.errors import InputError
from peer.readers.headings import role
from peer.readers.tables import Sheet, parse_numbers, plain_ids
from peer.readers.text import Line, looks_numeric
from peer.text import Say

_NAMES = ["receiver", "first", "second"]
_ADVICE = "Begin the file with the header receiver,first,second, and weight if there is one."


@dataclass(frozen=True)
class Triples:
    lines: list[Line]
    ids: list[tuple[str, ...]]  # the receiver, the first and the second
    weight: Floats

    def places(self, names: Sequence[str], fault: str) -> Indices:
        """Of each id among `names`. `fault` says what is wrong with any other."""
        place = {name: k for k, name in enumerate(names)}
        found = np.array([[place.get(id_, -1) for id_ in row] for row in self.ids], np.int64)
        for row, column in np.argwhere(found < 0)[:1]:
            header = f" If it is a header, write {','.join(_NAMES)}." * bool((found[0] < 0).all())
            raise self.lines[row].error(f"it names {self.ids[row][column][:40]!r}, {fault}{header}")
        return found


def read_triples(path: Path, say: Say) -> Triples:
    sheet = Sheet.read(path)
    sheet.check_width()
    (top, cells), *rows = sheet.rows
    columns = _named_columns(top, cells)
    if columns is None:
        if len(cells) not in (3, 4):
            raise top.error(
                f"expected a receiver, two factors and any weight, but found {len(cells)} fields. "
                + _ADVICE
            )
        columns = list(range(len(cells)))
        if _is_header(cells, [fields for _, fields in rows]):
            if any(role(cell) in ("value", "time") for cell in cells[:3]) or _is_time(cells[-1]):
                raise top.error(f"these columns are not those of a product. {_ADVICE}")
            say(f"line {top.number} of {path} was taken for a header")
        elif sheet.title:
            raise sheet.title.error(f"this could be a title or a broken row. {_ADVICE}")
        elif len(cells) == 4 and not any(map(looks_numeric, cells)):
            raise top.error(
                f"{cells[3][:40]!r} is not a number, and this is no known header. {_ADVICE}"
            )
        else:
            rows = sheet.rows
    if not rows:
        raise InputError(f"{path} has no rows below its header. Check that it is whole.")
    for line, fields in rows:
        if not all(fields[k] for k in columns[:3]):
            raise line.error("an id is missing. Fill it in, or remove the row.")
    weight = np.ones(len(rows))
    if len(columns) > 3:
        weight = parse_numbers([(ln, [f[columns[3]]]) for ln, f in rows], sheet.delimiter)[:, 0]
    ids = [_plain([fields[k] for _, fields in rows]) for k in columns[:3]]
    return Triples([line for line, _ in rows], list(zip(*ids, strict=True)), weight)


def _plain(column: list[str]) -> list[str]:
    distinct = list(dict.fromkeys(column))
    plain = dict(zip(distinct, plain_ids(distinct), strict=True))
    return [plain[id_] for id_ in column]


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
