"""Working out how a list of pairs is laid out, from its first lines."""

import re
from collections import Counter
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Self, TypeAlias

from peer.errors import InputError
from peer.readers.tables import check_comments, find_delimiter, split_fields
from peer.readers.text import Line, lines, looks_numeric

Row: TypeAlias = tuple[Line, list[str]]

# With fewer columns than this, a table of numbers is far more often a list than a matrix.
WIDE = 5

_SAMPLE, _MOST_TITLE_LINES = 200, 6
_WORDS = {
    "first": "source src from fromnode node1 sender rater truster trustor user customer cust u row",
    "second": "target dst dest destination to tonode node2 receiver rated ratee trustee item movie "
    "film product book v col column",
    "value": "rating ratings weight value score stars trust",
    "time": "timestamp time date datetime",
}
_ROLES = {word: kind for kind, words in _WORDS.items() for word in words.split()}
_MISSING = ("na", "n/a", "null", "none", "?", "-")
_SPACED_WITH_COMMA = re.compile(r"[^\s,]+ +[^\s,]+ +[-+]?[0-9]+(,[0-9]+)?( +[^\s,]+)*")


@dataclass(frozen=True)
class Layout:
    delimiter: str | None
    sample: list[Row]  # from the header, or else the first row
    header: bool
    grid: bool  # a table with ids along the top and down the side

    @classmethod
    def detect(cls, text: str, path: Path) -> Self:
        sample = list(islice(lines(text, path), _SAMPLE))
        if not sample:
            raise InputError(f"{path} is empty. Check that it is the right file.")
        delimiter = _delimiter(sample)
        rows = [(line, split_fields(line, delimiter)) for line in sample]
        at = _find_header(rows)
        rows = rows[at or 0 :]
        top, names = rows[0]
        short = at is None and len(rows) > 1 and len(names) < len(rows[1][1])
        if len(names) < 2 or (short and not looks_numeric(names[0])):
            raise top.error(
                "expected two ids and any value, as in the rows below. If this is a title, put "
                "a header under it or # before it."
            )
        check_comments(text, top, delimiter)
        return cls(delimiter, rows, at is not None, _is_grid(rows))

    @property
    def columns(self) -> tuple[int, int, int | None]:
        """Those of the first id, the second and any value. Names outrank places."""
        names = self.sample[0][1]
        roles = [role(name) if self.header else None for name in names]
        first, second = 0, 1
        if roles.count("first") == roles.count("second") == 1:
            first, second = roles.index("first"), roles.index("second")
        elif roles[:2] in (["second", None], [None, "first"]) and names[0]:
            first, second = 1, 0
        elif self.header and not names[0]:
            raise self.sample[0][0].error(
                "the first column has no name. Remove it if it holds row numbers, or name it."
            )
        if odd := [names[k] for k in (first, second) if roles[k] in ("value", "time")]:
            raise self.sample[0][0].error(f"expected two columns of ids, but one is {odd[0]!r}.")
        rest = [k for k in range(len(names)) if k not in (first, second)]
        named = [k for k in rest if roles[k] == "value"]
        unnamed = [k for k in rest if k > max(first, second) and roles[k] != "time"]
        return first, second, next(iter(named + unnamed), None)


def _delimiter(sample: list[Line]) -> str | None:
    later = sample[len(sample) // 2 :]
    (delimiter, _), *_ = Counter(map(find_delimiter, later)).most_common()
    commas = [line for line in later if "," in line.text]
    if commas and delimiter == "," and all(_SPACED_WITH_COMMA.fullmatch(x.text) for x in later):
        raise commas[0].error(
            "its comma could mark decimals or part two fields. Write decimals with a point, "
            "and quote ids that have spaces."
        )
    if delimiter == "\t" and any(" " in "".join(split_fields(x, "\t")[:2]) for x in later):
        # KONECT mixes tabs and spaces. An id with a space in it is not made of numbers.
        numbers = all(re.fullmatch(r"[-+.eE0-9 \t]+", line.text) for line in later)
        return None if numbers else delimiter
    return delimiter


def role(name: str) -> str | None:
    word = re.sub(r"[\W_]", "", name.lower())
    return _ROLES.get(word, _ROLES.get(word.removesuffix("id")))


def _find_header(rows: list[Row]) -> int | None:
    """Its place, if there is one. Whatever is above it is a title."""
    width = len(rows[-1][1])
    found = None
    for at, (_, fields) in enumerate(rows[:_MOST_TITLE_LINES]):
        if _is_grid(rows[at:]):
            return at
        if len(fields) >= max(width, 2) and any(map(looks_numeric, fields[:3])):
            if len(fields) == width or all(map(looks_numeric, fields[:2])):
                break
        elif len(fields) > 1 and all(map(looks_numeric, fields)):
            break
        elif len(fields) >= max(width, 2) and _is_header(fields, rows[at + 1 :]):
            # Below a header that names its columns, a line of words is a bad row.
            if found is not None and any(map(role, rows[found][1])) and not _is_named(fields):
                break
            found = at
            if _is_named(fields):
                break
    return found


def _is_named(fields: list[str]) -> bool:
    return {"first", "second"} <= set(map(role, fields))


def _is_header(fields: list[str], below: list[Row]) -> bool:
    ids = {name for _, row in below if row != fields for name in row[:2]}
    familiar = not ids.isdisjoint(fields[:2])
    if len(fields) == 2:
        return not familiar and (_is_named(fields) or (bool(ids) and all(map(looks_numeric, ids))))
    # A first row with a bad value must not pass for a header.
    return any(map(role, fields[2:])) or not (familiar or fields[2].lower() in _MISSING)


def _is_grid(rows: list[Row]) -> bool:
    corner, *names = rows[0][1]
    if len(names) < 2 or any(map(role, names)) or not (corner in ("", "id") or role(corner)):
        return False
    square = {fields[0] for _, fields in rows[1:]} == set(names)
    return square or len(names) >= WIDE - 1
