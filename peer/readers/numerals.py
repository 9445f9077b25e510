"""Numbers as people write them, and the ways of writing that there is none."""

import math
import re
from collections.abc import Iterable
from itertools import filterfalse, product
from typing import NamedTuple

from peer.errors import InputError
from peer.readers.decoding import SPREADSHEET_ERRORS, Origin
from peer.readers.options import PLAIN, Reading

# An id is missing only in just these spellings, since Nan and Na are names.
MISSING = ("", "NA", "NaN", "nan", "N/A", "n/a", "null", "NULL", "?", "#N/A", "<NA>", "\\N")
BOOLEANS = {"true": 1.0, "false": 0.0}

_MISSING_NUMBER = {*map(str.lower, MISSING), "-nan", "+nan"}
_NUMBER = re.compile(r"[-+]?([0-9]++\.?[0-9]*+|\.[0-9]+)([eE][-+]?[0-9]+)?")
# Fortran's exponent, the minus sign of word processors, and full-width forms.
_SPELLINGS = str.maketrans("Dd−０１２３４５６７８９．－＋", "ee-0123456789.-+")
_COULD_BE_THOUSANDS = re.compile(r"[-+]?[1-9][0-9]{0,2}[,.][0-9]{3}")
_GROUPED = {
    (mark, group): re.compile(rf"[-+]?[1-9][0-9]{{0,2}}([{group}][0-9]{{3}})+([{mark}][0-9]*)?")
    for mark, group in product(".,", "., '’\u00a0\u202f")
    if mark != group
}
_DATE = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}.*|[0-9]{1,2}[./][0-9]{1,2}[./][0-9]{2,4}.*")
_MARKS = {"point": ".", "comma": ","}
_NAMES = {mark: name for name, mark in _MARKS.items()}


def is_missing(field: str) -> bool:
    return field.lower() in _MISSING_NUMBER


def is_boolean(cells: Iterable[str]) -> bool:
    """As far as the first that is not missing tells."""
    return next(filterfalse(is_missing, cells), "").lower() in BOOLEANS


def is_date(field: str) -> bool:
    return bool(_DATE.fullmatch(field))


def looks_numeric(field: str) -> bool:
    """Whether `field` was meant as a number, even a bad one: if so, it is never a header."""
    numeric = _NUMBER.match(field.translate(_SPELLINGS).replace(",", "."))
    return bool(numeric) or field.lower().lstrip("+-") in ("nan", "inf", "infinity")


def rough_value(field: str) -> float | None:
    """For telling what a column holds. It takes any comma for a decimal mark."""
    spelling = field.translate(_SPELLINGS).replace(",", ".")
    return float(spelling) if _NUMBER.fullmatch(spelling) else BOOLEANS.get(field.lower())


def is_value(field: str) -> bool:
    """Whether it can stand in a column of numbers."""
    return is_missing(field) or rough_value(field) is not None


class NotANumber(Exception):
    """Its text says why. Whoever catches it knows the place."""

    def advised(self, advice: str) -> str:
        """With `advice` if the cell holds mere text."""
        return f"{self} {advice}" if str(self).endswith("is not a number.") else str(self)


class UnclearMark(InputError):
    """A file's numbers do not settle its decimal mark."""


class _Seen(NamedTuple):
    field: str
    line: int
    column: str


