"""What everyone knows of a sealed array: the interval that it lies in, and its step."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from peer.crypto.residues import Residues, Ring

# The largest size, or the least and the greatest value.
Bound: TypeAlias = float | tuple[float, float]


class Room(NamedTuple):
    """The largest and finest value that will be worked out from an array before it is rounded.

    It only saves time: beyond it, an array takes one more exchange. But an `exact` one can be
    neither rounded nor compared, and opening a value beyond its room is an error. A `modular` one
    is known only modulo a prime of 127 bits, and is good only for tests for zero.
    """

    bound: float = 1
    resolution: float = 1
    exact: bool = False
    modular: bool = False


SNUG, EXACT, MODULAR = Room(), Room(exact=True), Room(exact=True, modular=True)


@dataclass(slots=True)
class Span:
    """From `low` to `high`, both in steps of 2**−fraction."""

    low: int
    high: int
    fraction: int = 0

    @staticmethod
    def of(bound: Bound, fraction: int) -> "Span":
        low, high = bound if isinstance(bound, tuple) else (-bound, bound)
        if not -math.inf < low <= high < math.inf:
            raise ValueError("a bound is a finite size, or a pair (least, greatest)")
        (a, b), (c, d) = _ratio(low), _ratio(high)
        return Span((a << fraction) // b, -((-c << fraction) // d), fraction)

    @property
    def most(self) -> int:
        return max(-self.low, self.high, 1)

    @property
    def bits(self) -> int:
        return self.most.bit_length()

    def at(self, fraction: int, error: int = 0) -> "Span":
        """In other steps. If they are coarser, rounding may be off by `error` of them."""
        if (shift := fraction - self.fraction) >= 0:
            return Span(self.low << shift, self.high << shift, fraction)
        return Span((self.low >> -shift) - error, -(-self.high >> -shift) + error, fraction)

    def __add__(self, other: "Span") -> "Span":
        a, b = self._beside(other)
        return Span(a.low + b.low, a.high + b.high, a.fraction)

    def __or__(self, other: "Span") -> "Span":
        a, b = self._beside(other)
        return Span(min(a.low, b.low), max(a.high, b.high), a.fraction)

    def __mul__(self, other: "Span | int") -> "Span":
        other = other if isinstance(other, Span) else Span(other, other)
        ends = [a * b for a in (self.low, self.high) for b in (other.low, other.high)]
        return Span(min(ends), max(ends), self.fraction + other.fraction)

    def _beside(self, other: "Span") -> tuple["Span", "Span"]:
        fraction = max(self.fraction, other.fraction)
        return self.at(fraction), other.at(fraction)


def places(resolution: float) -> int:
    """How many bits after the point give steps no larger."""
    if not 0 < resolution <= 1:
        raise ValueError("a resolution is above 0, and at most 1")
    return 1 - math.frexp(resolution)[1]


def _ratio(number: Any) -> Any:
    return (number.item() if isinstance(number, np.generic) else number).as_integer_ratio()


def numbers(values: Any) -> NDArray[Any]:
    """As floats, or else as Python's own numbers, which keep all their digits."""
    array = np.asarray(values)
    if array.dtype.kind not in "biufO":
        raise TypeError("sealed arithmetic takes only real numbers")
    if array.dtype.kind == "O" or (array.dtype.kind in "iu" and (abs(array) > 2**53).any()):
        return array.astype(object)
    return array.astype(np.float64, copy=False)


def places_of(values: NDArray[Any], most: int) -> int:
    """How many bits after the point hold all these exactly, up to `most`."""
    if values.dtype == object:
        return 0 if all(value % 1 == 0 for value in values.flat) else most
    if not (broken := values[values != np.rint(values)]).size:
        return 0
    mantissas, exponents = np.frexp(broken)
    whole = np.ldexp(mantissas, 53).astype(np.int64)
    return min(int((54 - exponents - np.frexp(whole & -whole)[1]).max(initial=0)), most)


def encode(ring: Ring, values: NDArray[Any], fraction: int) -> Residues:
    if values.dtype != object:
        return ring.encode(values, fraction, wraps=True)
    steps = [((2 * a << fraction) + b) // (2 * b) for a, b in map(_ratio, values.flat)]
    return ring.from_integers(np.array(steps, object).reshape(values.shape))
