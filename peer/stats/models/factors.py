"""The factors of a formula: expressions, each taken as a number or as a category."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from peer.arrays import Flags
from peer.net.dictionary import MOMENTS, Types
from peer.stats.expressions.conditions import no_level
from peer.stats.expressions.parsing import (
    Column,
    Expression,
    columns_of,
    parse_expression,
    parse_operand,
)
from peer.stats.expressions.tokens import Token, Tokens
from peer.stats.expressions.typed import Typed, check
from peer.stats.models.splines import Knots, parse_spline
from peer.store.frames import Frame
from peer.text import spelt

_AS_CATEGORY = ("C", "factor", "as.factor", "relevel")
_WORDS = ("and", "or", "not", "in", "is")


class Coding(NamedTuple):
    typed: Typed
    levels: tuple[str, ...]  # a number has none
    knots: tuple[float, ...] = ()  # a spline's


@dataclass(frozen=True)
class Factor:
    """As in R, two are one if they are written alike: x:I(x) is a square, and x:x is x."""

    spelling: str
    name: str = field(compare=False)  # as statsmodels would have it
    expression: Expression = field(compare=False, repr=False)
    as_category: bool = field(compare=False)
    reference: str | None = field(compare=False)  # the level that the others are compared with
    knots: Knots | None = field(default=None, compare=False)

    def check(self, types: Types) -> Coding:
        typed, name = check(self.expression, types), repr(self.name[:40])
        if typed.type.kind in MOMENTS:
            raise ValueError(
                f"has {name}, which is a {typed.type.kind}. Use a difference in days, as in "
                "I(left - admitted), or year()"
            )
        if self.knots:
            if typed.type.kind != "number":
                raise ValueError(f"has {name}, and a spline needs a number")
            return Coding(typed, (), self.knots.placed(typed.type, name))
        if typed.type.kind == "number" and not self.as_category:
            return Coding(typed, ())
        if not (levels := typed.type.as_levels()):
            raise ValueError(
                f"has {name}, whose levels are not known. In the dictionary, give the column its "
                "`values`, or make it an integer with a minimum and a maximum"
            )
        if self.reference is not None and self.reference not in levels:
            raise no_level(self.reference, levels, typed.name)
        return Coding(typed, levels)

    def as_levels(self) -> "Factor":
        """It is a category, though its name does not say so."""
        return replace(self, spelling=f"levels of {self.spelling}", as_category=True)

    def undefined(self, coding: Coding, frame: Frame) -> Flags:
        """The rows to which arithmetic gives no finite value, though they lack none."""
        return coding.typed.undefined(frame)


def parse_factor(tokens: Tokens, *, alone: bool = False) -> Factor:
    """One that is `alone`, as a response is, may have operators outside any brackets."""
    first, knots, reference = tokens.peek(), None, None
    if as_category := tokens.word() in _AS_CATEGORY and tokens.word(1) == "(":
        expression, reference = _category(tokens)
    elif not alone and tokens.take_call("ns"):
        expression, knots = parse_spline(tokens)
    else:
        expression = (parse_expression if alone else parse_operand)(tokens)
    if not columns_of(expression):
        raise first.refusal("It needs a column. A name goes in backticks, and arithmetic in I()")
    written = tokens.since(first)
    if isinstance(expression, Column) and (len(written) == 1 or first.source == "Q"):
        spelling = repr(expression.name)
    else:
        spelling = " ".join(map(_spelling, written))
    return Factor(spelling, _name(written), expression, as_category, reference, knots)


def _category(tokens: Tokens) -> tuple[Expression, str | None]:
    if not (function := tokens.take_call(*_AS_CATEGORY)):
        return parse_expression(tokens), None
    with tokens.deeper():
        expression, reference = _category(tokens)
    if function == "relevel":
        tokens.expect(",")
        if tokens.take("ref"):
            tokens.expect("=")
        if tokens.peek().kind != "text":  # R takes a number for a level's place
            raise tokens.fault("a level in quotes")
        reference = tokens.next().value
    elif function == "C" and tokens.take(","):
        reference = _treatment(tokens)
    if not tokens.take(")"):
        raise tokens.fault("). To choose the reference level, write relevel(x, ref = 'a')")
    return expression, reference


def _treatment(tokens: Tokens) -> str:
    if not tokens.take_call("Treatment"):
        raise tokens.fault("Treatment('level'). No other contrasts are offered")
    if tokens.take("reference"):
        tokens.expect("=")
    if tokens.peek().kind == "text":
        level = tokens.next().value
    elif tokens.word().lower() in ("true", "false"):
        level = tokens.next().value.capitalize()
    else:
        level = spelt(tokens.number())
    tokens.expect(")")
    return level


def _spelling(token: Token) -> str:
    if token.kind == "number" and not token.value.endswith("L"):
        return spelt(float(token.value))
    if token.kind == "quoted" and not token.value.replace(".", "_").isidentifier():
        return token.source
    return repr(token.value) if token.kind == "text" else token.value


def _name(written: Sequence[Token]) -> str:
    """With patsy's spacing, and with no backticks."""
    name, after_value = "", False
    for token in written:
        word = token.value if token.kind == "quoted" else token.source
        if token.kind != "sign" and token.source not in _WORDS:
            name, after_value = name + word, True
            continue
        if word == ",":
            word = ", "
        elif word not in "()[]=:" and (after_value or word in _WORDS):
            word = f"{' ' * after_value}{'**' if word == '^' else word} "
        name, after_value = name + word, word in ")]"
    return name
