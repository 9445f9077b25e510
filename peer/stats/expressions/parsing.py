"""From text to a tree, with R's precedence.

expression = operand {sign operand | ["not"] "in" list | "is" ["not"] "missing"}
operand    = ("-" | "+" | "!" | "not") expression | "(" expression ")"
           | number | text | column | function "(" [[name "="] expression {"," ...}] ")"
"""

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TypeAlias

from peer.net.dictionary import SITE
from peer.stats.expressions.functions import FUNCTIONS, instead_of
from peer.stats.expressions.programs import NA, Constant
from peer.stats.expressions.tokens import Tokens
from peer.text import spelt

_OR, _AND, _NOT, _COMPARISON, _SUM, _PRODUCT, _PERCENT, _RANGE, _SIGN, _POWER = range(10)
_PRECEDENCE = {
    **dict.fromkeys(("|", "or"), _OR),
    **dict.fromkeys(("&", "and"), _AND),
    **dict.fromkeys(("==", "=", "!=", "<", "<=", ">", ">=", "in", "not", "is"), _COMPARISON),
    **dict.fromkeys(("+", "-"), _SUM),
    **dict.fromkeys(("*", "/"), _PRODUCT),
    **dict.fromkeys(("%%", "%/%", "%in%"), _PERCENT),
    ":": _RANGE,
    "^": _POWER,
}
LOGICAL_SIGNS = {"!", *(sign for sign, rank in _PRECEDENCE.items() if rank <= _COMPARISON)}
_SYNONYMS = {"or": "|", "and": "&", "not": "!", "=": "=="}
_TRUTHS = {"true": Constant("boolean", 1.0), "false": Constant("boolean", 0.0)}  # in any case
_CONSTANTS = {
    "Inf": Constant("number", math.inf),
    **dict.fromkeys(("NA", "NA_real_", "NA_integer_", "NA_character_"), NA),
}


@dataclass(frozen=True)
class Column:
    name: str


@dataclass(frozen=True)
class Call:
    """Of a function, or of a sign before one operand."""

    function: str
    operands: tuple["Expression", ...]
    keywords: tuple[str | None, ...]  # each operand's


@dataclass(frozen=True)
class Chain:
    """Worked out from left to right. It is flat, so that a long sum is no deep tree."""

    operands: tuple["Expression", ...]
    signs: tuple[str, ...]


Expression: TypeAlias = Constant | Column | Call | Chain


@functools.lru_cache(256)  # a question is asked for its columns many times
def parse(text: str) -> Expression:
    found = parse_expression(tokens := Tokens(text))
    tokens.end("an operator such as 'and'")
    return found


def columns_of(expression: Expression) -> list[str]:
    return [*dict.fromkeys(_columns(expression))]


def _columns(expression: Expression) -> Iterator[str]:
    if isinstance(expression, Column):
        yield expression.name
    elif not isinstance(expression, Constant):
        for operand in expression.operands:
            yield from _columns(operand)


def conditions_in(expression: Expression) -> Iterator[Expression]:
    """Each comparison in it, and each "and" and "or" as far as it has got. The whole comes last."""
    if isinstance(expression, Call):
        for operand in expression.operands:
            yield from conditions_in(operand)
        if expression.function == "is.na":
            yield expression
    elif isinstance(expression, Chain):
        yield from conditions_in(expression.operands[0])
        for k, sign in enumerate(expression.signs, 1):
            yield from conditions_in(expression.operands[k])
            part = Chain(expression.operands[: k + 1], expression.signs[:k])
            if sign in (*LOGICAL_SIGNS, "%in%", "not in") and columns_of(part):
                yield part


def written(expression: Expression) -> str:
    """For people."""
    if isinstance(expression, Column):
        return expression.name
    if isinstance(expression, Constant):
        value = expression.value
        if isinstance(value, str) or expression.kind == "boolean":
            return repr(value) if isinstance(value, str) else str(expression)
        return spelt(value)
    if isinstance(expression, Call):
        named = zip(expression.keywords, map(written, expression.operands), strict=True)
        return f"{expression.function}({', '.join(f'{k} = {x}' if k else x for k, x in named)})"
    first, *rest = (
        f"({written(x)})" if isinstance(x, Chain) else written(x) for x in expression.operands
    )
    return first + "".join(f" {s} {x}" for s, x in zip(expression.signs, rest, strict=True))


