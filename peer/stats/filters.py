"""`--where`. A row is kept if the filter is true of it, and a missing value makes it unknown.

any        = all {"or" all}
all        = negated {"and" negated}
negated    = "not" negated | "(" any ")" | condition
condition  = operand comparison operand | column ["not"] "in" "(" value {"," value} ")"
           | column "is" ["not"] "missing" | column
"""

import operator
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import reduce
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from peer.arrays import Floats
from peer.errors import InputError
from peer.jobs.queries import public_error
from peer.readers.numerals import BOOLEANS, is_date
from peer.readers.sheets import Categories
from peer.readers.typed_frames import Frame
from peer.stats.tokens import Tokens

_COMPARISONS: dict[str, Callable[[Any, Any], Any]] = {
    "==": operator.eq,
    "=": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}
_MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<="}
_WORDS = ("and", "or", "not", "in", "is")
# With false as 0 and true as 1, `and` is then a minimum and `or` a maximum, as in SQL and R.
_UNKNOWN = 0.5


class Column(NamedTuple):
    name: str


Value: TypeAlias = float | str


@dataclass(frozen=True)
class Comparison:
    column: str
    sign: str
    other: Value | Column

    def __post_init__(self) -> None:
        ordered = self.sign in _MIRRORED and isinstance(self.other, str)
        if ordered and is_date(text := str(self.other)) and not text[:4].isdigit():
            raise ValueError(
                f"would compare the date {text[:40]!r} as text. Write dates as 2021-06-15, in the "
                "tables too"
            )

    def truth(self, frame: Frame) -> Floats:
        compare, own = _COMPARISONS[self.sign], frame.columns[self.column]
        known = frame.present(self.column)
        if isinstance(self.other, Column):
            other = frame.columns[self.other.name]
            if isinstance(own, Categories) or isinstance(other, Categories):
                raise self._mismatch("two columns only if both hold numbers")
            holds, known = compare(own, other), known & frame.present(self.other.name)
        elif frame.kinds[self.column] == "empty":
            holds = known
        elif isinstance(own, Categories) != isinstance(self.other, str):
            wanted = "text, in quotes" if isinstance(own, Categories) else "a number, true or false"
            raise self._mismatch(f"it only with {wanted}")
        elif isinstance(own, Categories):
            by_level = [compare(level, self.other) for level in own.levels]
            holds = np.array([*by_level, False])[own.codes]
        else:
            holds = compare(own, self.other)
        return np.where(known, holds, _UNKNOWN)

    def columns(self) -> Iterator[str]:
        yield self.column
        if isinstance(self.other, Column):
            yield self.other.name

    def _mismatch(self, what: str) -> InputError:
        return public_error(f"a comparison has the column {self.column!r}, and can compare {what}.")


@dataclass(frozen=True)
class Flag:
    column: str

    def truth(self, frame: Frame) -> Floats:
        if frame.kinds[self.column] not in ("boolean", "empty"):
            raise public_error(
                f"--where has the column {self.column!r} alone, which does not hold true and "
                "false. Compare it with a value."
            )
        return np.nan_to_num(frame.numbers(self.column), nan=_UNKNOWN)

    def columns(self) -> Iterator[str]:
        yield self.column


class Missing(Flag):
    def truth(self, frame: Frame) -> Floats:
        return np.where(frame.present(self.column), 0.0, 1.0)


@dataclass(frozen=True)
class Not:
    inner: "Filter"

    def truth(self, frame: Frame) -> Floats:
        return 1 - self.inner.truth(frame)

    def columns(self) -> Iterator[str]:
        return self.inner.columns()


@dataclass(frozen=True)
class Joined:
    word: str
    parts: tuple["Filter", ...]

    def truth(self, frame: Frame) -> Floats:
        join = np.minimum if self.word == "and" else np.maximum
        return reduce(join, (part.truth(frame) for part in self.parts))

    def columns(self) -> Iterator[str]:
        return (name for part in self.parts for name in part.columns())


Filter: TypeAlias = Comparison | Flag | Not | Joined


def parse_filter(text: str) -> Filter:
    found = _any(tokens := Tokens(text))
    tokens.end("'and', 'or'")
    return found


def parse_comparison(tokens: Tokens, column: str) -> Comparison | None:
    """What follows that column, if it is a comparison."""
    sign = tokens.take(*_COMPARISONS)
    return Comparison(column, sign, _operand(tokens)) if sign else None


def _any(tokens: Tokens) -> Filter:
    return _joined(tokens, "or", lambda: _joined(tokens, "and", lambda: _negated(tokens)))


def _joined(tokens: Tokens, word: str, part: Callable[[], Filter]) -> Filter:
    parts = [part()]
    while tokens.take(word):
        parts.append(part())
    return Joined(word, tuple(parts)) if parts[1:] else parts[0]


def _negated(tokens: Tokens) -> Filter:
    with tokens.deeper():
        if tokens.take("not"):
            return Not(_negated(tokens))
        if not tokens.take("("):
            return _condition(tokens)
        inner = _any(tokens)
        tokens.expect(")")
        return inner


def _condition(tokens: Tokens) -> Filter:
    left = _operand(tokens)
    if not isinstance(left, Column):
        if not (sign := tokens.take(*_COMPARISONS)):
            raise tokens.fault("a comparison. A column's name goes in backticks, not quotes")
        if not _is_column(tokens):
            raise tokens.fault("a column. Its name goes in backticks, not quotes")
        return Comparison(tokens.next().value, _MIRRORED.get(sign, sign), left)
    if comparison := parse_comparison(tokens, left.name):
        return comparison
    found: Filter
    if tokens.take("is"):
        negated, found = tokens.take("not"), Missing(left.name)
        tokens.expect("missing")
    elif (negated := tokens.take("not")) or tokens.peek().source == "in":
        tokens.expect("in")
        found = Joined("or", tuple(Comparison(left.name, "==", value) for value in _values(tokens)))
    else:
        found = Flag(left.name)
    return Not(found) if negated else found


def _values(tokens: Tokens) -> list[Value]:
    if not (opening := tokens.take("(", "[")):
        raise tokens.fault("a list, such as ('a', 'b')")
    values = [_value(tokens)]
    while tokens.take(",") and tokens.peek().source not in (")", "]"):
        values.append(_value(tokens))
    tokens.expect(")" if opening == "(" else "]")
    return values


def _operand(tokens: Tokens) -> Value | Column:
    return Column(tokens.next().value) if _is_column(tokens) else _value(tokens, "a column, or ")


def _is_column(tokens: Tokens) -> bool:
    kind, word = tokens.peek()[:2]
    return kind == "quoted" or (
        kind == "name" and word not in _WORDS and word.lower() not in BOOLEANS
    )


def _value(tokens: Tokens, also: str = "") -> Value:
    token = tokens.peek()
    if token.kind == "text":
        return tokens.next().value
    if token.kind == "name" and token.value.lower() in BOOLEANS:
        return BOOLEANS[tokens.next().value.lower()]
    if token.kind == "number" or token.source in ("-", "+"):
        return tokens.number()
    raise tokens.fault(f"{also}a number, true, false, or text in quotes")
