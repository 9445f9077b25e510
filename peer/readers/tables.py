"""Delimited text: fields, numbers, and tables of values or of observations."""

import csv
import re
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np

from peer.arrays import Floats
from peer.errors import InputError
from peer.readers.text import Line, lines, looks_numeric, read_text

_THOUSANDS = re.compile(r"[-+−]?[1-9][0-9]{0,2}[,.][0-9]{3}")
_TIGHT_COMMENT = re.compile(r"^[ \t]*([#%][^\s#%].*)", re.MULTILINE)
_ID_HEADINGS = ("", "id", "node", "name")
_FLOATED = re.compile(r"(0|[1-9][0-9]{0,15})\.0+|[0-9]\.[0-9]{6,}e\+[01][0-9]")
_QUOTED = re.compile(r'"[^"]*"')


def find_delimiter(line: Line) -> str | None:
    """None stands for runs of white space."""
    bare = _QUOTED.sub("", line.text)
    return next((mark for mark in ("\t", "::", ";", "|", ",") if _parts(bare, mark)), None)


def _parts(text: str, mark: str) -> bool:
    # An IPv6 address is an id with :: in it, beside some other delimiter.
    return mark in text and not (
        mark == "::" and re.search(r"[;|, ].*::|::[^:]*[;|, ][^:]*$", text)
    )


def split_fields(line: Line, delimiter: str | None) -> list[str]:
    if '"' not in line.text or delimiter == "::":
        fields = [field.strip() for field in line.text.split(delimiter)]
    else:
        text = line.text if delimiter else line.text.replace("\t", " ")
        try:
            (row,) = csv.reader(
                [text], delimiter=delimiter or " ", skipinitialspace=True, strict=True
            )
        except csv.Error:
            raise line.error("its quotes do not pair up. Keep each row on one line.") from None
        fields = [field.strip() for field in row]
    while fields and not fields[-1]:
        fields.pop()
    return ["", *fields] if line.tabbed and delimiter == "\t" else fields


def parse_numbers(rows: Sequence[tuple[Line, Sequence[str]]], delimiter: str | None) -> Floats:
    """Rows of fields of one length as numbers, with decimal commas where those are certain."""
    marked = [(line, f) for line, fields in rows for f in fields if "," in f or "." in f]
    with_comma = [(line, field) for line, field in marked if "," in field]
    comma = bool(with_comma) and delimiter in ("\t", ";", "|", "::")
    if comma and len(with_comma) < len(marked):
        line, field = next((line, field) for line, field in marked if "," not in field)
        raise line.error(
            f"{field[:40]!r} has a point, but {with_comma[0][1][:40]!r} has a comma. "
            "Mark decimals in one way, and leave thousands unmarked."
        )
    if comma and delimiter != ";" and all(_THOUSANDS.fullmatch(field) for _, field in with_comma):
        line, field = with_comma[0]
        raise line.error(
            f"the comma in {field[:40]!r} could mark decimals or thousands. "
            "Write decimals with a point, and leave thousands unmarked."
        )
    return np.array([[line.value(f, decimal_comma=comma) for f in fields] for line, fields in rows])


def plain_ids(ids: list[str]) -> list[str]:
    """A column of whole numbers that went through floats, 1.0 or 1.0e+00, gets its ids back."""
    if not all(map(_FLOATED.fullmatch, ids)):
        return ids
    numbers = [Decimal(id_) for id_ in ids]
    if len(set(numbers)) < len(ids) or any(n != n.to_integral_value() for n in numbers):
        return ids
    return [str(int(number)) for number in numbers]


