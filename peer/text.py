"""Text for people to read."""

from collections.abc import Callable, Sequence
from typing import TypeAlias

# Takes a remark for the user, such as how a file was read.
Say: TypeAlias = Callable[[str], None]


def printable(text: str) -> str:
    """Escape whatever could steer a terminal or forge a log line."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def count(number: object, noun: str, plural: str = "s") -> str:
    return f"{number:,} {noun}{'' if number == 1 else plural}"


def listed(names: Sequence[str], most: int = 20) -> str:
    """As in "a, b and c"."""
    *others, last = [*names[:most], f"{len(names) - most:,} more"] if names[most:] else names
    return f"{', '.join(others)} and {last}" if others else last


def silent(text: str) -> None:
    """A `Say` for when there is no one to tell."""


def spelt(number: float) -> str:
    """As briefly as tells it from all others. A level that is a number is matched by this."""
    return repr(number + 0.0).removesuffix(".0")
