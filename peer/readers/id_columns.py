"""Columns of ids: nodes, accounts, users and items."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from decimal import Decimal
from itertools import filterfalse

from peer.readers.decoding import SPREADSHEET_ERRORS
from peer.readers.numbered import Numbered
from peer.readers.numerals import MISSING
from peer.readers.sheets import Categories, Table, missing_value

_FLOATED = re.compile(r"(0|[1-9][0-9]{0,15})\.0+|[0-9]\.[0-9]{6,}e\+[01][0-9]")
_ROUND = re.compile(r"[1-9](\.[0-9]{1,4})?e\+(0[5-9]|1[0-5])")  # how R writes 100000
_COUNTRY = re.compile(r"[A-Z]{2}")
_MISSING = frozenset(MISSING)
_MOST_LOOKED_UP = 20


def in_order(ids: Iterable[str]) -> list[str]:
    """Numbers by size, then the rest. The order of a file would tell who rated what first."""
    distinct = set(ids)
    numbers = sorted(filter(str.isdecimal, distinct))
    return sorted(numbers, key=len) + sorted(distinct.difference(numbers))


def ordered(first: Sequence[str], second: Sequence[str] | None = None) -> Sequence[str]:
    """`in_order` for the distinct ids of one or two columns."""
    second = first if second is None else second
    if isinstance(first, Numbered) and isinstance(second, Numbered):
        return first.union(second)
    return in_order([*first, *second])


def plain_ids(ids: Sequence[str]) -> Sequence[str]:
    """A column of whole numbers that went through floats, 1.0 or 1.0e+00, gets its ids back."""
    if not all(map(_FLOATED.fullmatch, ids)):
        return ids
    numbers = [Decimal(id_) for id_ in ids]
    if len(set(numbers)) < len(ids) or any(n != n.to_integral_value() for n in numbers):
        return ids
    return [str(int(number)) for number in numbers]


def checked_ids(table: Table, found: Categories, column: int) -> Categories:
    """`found` is that column of `table`. No id may be missing."""
    if found.numbered:
        return found
    sheet, levels = table.sheet, found.levels
    table.check_letters(found)
    marked = levels if "#" in (joined := "".join(levels)) else ()
    errors = [level for level in marked if level.startswith(SPREADSHEET_ERRORS)]
    for level in [*filter(_MISSING.__contains__, levels), *errors]:
        if level == "NA" and len(levels) > 2 and _are_countries(levels):
            continue
        for row in found.rows_of(level)[:_MOST_LOOKED_UP].tolist():
            if not level or not sheet.is_quoted(int(table.lines[row]), level):
                name = f" If {level} is a name, put it in quotes." * (level in _MISSING - {""})
                problem = f"{missing_value(level, 'an id')}. Fill it in, or remove the row.{name}"
                raise table.error(row, problem, column)
    if "e+" in joined and all(level.isdecimal() or _ROUND.fullmatch(level) for level in levels):
        return found.renamed([id_ if id_.isdecimal() else str(int(Decimal(id_))) for id_ in levels])
    return Categories(found.codes, plain_ids(levels))


def lookalikes(*columns: Sequence[str]) -> str | None:
    """An id that is also spelt with other characters, as é is with e and an accent."""
    texts = [ids for ids in columns if not isinstance(ids, Numbered)]
    accented = {id_ for ids in texts for id_ in filterfalse(str.isascii, ids)}
    forms: dict[str, str] = {}
    for id_ in sorted(accented):
        if forms.setdefault(unicodedata.normalize("NFC", id_), id_) != id_:
            return id_
    return None


def _are_countries(levels: Sequence[str]) -> bool:
    """Among such codes, NA is Namibia."""
    return all(map(_COUNTRY.fullmatch, levels))