def check_comments(text: str, first: Line, delimiter: str | None) -> None:
    """A spreadsheet does not quote an id such as #4, and its row must not just vanish."""
    if "#" not in text and "%" not in text:
        return
    width = len(split_fields(first, delimiter))
    for match in _TIGHT_COMMENT.finditer(text):
        fields = match[1].split(delimiter)
        if len(fields) == width:
            line = Line(first.path, text.count("\n", 0, match.start()) + 1, match[1])
            if line.number > first.number or looks_numeric(fields[-1].strip()):
                raise line.error(
                    "this could be a row or a comment. Put its first field in quotes if it "
                    f"is a row, or a space after the {match[1][0]} if it is a comment."
                )


@dataclass(frozen=True)
class Sheet:
    """A file's rows, below any title. Whether the first is a header is for the reader to say."""

    path: Path
    delimiter: str | None
    rows: list[tuple[Line, list[str]]]
    title: Line | None

    @classmethod
    def read(cls, path: Path) -> Self:
        text = read_text(path, has_names=True)
        found = list(lines(text, path))
        if not found:
            raise InputError(f"{path} is empty. Check that it is the right file.")
        delimiter = find_delimiter(found[len(found) // 2])
        rows = [(line, split_fields(line, delimiter)) for line in found]
        # A title is a lone cell above a header. Above anything else it may be a broken row.
        first = next((k for k, (_, fields) in enumerate(rows) if len(fields) > 1), 0)
        if not any(map(looks_numeric, rows[first][1])) or not rows[first][1][0]:
            del rows[:first]
        check_comments(text, rows[0][0], delimiter)
        return cls(path, delimiter, rows, found[0] if len(rows) < len(found) else None)

    def check_width(self) -> None:
        first, width = self.rows[0][0], len(self.rows[0][1])
        for line, fields in self.rows:
            if len(fields) != width:
                raise line.error(
                    f"found {len(fields)} fields, but line {first.number} has {width}. "
                    "Fill in every value, and write decimals with a point."
                )


def split_names(text: str) -> list[str]:
    """A list on the command line, with commas and quotes as in CSV."""
    return [name.strip() for name in next(csv.reader([" ".join(text.splitlines())]), [])] or [""]


class ValueTable(NamedTuple):
    header: list[str] | None  # the names of the columns of values
    ids: list[str]
    values: Floats
    lines: list[Line]


def read_values(path: Path) -> tuple[list[str], Floats]:
    """Read rows of an id and one or more values."""
    table = read_value_table(path)
    return table.ids, table.values


def read_value_table(path: Path) -> ValueTable:
    sheet = Sheet.read(path)
    sheet.check_width()
    first = sheet.rows[0][1]
    # A first row that merely lacks its value must not pass for a header.
    words = not any(map(looks_numeric, first)) and first[-1].lower() not in ("na", "n/a", "null")
    header = words or first[0].lower() in _ID_HEADINGS
    rows = sheet.rows[header:]
    if not rows or len(first) < 2:
        raise InputError(f"{path} holds no values. Each row needs an id and at least one number.")
    seen: dict[str, Line] = {}
    for line, fields in rows:
        if not fields[0]:
            raise line.error("the id is missing.")
        if (earlier := seen.setdefault(fields[0], line)) is not line:
            raise line.error(f"{fields[0][:40]!r} is already on line {earlier.number}. Keep one.")
    values = parse_numbers([(line, f[1:]) for line, f in rows], sheet.delimiter)
    names = first[1:] if header else None
    return ValueTable(names, plain_ids(list(seen)), values, list(seen.values()))


def read_observations(path: Path) -> tuple[list[str], Floats]:
    """Read a table of numbers under a header of column names."""
    sheet = Sheet.read(path)
    (line, names), *rows = sheet.rows
    if all(map(looks_numeric, names)) or not rows:
        raise line.error(
            "expected a header of column names, with rows of numbers below it. "
            "If the first name begins with # or %, put it in quotes: those mark comments."
        )
    if "" in names or len(set(names)) < len(names):
        raise line.error("every column needs a name of its own. Remove any column of row numbers.")
    sheet.check_width()
    return names, parse_numbers(rows, sheet.delimiter)