def parse_expression(tokens: Tokens, loosest: int = _OR) -> Expression:
    """As far as the signs bind at least that tightly."""
    operands, signs, compared = [parse_operand(tokens)], list[str](), False
    while (rank := _PRECEDENCE.get(tokens.word(), -1)) >= loosest:
        if compared and rank >= _COMPARISON:
            raise tokens.fault("'and' or 'or'. Comparisons do not chain: write 1 < a and a < 2")
        compared, sign = rank == _COMPARISON, tokens.next().value
        if sign == "is":
            negated = tokens.take("not")
            tokens.expect("missing")
            missing = _applied("is.na", _chained(operands, signs))
            operands, signs = [_applied("!", missing) if negated else missing], []
            continue
        if sign == "not":
            tokens.expect("in")
            sign = "not in"
        signs.append(_SYNONYMS.get(sign, sign))
        if sign in ("in", "not in"):
            operands.append(_list(tokens))
        elif sign == "^":
            with tokens.deeper():
                operands.append(parse_expression(tokens, _POWER))
        else:
            operands.append(parse_expression(tokens, rank + 1))
    return _chained(operands, signs)


def parse_operand(tokens: Tokens) -> Expression:
    token, word = tokens.peek(), tokens.word()
    if token.kind == "number":
        return Constant("number", tokens.number())
    if token.kind == "text":
        return Constant("category", tokens.next().value)
    if constant := _CONSTANTS.get(word) or _TRUTHS.get(word.lower()):
        tokens.next()
        return constant
    if sign := tokens.take("-", "+", "!", "not"):
        with tokens.deeper():
            inner = parse_expression(tokens, _SIGN if sign in "-+" else _NOT)
        return _applied(_SYNONYMS.get(sign, sign), inner)
    if tokens.take("("):
        with tokens.deeper():
            inner = parse_expression(tokens)
        tokens.expect(")")
        return inner
    if word == ".":
        raise token.refusal("A dot for all the other columns is not offered. Name each one")
    if token.kind not in ("name", "quoted") or word in _PRECEDENCE:
        raise tokens.fault("a column, a number, or text in quotes")
    return _call(tokens) if word and tokens.word(1) == "(" else Column(tokens.next().value)


def _call(tokens: Tokens) -> Expression:
    name, _ = tokens.next(), tokens.next()
    if name.value == "site":
        tokens.expect(")")
        return Column(SITE)
    if name.value == "Q":
        if tokens.peek().kind != "text" or not tokens.peek().value:
            raise tokens.fault("a column's name in quotes")
        column = Column(tokens.next().value)
        tokens.expect(")")
        return column
    if name.value not in FUNCTIONS:
        raise name.refusal(instead_of(name.value))
    return _arguments(tokens, name.value, ")")


def _list(tokens: Tokens) -> Call:
    if not (opening := tokens.take_call("c") or tokens.take("(", "[")):
        raise tokens.fault("a list, such as ('a', 'b')")
    return _arguments(tokens, "c", "]" if opening == "[" else ")")


def _arguments(tokens: Tokens, function: str, closing: str) -> Call:
    operands, keywords = list[Expression](), list[str | None]()
    with tokens.deeper():
        while not tokens.take(closing):
            named = tokens.word(1) == "=" and tokens.peek().kind != "sign"
            keywords.append(tokens.next().value if named else None)
            if named:
                tokens.next()
            operands.append(parse_expression(tokens))
            if tokens.word() != closing and not tokens.take(","):
                raise tokens.fault(f"a comma or {closing}")
    return Call(function, tuple(operands), tuple(keywords))


def _applied(function: str, operand: Expression) -> Call:
    return Call(function, (operand,), (None,))


def _chained(operands: list[Expression], signs: list[str]) -> Expression:
    return Chain(tuple(operands), tuple(signs)) if signs else operands[0]