class Numerals:
    """Reads the numbers of one file, all of which must mark their decimals in one way."""

    def __init__(self, origin: Origin, delimiter: str | None, how: Reading = PLAIN) -> None:
        self._origin, self._delimiter, self._option = origin, delimiter, how.decimal_option
        self._given = _MARKS[how.decimal] if how.decimal else None
        self._commas_allowed = delimiter in ("\t", ";", "|", "::")
        self._first: dict[str, _Seen] = {}  # with each mark
        self._certain: set[str] = set()  # the marks that were seen where no thousands could be
        # Columns with a whole number, and with one like 1.100. No program writes both as decimals.
        self._whole: set[str] = set()
        self._padded: dict[str, _Seen] = {}

    @property
    def mark(self) -> str | None:
        """The decimal mark, once there is no doubt of it."""
        if self._given or not self._commas_allowed:
            return self._given or "."
        return next(iter(self._certain), None)

    def value(self, field: str, line: int, column: str) -> float:
        """NaN if it is missing."""
        if is_missing(field) or field.lower() in BOOLEANS:
            return BOOLEANS.get(field.lower(), math.nan)
        spelling = field.translate(_SPELLINGS)
        if self._given:
            return self._with_given_mark(field, spelling, self._given)
        number = spelling.replace(",", ".") if self._commas_allowed else spelling
        if not _NUMBER.fullmatch(number):
            raise self._not_a_number(field)
        if not self._commas_allowed:
            return _finite(number)
        if mark := "," if "," in spelling else "." if "." in spelling else None:
            self._note(mark, spelling, _Seen(field, line, column))
        else:
            self._whole.add(column)
        return _finite(number)

    def check(self) -> None:
        """At the end of the file: raise if its marks could stand for thousands."""
        for mark in self._first.keys() - self._certain:
            # Those who part fields with ; mostly write decimals with a comma.
            if (mark == ".") == (self._delimiter == ";"):
                raise self._in_doubt(mark, self._first[mark])
            if mark == "." and (mixed := self._whole & self._padded.keys()):
                raise self._in_doubt(mark, self._padded[min(mixed)])

    def _note(self, mark: str, spelling: str, seen: _Seen) -> None:
        self._first.setdefault(mark, seen)
        if len(self._first) > 1:
            point, comma = self._first["."], self._first[","]
            raise self._unclear(
                point,
                f"{point.field[:40]!r} has a point, but {comma.field[:40]!r} has a comma. "
                f"Mark decimals in one way, and leave thousands unmarked{self._or_option()}.",
            )
        if not _COULD_BE_THOUSANDS.fullmatch(spelling):
            self._certain.add(mark)
        elif spelling.endswith("0"):
            self._padded.setdefault(seen.column, seen)

    def _with_given_mark(self, field: str, spelling: str, mark: str) -> float:
        for group in set(spelling):
            if (grouped := _GROUPED.get((mark, group))) and grouped.fullmatch(spelling):
                spelling = spelling.replace(group, "")
        number = spelling.replace(",", ".") if mark == "," else spelling
        if _NUMBER.fullmatch(number) and not (mark == "," and "." in spelling):
            return _finite(number)
        if rough_value(field) is None:
            raise self._not_a_number(field)
        raise NotANumber(f"{field[:40]!r} does not fit {self._option} {_NAMES[mark]}. Correct it.")

    def _in_doubt(self, mark: str, seen: _Seen) -> InputError:
        option, name, other = self._option, _NAMES[mark], "comma" if mark == "." else "point"
        advice = "Leave thousands unmarked, and write some decimal with two places, or four"
        if option:
            advice = f"For decimals give {option} {name}, and for thousands {option} {other}"
        problem = f"the {name} in {seen.field[:40]!r} could mark decimals or thousands"
        return self._unclear(seen, f"{problem}. {advice}.")

    def _unclear(self, seen: _Seen, problem: str) -> UnclearMark:
        return UnclearMark(f"{self._origin.at(seen.line, seen.column)}: {problem}")

    def _not_a_number(self, field: str) -> NotANumber:
        if field.lower().lstrip("+-") in ("inf", "infinity"):
            return NotANumber("a value is infinity. Every value must be a finite number.")
        if field.upper().startswith(SPREADSHEET_ERRORS):
            return NotANumber(f"{field[:10]} is a spreadsheet's error value. Correct that cell.")
        if not looks_numeric(field):
            return NotANumber(f"{field[:40]!r} is not a number.")
        grouped = "," in field or any(pattern.fullmatch(field) for pattern in _GROUPED.values())
        advice = f"Write numbers as 1234.5 or 1.2e3{self._or_option() if grouped else ''}"
        return NotANumber(f"{field[:40]!r} is not a number. {advice}.")

    def _or_option(self) -> str:
        if self._given or not self._option:
            return ""
        return f", or give the decimal mark with {self._option} point or {self._option} comma"


def _finite(number: str) -> float:
    if math.isinf(value := float(number)):
        raise NotANumber(f"{number[:40]} overflows a double. Rescale the input.")
    return value
