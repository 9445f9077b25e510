"""The words of formulas and filters. They are data, and nothing in them is ever run."""

import contextlib
import math
import re
from collections.abc import Iterator
from typing import Literal, NamedTuple, cast
from unicodedata import normalize

LONGEST, _DEEPEST = 4000, 20

TokenKind = Literal["name", "quoted", "text", "number", "sign", "end"]
_TOKEN = re.compile(
    r"""(?P<number>(?:[0-9]++\.?[0-9]*+|\.[0-9]+)(?:[eE][-+]?[0-9]+)?(?![\w.]))
    | (?P<name>[^\W\d][\w.]*)
    | `(?P<quoted>[^`]+)`
    | (?P<text>"[^"]*"|'[^']*')
    | (?P<sign>\*\*|[<>=!]=|[-+*:~^()\[\],<>=])""",
    re.VERBOSE,
)
_HINTS = {
    "&": "Write and",
    "|": "Write or",
    "!": "Write not",
    "/": "There is no division or nesting. If it is part of a name, put that in backticks",
    ".": "Name each column",
    **dict.fromkeys("\"'`", "Close the quotation"),
}


class Token(NamedTuple):
    kind: TokenKind
    value: str  # without any quotes
    source: str
    place: int


class Tokens:
    """Faults are ValueErrors, worded to follow the option's name."""

    def __init__(self, text: str) -> None:
        if len(text) > LONGEST:
            raise ValueError(f"has over {LONGEST:,} characters. Shorten it")
        self._tokens, self._at, self._depth = [*_cut(normalize("NFC", text))], 0, 0

    def peek(self, ahead: int = 0) -> Token:
        return self._tokens[min(self._at + ahead, len(self._tokens) - 1)]

    def next(self) -> Token:
        self._at += 1
        return self.peek(-1)

    def take(self, *words: str) -> str | None:
        """Pass over the next token if it is one of those signs or bare words."""
        token = self.peek()
        return (
            self.next().value if token.kind in ("sign", "name") and token.value in words else None
        )

    def since(self, place: int) -> list[str]:
        """The tokens that were taken from there on, as they were written."""
        return [token.source for token in self._tokens[: self._at] if token.place >= place]

    def expect(self, word: str) -> None:
        if not self.take(word):
            raise self.fault(word)

    def number(self) -> float:
        sign = -1 if self.take("-", "+") == "-" else 1
        if self.peek().kind != "number" or not math.isfinite(float(self.peek().value)):
            raise self.fault("a number")
        return sign * float(self.next().value)

    def end(self, expected: str) -> None:
        if self.peek().kind != "end":
            raise self.fault(f"{expected}, or the end")

    @contextlib.contextmanager
    def deeper(self) -> Iterator[None]:
        if (depth := self._depth + 1) > _DEEPEST:
            raise ValueError(f"is nested over {_DEEPEST} deep. Simplify it")
        self._depth = depth
        yield
        self._depth -= 1

    def fault(self, expected: str) -> ValueError:
        token = self.peek()
        found = "ends" if token.kind == "end" else f"has {token.source[:40]!r}"
        return ValueError(f"{found} at character {token.place}, where it needs {expected}")


def _cut(text: str) -> Iterator[Token]:
    at = 0
    while at < len(text):
        if text[at].isspace():
            at += 1
            continue
        if (match := _TOKEN.match(text, at)) is None:
            hint = _HINTS.get(text[at], "Put a column's name in backticks if it is not one word")
            raise ValueError(f"cannot have {text[at]!r}, at character {at + 1}. {hint}")
        kind = cast(TokenKind, match.lastgroup)
        yield Token(kind, match[kind][1:-1] if kind == "text" else match[kind], match[0], at + 1)
        at = match.end()
    yield Token("end", "", "", len(text) + 1)
