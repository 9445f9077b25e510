"""Comparisons and logic. With a missing value they are neither true nor false, as in R and SQL."""

from collections.abc import Sequence

import numpy as np

from peer.arrays import Floats
from peer.net.dictionary import MOMENTS, ColumnType
from peer.stats.expressions.moments import beside, mismatch, moment
from peer.stats.expressions.programs import (
    BOOLEAN,
    Compute,
    Constant,
    Typed,
    applied,
    looked_up,
    nearest,
    of_constant,
)
from peer.text import spelt

COMPARISONS: dict[str, Compute] = {
    "==": np.equal,
    "!=": np.not_equal,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
}
_NUMBERS = ("number", "boolean")


def condition(operand: Typed) -> Typed:
    if operand.type.kind != "boolean":
        raise ValueError(f"has {operand} where it needs true or false. Compare it with a value")
    return operand


def negation(x: Typed) -> Typed:
    return applied(BOOLEAN, lambda cells: 1 - cells, condition(x))


def both(a: Typed, b: Typed) -> Typed:
    return _settled_by(0, a, b)


def either(a: Typed, b: Typed) -> Typed:
    return _settled_by(1, a, b)


def _settled_by(truth: int, a: Typed, b: Typed) -> Typed:
    def compute(x: Floats, y: Floats) -> Floats:
        return np.where((x == truth) | (y == truth), truth, np.maximum(x, y))

    return applied(BOOLEAN, compute, condition(a), condition(b))


def is_missing(x: Typed) -> Typed:
    return applied(BOOLEAN, np.isnan, x)


def compare(sign: str, a: Typed, b: Typed) -> Typed:
    if a.is_na or b.is_na:
        raise ValueError("has a comparison with NA, which is never true. Write is.na(x)")
    if a.text is not None and b.text is not None:
        raise ValueError(f"has {a} compared with {b}. A column's name goes in backticks")
    ordered = sign not in ("==", "!=")
    for x, other in ((a, b), (b, a)):
        if not ordered and other.constant and not x.constant:
            found = among(x, [other.constant], missing=np.nan)
            return found if sign == "==" else negation(found)
        if ordered and x.type.levels and not x.type.values and x.text is None:
            raise ValueError(f"has {sign} with {x}. List its levels, as in x in ('a', 'b')")
    a, b = beside(a, b), beside(b, a)
    kinds = {a.type.kind, b.type.kind}
    if kinds == {"category"} and not ordered:
        places = {level: k for k, level in enumerate(a.type.levels)}
        b = looked_up(a.type, b, [places.get(level, -1) for level in b.type.levels])
    elif kinds <= {"category", *_NUMBERS}:
        a, b = _as_number(a, b), _as_number(b, a)
    elif len(kinds) > 1:
        raise mismatch(a, b)

    def compute(x: Floats, y: Floats) -> Floats:
        return np.where(np.isnan(x) | np.isnan(y), np.nan, COMPARISONS[sign](x, y))

    return applied(BOOLEAN, compute, a, b)


def _as_number(operand: Typed, other: Typed) -> Typed:
    if operand.type.kind != "category":
        return operand
    if not operand.type.values:
        raise mismatch(operand, other)
    return looked_up(ColumnType("number"), operand, operand.type.values)


def among(x: Typed, constants: Sequence[Constant], missing: float) -> Typed:
    """`missing` is the answer for a row with no value."""
    if x.text is not None:
        raise ValueError(f"has {x} before a list. A column's name goes in backticks")
    wanted = np.array(cells_of(constants, x))
    return applied(
        BOOLEAN, lambda cells: np.where(np.isnan(cells), missing, np.isin(cells, wanted)), x
    )


def cells_of(constants: Sequence[Constant], x: Typed) -> list[float]:
    """What a cell of x holds if it equals each. They must be such as x could equal."""
    places: dict[float | str, float] = {level: k for k, level in enumerate(x.type.levels)}
    places |= {value: k for k, value in enumerate(x.type.values)}
    return [_cell(constant, x, places) for constant in constants]


def _cell(constant: Constant, x: Typed, places: dict[float | str, float]) -> float:
    (kind, value), typed = constant, x.type
    if value != value:
        raise ValueError("has NA in a list. Ask for it apart, with is.na(x)")
    if typed.kind == "category" and (isinstance(value, str) or (typed.values and kind in _NUMBERS)):
        if value not in places:
            raise no_level(value if isinstance(value, str) else spelt(value), typed.levels, x.name)
        return places[value]
    if isinstance(value, str):
        if typed.kind in MOMENTS:
            return float(moment(value, typed.kind).value)
    elif typed.kind == "boolean" and kind == "number" and value not in (0, 1):
        raise ValueError(f"has {constant} for {x}. Write TRUE or FALSE")
    elif kind == typed.kind or (kind in _NUMBERS and typed.kind in _NUMBERS):
        return value
    raise mismatch(x, of_constant(constant))


def no_level(level: str, levels: Sequence[str], owner: str) -> ValueError:
    return ValueError(f"has {level[:40]!r}, which is no level of {owner}. {nearest(level, levels)}")
