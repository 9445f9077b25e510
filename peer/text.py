"""Text for people to read."""

import csv
import re
import unicodedata
from collections.abc import Callable, Sequence
from typing import TypeAlias

# Takes a remark for the user, such as how a file was read.
Say: TypeAlias = Callable[[str], None]

_SIGNS = " _-,;:!?.'\"()[]{}@*/\\&#%`^+<=>|~≤≥$"


def printable(text: str) -> str:
    """Escape whatever could steer a terminal or forge a log line."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def folded(text: str) -> str:
    """Without case, accents or runs of spaces."""
    if not text.isascii():
        # Only Latin's, Greek's and Cyrillic's. In other scripts a mark makes another letter.
        text = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", text))
    return " ".join(text.casefold().split())


def collated(text: str) -> tuple[list[tuple[int, str]], str, str]:
    """Sorts as R does in English: signs, digits, letters, and then accents and case."""
    ranks = [(_SIGNS.find(c) % (len(_SIGNS) + 1), c) for c in folded(text)]
    return ranks, unicodedata.normalize("NFD", text.casefold()), text.swapcase()


def count(number: object, noun: str, plural: str = "s") -> str:
    return f"{number:,} {noun}{'' if number == 1 else plural}"


def listed(names: Sequence[str], most: int = 20, joint: str = "and") -> str:
    """As in "a, b and c"."""
    *others, last = [*names[:most], f"{len(names) - most:,} more"] if names[most:] else names
    return f"{', '.join(others)} {joint} {last}" if others else last


def silent(text: str) -> None:
    """A `Say` for when there is no one to tell."""


def spelt(number: float) -> str:
    """As briefly as tells it from all others. A level that is a number is matched by this."""
    return repr(number + 0.0).removesuffix(".0")


def split_names(text: str) -> list[str]:
    """A list on the command line, with commas and quotes as in CSV."""
    cells = next(csv.reader([" ".join(text.splitlines())], skipinitialspace=True), [])
    return [name.strip() for name in cells] or [""]
