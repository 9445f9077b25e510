"""The factors of a formula: a column, or a function of one."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from peer.arrays import Floats
from peer.net.question import Kind
from peer.readers.typed_frames import Frame
from peer.stats.filters import Comparison, parse_comparison
from peer.stats.tokens import Tokens
from peer.text import spelt

_HIGHEST_POWER = 10
_FUNCTIONS = "C, log, I, Q or offset"


@dataclass(frozen=True)
class Factor:
    """Two that are worked out alike are one, however they are written."""

    column: str
    name: str = field(compare=False)  # as statsmodels would have it
    function: Literal["", "C", "log", "power", "test"] = ""
    number: float = 0.0  # what is added before a logarithm, or the power
    reference: str | None = None  # the level that the others are compared with
    test: Comparison | None = None

    def columns(self) -> Iterator[str]:
        yield from self.test.columns() if self.test else [self.column]

    def is_category(self, kinds: Mapping[str, Kind]) -> bool:
        if self.function:
            return self.function in ("C", "test")
        return kinds[self.column] in ("category", "boolean")

    def values(self, frame: Frame) -> Floats:
        """Not finite where the function has no value."""
        if self.test:
            return self.test.truth(frame)
        values = frame.numbers(self.column)
        with np.errstate(all="ignore"):
            if self.function == "log":
                return np.log(values + self.number)
            return values**self.number if self.function == "power" else values

    def raised(self, power: float) -> "Factor":
        if not 0 < power <= _HIGHEST_POWER:
            raise ValueError(f"has a power that is not above 0 and at most {_HIGHEST_POWER}")
        return Factor(self.column, f"I({self.name} ** {spelt(power)})", "power", power)


def parse_factor(tokens: Tokens) -> Factor:
    if tokens.peek(1).source != "(" or tokens.peek().source == "Q":
        return _column(tokens)
    if not (function := tokens.take("C", "log", "np.log", "I")):
        raise tokens.fault(f"a column, or one of the functions {_FUNCTIONS}. No code is run")
    tokens.expect("(")
    if function == "I":
        factor = _arithmetic(tokens)
    else:
        factor = (_category if function == "C" else _logarithm)(tokens, _column(tokens), function)
    tokens.expect(")")
    return factor


def _column(tokens: Tokens) -> Factor:
    if tokens.peek(1).source == "(" and tokens.take("Q"):
        tokens.expect("(")
        if (token := tokens.peek()).kind != "text" or not token.value:
            raise tokens.fault("a column's name in quotes")
        tokens.next()
        tokens.expect(")")
        return Factor(token.value, f"Q({token.source})")
    if (token := tokens.peek()).kind not in ("name", "quoted", "text") or not token.value:
        raise tokens.fault("a column")
    return Factor(tokens.next().value, token.value)


def _category(tokens: Tokens, column: Factor, _: str) -> Factor:
    if not tokens.take(","):
        return Factor(column.column, f"C({column.name})", "C")
    tokens.expect("Treatment")
    tokens.expect("(")
    keyword = "reference=" if tokens.take("reference") else ""
    if keyword:
        tokens.expect("=")
    if (token := tokens.peek()).kind == "text" or token.source in ("True", "False"):
        level, source = token.value, tokens.next().source
    else:
        level = source = spelt(tokens.number())
    tokens.expect(")")
    name = f"C({column.name}, Treatment({keyword}{source}))"
    return Factor(column.column, name, "C", reference=level)


def _logarithm(tokens: Tokens, column: Factor, function: str) -> Factor:
    if not (sign := tokens.take("+", "-")):
        return Factor(column.column, f"{function}({column.name})", "log")
    start, number = tokens.peek().place, tokens.number()
    name = f"{function}({column.name} {sign} {''.join(tokens.since(start))})"
    return Factor(column.column, name, "log", number if sign == "+" else -number)


def _arithmetic(tokens: Tokens) -> Factor:
    column = _column(tokens)
    if tokens.take("**", "^"):
        return column.raised(tokens.number())
    start = tokens.peek().place
    if (test := parse_comparison(tokens, column.column)) is None:
        raise tokens.fault("a power or a comparison, as in I(x ** 2) or I(x > 0)")
    sign, other = tokens.since(start)[0], "".join(tokens.since(start)[1:])
    return Factor(column.column, f"I({column.name} {sign} {other})", "test", test=test)
