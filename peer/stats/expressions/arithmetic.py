"""Arithmetic as R does it. Each result's range is worked out too, and is never too narrow."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from peer.arrays import Floats
from peer.net.dictionary import DAY, MOMENTS, MOST_LEVELS, ColumnType
from peer.stats.expressions.programs import Compute, Typed, applied, computed, spanning

_Range = tuple[float, float]
_ANY = (-math.inf, math.inf)
_MOST_DIGITS = 15


def number(operand: Typed) -> Typed:
    """True and false count as 1 and 0."""
    if operand.type.kind in ("number", "boolean"):
        return operand
    if operand.text is not None:
        hint = "A number goes without quotes, and a column's name in backticks"
    elif operand.type.kind in MOMENTS:
        hint = "Subtract another from it to get days"
    else:
        hint = "Give its levels numbers with recode() or ifelse()"
    raise ValueError(f"has {operand} where it needs a number. {hint}")


def range_of(typed: ColumnType) -> _Range:
    if typed.values:
        return min(typed.values), max(typed.values)
    low, high = {"boolean": (0.0, 1.0), "time": (0.0, DAY)}.get(typed.kind, _ANY)
    return max(low, typed.low), min(high, typed.high)


def is_whole(operand: Typed) -> bool:
    typed = operand.type
    declared = bool(typed.values) and all(value % 1 == 0 for value in typed.values)
    return typed.whole or declared or typed.kind == "boolean"


def extremes(compute: Compute, *operands: Typed) -> _Range:
    """Of a function that is monotone in each operand, between −1, 0 and the ends of its range."""
    ranges = (range_of(operand.type) for operand in operands)
    points = [[low, high, *(x for x in (-1, 0) if low < x < high)] for low, high in ranges]
    found = _on_grid(compute, points)
    return (float(found.min()), float(found.max())) if len(found) else _ANY


def _on_grid(compute: Compute, points: list[list[float]]) -> Floats:
    grid = np.meshgrid(*(np.array(axis, np.float64) for axis in points))
    found = computed(compute, *(axis.ravel() for axis in grid))
    return found[~np.isnan(found)]


def exactly(
    compute: Compute, *operands: Typed, whole: bool = False, within: _Range | None = None
) -> Typed:
    """For a function that every machine works out alike, so that few values give few values."""
    typed = ColumnType("number", (), (), *within or extremes(compute, *operands), whole)
    points = [[*operand.type.countable()] for operand in operands]
    if 0 < math.prod(map(len, points)) <= MOST_LEVELS:
        found = _on_grid(compute, points)
        if len(found) and np.isfinite(found).all():
            typed = spanning("number", found)
    return applied(typed, compute, *operands, role="arithmetic")


def roughly(compute: Compute, *operands: Typed, within: _Range | None = None) -> Typed:
    """For a function whose last bit depends on the machine."""
    low, high = within or extremes(compute, *operands)
    typed = ColumnType("number", low=-_above(-low), high=_above(high))
    return applied(typed, compute, *operands, role="arithmetic")


def _above(bound: float) -> float:
    """A little higher, and in few bits, so that all the sites come to the same."""
    if math.isinf(bound):
        return bound
    fraction, exponent = math.frexp(bound)
    with np.errstate(over="ignore", under="ignore"):
        return float(np.ldexp(math.ceil((fraction + abs(fraction) / 2**40) * 2**24), exponent - 24))


def _closed(compute: Compute) -> Callable[..., Typed]:
    """For a function that keeps whole numbers whole."""
    return lambda *operands: exactly(
        compute, *map(number, operands), whole=all(map(is_whole, operands))
    )


add, subtract, multiply = _closed(np.add), _closed(np.subtract), _closed(np.multiply)
negative, positive, absolute = _closed(np.negative), _closed(np.positive), _closed(np.abs)


def _may_be_zero(operand: Typed) -> bool:
    low, high = range_of(operand.type)
    return low <= 0 <= high


def divide(a: Typed, b: Typed) -> Typed:
    return exactly(np.divide, number(a), number(b), within=_ANY if _may_be_zero(b) else None)


def quotient(a: Typed, b: Typed) -> Typed:
    def compute(x: Floats, y: Floats) -> Floats:
        # A plain quotient this large is whole already, and NumPy's would be NaN for an infinity.
        return np.where(np.abs(x / y) < 2**52, x // y, x / y)

    within = _ANY if _may_be_zero(b) else None
    return exactly(compute, number(a), number(b), whole=True, within=within)


def remainder(a: Typed, b: Typed) -> Typed:
    (low, high), whole = range_of(b.type), is_whole(a) and is_whole(b)
    within = min(0.0, low + whole), max(0.0, high - whole)
    # R's is never a negative zero.
    return exactly(lambda x, y: x % y + 0.0, number(a), number(b), whole=whole, within=within)


def power(a: Typed, b: Typed) -> Typed:
    (lowest, _), (low, high) = range_of(number(a).type), range_of(number(b).type)
    whole = is_whole(a) and is_whole(b) and low >= 0

    def compute(x: Floats, y: Floats) -> Floats:
        # R has no negative zero here, and no power of a negative number but a whole one.
        found = np.where((x < 0) & (y % 1 != 0), np.nan, np.power(x + 0.0, y))
        return np.rint(found) if whole else found

    monotone = lowest >= 0 or (low == high and (low >= 0 or not _may_be_zero(a)))
    within = extremes(compute, a, b) if monotone else _ANY
    if whole and max(map(abs, within)) < 2**40:
        return exactly(compute, a, b, whole=True, within=within)
    found = roughly(compute, a, b, within=within)
    return replace(found, type=replace(found.type, whole=whole or found.type.whole))


def logarithm(x: Typed, base: Typed | None = None) -> Typed:
    if base is None:
        return roughly(np.log, number(x))
    if base.constant and base.constant.value in (2, 10):
        return roughly(np.log2 if base.constant.value == 2 else np.log10, number(x))
    return divide(logarithm(x), logarithm(base))


def as_integer(x: Typed) -> Typed:
    def compute(cells: Floats) -> Floats:
        return np.where(np.abs(cells) < 2**31, np.trunc(cells) + 0.0, np.nan)

    return exactly(compute, number(x), whole=True, within=extremes(np.trunc, x))


def rounded(x: Typed, digits: Typed | None = None) -> Typed:
    places = whole_constant(digits, "digits", -_MOST_DIGITS, _MOST_DIGITS) if digits else 0
    if places == 0:
        return exactly(np.rint, number(x), whole=True)
    up, down = 10.0 ** max(places, 0), 10.0 ** max(-places, 0)

    def compute(cells: Floats) -> Floats:
        """To the nearer of two doubles, and only then to the even one: 0.15 is below a half."""
        size = np.abs(cells)
        steps = size * up / down
        below, above = np.floor(steps) * down / up, np.ceil(steps) * down / up
        margin = (above - size) - (size - below)
        found = np.where((margin > 0) | ((margin == 0) & (np.floor(steps) % 2 == 0)), below, above)
        return np.where(steps < 10.0**_MOST_DIGITS, np.copysign(found, cells), cells)

    return exactly(compute, number(x), whole=places < 0 or is_whole(x))


def whole_constant(given: Typed, name: str, low: int, high: int) -> int:
    if not given.constant or given.constant.value not in range(low, high + 1):
        raise ValueError(f"has {given} for {name}, which takes a whole number, {low} to {high}")
    return int(given.constant.value)
