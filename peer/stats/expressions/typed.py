"""Checks an expression against the columns' types, with no need of any row."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from peer.net.dictionary import MOMENTS, SITE, Types
from peer.stats.expressions import arithmetic, conditions, moments
from peer.stats.expressions.functions import FUNCTIONS, Operand, constants, sequence, single
from peer.stats.expressions.parsing import Call, Column, Expression
from peer.stats.expressions.programs import Constant, Typed, nearest, of_column, of_constant

__all__ = ["Typed", "check", "check_condition", "check_operand"]

_SIGNS: dict[str, Callable[[Typed, Typed], Typed]] = {
    "+": arithmetic.add,
    "-": arithmetic.subtract,
    "*": arithmetic.multiply,
    "/": arithmetic.divide,
    "^": arithmetic.power,
    "%%": arithmetic.remainder,
    "%/%": arithmetic.quotient,
    "&": conditions.both,
    "|": conditions.either,
    **{sign: partial(conditions.compare, sign) for sign in conditions.COMPARISONS},
}
_NAMES_IN_R = {"T": "Write TRUE", "F": "Write FALSE", "pi": "Write 3.141592653589793"}


def check(expression: Expression, types: Types) -> Typed:
    found = single(check_operand(expression, types))
    if found.text == "":
        raise ValueError("has empty text for a level. Name it, or write NA")
    return found


def check_condition(expression: Expression, types: Types) -> Typed:
    return conditions.condition(check(expression, types))


def check_operand(expression: Expression, types: Types) -> Operand:
    if isinstance(expression, Constant):
        return of_constant(expression)
    if isinstance(expression, Column):
        return _column(expression.name, types)
    operands = [check_operand(operand, types) for operand in expression.operands]
    if isinstance(expression, Call):
        name = expression.function
        found = FUNCTIONS[name](name, [*zip(expression.keywords, operands, strict=True)])
        return _named(found, f"{name}()" if name[0].isalpha() else name)
    found = operands[0]
    for sign, operand in zip(expression.signs, operands[1:], strict=True):
        found = _named(_joined(sign, single(found), operand), sign)
    return found


def _named(found: Operand, maker: str) -> Operand:
    return found if isinstance(found, list) else replace(found, name=f"the result of {maker}")


def _column(name: str, types: Types) -> Typed:
    if name not in types:
        known = [other for other, typed in types.items() if typed.kind != "id"]
        hint = _NAMES_IN_R.get(name) or nearest(name, known)
        what = "cannot be used here" if name == SITE else "is not a column"
        raise ValueError(f"has {name[:40]!r}, which {what}. {hint}")
    if types[name].kind == "id":
        raise ValueError(
            f"has {name[:40]!r}, which holds names or ids and is never a variable. If it is a "
            "category, list its levels in the dictionary"
        )
    return of_column(name, types[name])


def _joined(sign: str, a: Typed, operand: Operand) -> Operand:
    if sign in ("in", "not in", "%in%"):
        found = conditions.among(a, constants(operand), missing=0 if sign == "%in%" else math.nan)
        return conditions.negation(found) if sign == "not in" else found
    b = single(operand)
    if sign == ":":
        return sequence(a, b)
    if sign in ("+", "-") and (a.type.kind in MOMENTS or b.type.kind in MOMENTS):
        return moments.shifted(sign, a, b)
    return _SIGNS[sign](a, b)
