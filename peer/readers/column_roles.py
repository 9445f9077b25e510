"""What a column of a list of pairs holds, as far as its heading and first cells tell."""

import re
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

from peer.readers.numerals import is_date, is_missing, looks_numeric, rough_value


def _by_word(words: dict[str, str]) -> dict[str, str]:
    return {word: kind for kind, listed in words.items() for word in listed.split()}


_USUAL = _by_word(
    {
        "first": "source src from fromnode node1 sender rater truster trustor user customer cust "
        "u row",
        "second": "target dst dest destination to tonode node2 receiver rated ratee trustee item "
        "movie film product book v col column",
        "value": "rating ratings weight value score stars trust",
        "time": "timestamp time date datetime",
    }
)
# These count only where the usual names do not settle it.
_LIKELY = _by_word(
    {
        "first": "follower payer lender caller citing voter reviewer endorser referrer origin",
        "second": "followee followed following payee borrower callee cited candidate recipient "
        "trusted endorsed endorsee title",
        "value": "w amount count strength points",
        "time": "ts t when year month day epoch created updated timeset",
    }
)
_ABOUT_OTHERS = {"avg", "average", "mean", "total", "min", "max", "num", "n"}
_NUMBERING = {"", "id", "index", "idx", "no", "nr", "n", "num", "number", "row", "key", "unnamed0"}
_REMARK = re.compile("label|name|comments?|notes?|description|text|review")
# Unix times from 1989 to 2039, in seconds down to nanoseconds.
_TIMES = [(6e8 * unit, 2.2e9 * unit) for unit in (1, 1e3, 1e6, 1e9)]


def role(name: str) -> str | None:
    """By its usual name: "first" or "second" of the ids, the "value", or the "time"."""
    return _look_up(name, _USUAL)


def likely_role(name: str) -> str | None:
    """Also by rarer names, and by those of several words, such as user_rating or FromAccount."""
    words = _words(name)
    if found := role(name) or _look_up(name, _LIKELY):
        return found
    if len(words) < 2:
        return None
    if words[-1] == "at" or _USUAL.get(words[-1]) == "time":
        return "time"
    if _USUAL.get(words[-1]) == "value":
        return "value" if _ABOUT_OTHERS.isdisjoint(words) else None
    names_an_end = words[0] in ("from", "source", "src", "to", "target", "dst")
    return _USUAL[words[0]] if names_an_end else None


def names_an_id(name: str) -> bool:
    return _words(name)[-1:] == ["id"] or (name.lower().endswith("id") and bool(role(name)))


def names_a_numbering(name: str) -> bool:
    return "".join(_words(name)) in _NUMBERING


@dataclass(frozen=True)
class Column:
    name: str | None  # None if there is no header
    cells: list[str]

    @cached_property
    def role(self) -> str | None:
        return role(self.name or "")

    @cached_property
    def likely_role(self) -> str | None:
        return likely_role(self.name or "")

    @cached_property
    def numbers(self) -> list[float]:
        """Empty unless every cell is a number or is missing."""
        values = [rough_value(cell) for cell in self.cells if not is_missing(cell)]
        return [] if None in values else [value for value in values if value is not None]

    @property
    def has_long_name(self) -> bool:
        return len(_words(self.name or "")) > 1

    @property
    def is_duration(self) -> bool:
        """Such as travel_time."""
        named = self.has_long_name and _words(self.name or "")[-1] == "time"
        return named and bool(self.numbers) and not self.holds_unix_times

    @property
    def has_telling_role(self) -> bool:
        """Alone, u or v could stand for anything."""
        return bool(self.role) and len(self.name or "") > 1

    @property
    def is_empty(self) -> bool:
        return not any(self.cells)

    @property
    def is_text(self) -> bool:
        return not (self.is_empty or self.numbers or any(map(looks_numeric, self.cells)))

    @property
    def is_remark(self) -> bool:
        return bool(_REMARK.fullmatch((self.name or "").lower())) and not self.numbers

    @property
    def is_direction(self) -> bool:
        """Gephi's Type."""
        return not self.is_empty and {*map(str.lower, self.cells)} <= {"directed", "undirected", ""}

    @property
    def is_named_id(self) -> bool:
        return names_an_id(self.name or "")

    @property
    def holds_unix_times(self) -> bool:
        values = self.numbers
        return bool(values) and any(low <= min(values) <= max(values) <= top for low, top in _TIMES)

    @property
    def holds_dates(self) -> bool:
        return not self.is_empty and all(map(is_date, filter(None, self.cells)))

    def rises(self) -> bool:
        return (steps := self._steps()) is not None and all(step > 0 for step in steps)

    def runs(self, rows: int) -> bool:
        """Whether it counts up in ones, over at least that many rows."""
        return len(self.cells) >= rows and set(self._steps() or [0]) == {1}

    def _steps(self) -> list[float] | None:
        if len(self.numbers) < len(self.cells) or not all(map(float.is_integer, self.numbers)):
            return None
        return [b - a for a, b in pairwise(self.numbers)]


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())


def _look_up(name: str, roles: dict[str, str]) -> str | None:
    word = "".join(_words(name))
    return roles.get(word, roles.get(word.removesuffix("id")))
