"""What a column holds, as far as its heading and first cells tell."""

import re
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


class Column:
    def __init__(self, name: str, cells: list[str]) -> None:
        """`name` is empty if there is no header."""
        self.name, self.cells, words = name, cells, _words(name)
        self.role, self.likely_role = role(name), likely_role(name)
        self.has_telling_role = bool(self.role) and len(name) > 1  # u or v could be anything
        self.is_named_id = names_an_id(name)
        # By the usual name, or by one of several words. A lone rare word may name ids too.
        self.is_named_value = (self.likely_role if words[1:] else self.role) == "value"

        values = [rough_value(cell) for cell in cells if not is_missing(cell)]
        # Empty unless every cell is a number or is missing.
        self.numbers = [] if None in values else [v for v in values if v is not None]
        whole = len(self.numbers) == len(cells) and all(map(float.is_integer, self.numbers))
        self._steps = {b - a for a, b in pairwise(self.numbers)} if whole else {0}
        self.rises = all(step > 0 for step in self._steps)
        least, most = min(self.numbers, default=0), max(self.numbers, default=0)
        self.holds_unix_times = any(low <= least <= most <= high for low, high in _TIMES)

        filled = {cell.lower() for cell in cells if cell}
        self.holds_dates = bool(filled) and all(map(is_date, filled))
        self.is_time = self.role == "time" or self.holds_unix_times or self.holds_dates
        self.is_text = bool(filled) and not (self.numbers or any(map(looks_numeric, cells)))
        self.is_direction = bool(filled) and filled <= {"directed", "undirected"}  # Gephi's Type

    def runs(self, rows: int) -> bool:
        """Whether it counts up in ones, over at least that many rows."""
        return len(self.cells) >= rows and self._steps == {1}

    def could_be_ids(self) -> bool:
        return not (self.role == "time" or self.is_named_value or self.is_direction)

    def could_be_value(self) -> bool:
        # Such as travel_time.
        duration = _words(self.name)[1:][-1:] == ["time"] and self.numbers
        if self.likely_role == "time" and (self.holds_unix_times or not duration):
            return False
        remark = _REMARK.fullmatch(self.name.lower()) and not self.numbers
        # NetworkX tells a pair's edges apart by their key.
        named = self.is_named_id or remark or self.name == "key"
        return any(self.cells) and not (named or self.is_direction or self.holds_dates)


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())


def _look_up(name: str, roles: dict[str, str]) -> str | None:
    word = "".join(_words(name))
    return roles.get(word, roles.get(word.removesuffix("id")))
