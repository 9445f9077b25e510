"""The words of expressions and formulas. They are data, and nothing in them is ever run."""

import contextlib
import math
import re
from collections.abc import Iterator
from typing import Literal, NamedTuple, cast
from unicodedata import normalize

from peer.net.dictionary import has_controls

LONGEST, _DEEPEST = 4000, 20

TokenKind = Literal["name", "quoted", "text", "number", "sign", "end"]
_TOKEN = re.compile(
    r"""(?P<number>(?:[0-9]++\.?+[0-9]*+|\.[0-9]++)(?:[eE][-+]?[0-9]++)?L?(?![\w.]))
    | (?P<name>(?:[^\W\d]|\.(?![0-9]))[\w.]*)
    | (?P<quoted>`(?:[^`\\]|\\.)++`)
    | (?P<text>"(?:[^"\\]|\\.)*+"|'(?:[^'\\]|\\.)*+')
    | (?P<sign>\*\*|[<>=!]=|<-|<>|&&|\|\||%(?:in|/)?%|[-+*/:~^()\[\],<>=&|!])""",
    re.VERBOSE | re.DOTALL,
)
_ESCAPE = re.compile(r"\\(.)")
_HINTS = {
    "<-": "R would assign with it. Put a space in, as in x < -1",
    "<>": "Write !=",
    "&&": "In R it takes one value, and not a column. Write &",
    "||": "In R it takes one value, and not a column. Write |",
    "%": "Write %% for a remainder, %/% for a quotient, or %in%",
    "$": "Name the column alone, without its table",
    **dict.fromkeys("\"'`", "Close the quotation"),
}


class Token(NamedTuple):
    kind: TokenKind
    value: str  # without any quotes, and with ^ for **
    source: str
    place: int

    def refusal(self, hint: str) -> ValueError:
        return ValueError(f"cannot have {self.source[:40]!r}, at character {self.place}. {hint}")


class Tokens:
    """Faults are ValueErrors, worded to follow the option's name."""

    def __init__(self, text: str) -> None:
        if len(text) > LONGEST:
            raise ValueError(f"has over {LONGEST:,} characters. Shorten it")
        self._tokens, self._at, self._depth = [*_cut(normalize("NFC", text))], 0, 0

    def peek(self, ahead: int = 0) -> Token:
        return self._tokens[min(self._at + ahead, len(self._tokens) - 1)]

    def word(self, ahead: int = 0) -> str:
        """That token if it is a sign or a bare word, and else nothing."""
        token = self.peek(ahead)
        return token.value if token.kind in ("sign", "name") else ""

    def next(self) -> Token:
        self._at += 1
        return self.peek(-1)

    def take(self, *words: str) -> str | None:
        """Pass over the next token if it is one of those signs or bare words."""
        return self.next().value if self.word() in words else None

    def take_call(self, *names: str) -> str | None:
        """Pass over the name of one of those functions, and its opening bracket."""
        if name := self.word(1) == "(" and self.take(*names):
            self.next()
        return name or None

    def since(self, first: Token) -> list[Token]:
        """Those that were taken from there on."""
        return [token for token in self._tokens[: self._at] if token.place >= first.place]

    def expect(self, word: str) -> None:
        if not self.take(word):
            raise self.fault(word)

    def number(self) -> float:
        sign = -1 if self.take("-", "+") == "-" else 1
        if self.peek().kind != "number" or math.isinf(float(self.peek().value.rstrip("L"))):
            raise self.fault("a number")
        return sign * float(self.next().value.rstrip("L"))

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
        match = _TOKEN.match(text, at)
        source = match[0] if match else text[at]
        kind = cast(TokenKind, match.lastgroup) if match else "sign"
        token = Token(kind, "^" if source == "**" else source, source, at + 1)
        if not match or source in _HINTS:
            backticks = "Put a column's name in backticks if it is not one word"
            raise token.refusal(_HINTS.get(source, backticks))
        yield _unquoted(token) if kind in ("quoted", "text") else token
        at = match.end()
    yield Token("end", "", "", len(text) + 1)


def _unquoted(token: Token) -> Token:
    inside = token.source[1:-1]
    # Surrogates are what Python makes of an argument's bytes that are not UTF-8.
    if has_controls(inside) or re.search(r"[\ud800-\udfff]", inside):
        raise token.refusal("It holds a control character, or is not UTF-8. Retype it")
    if not {*_ESCAPE.findall(inside)} <= {*"\\'\"`"}:
        raise token.refusal("A backslash goes only before a quote or another backslash")
    return token._replace(value=_ESCAPE.sub(r"\1", inside))
