"""Floats as field elements: 62 bits before the point and 64 after it."""

import math
import os

import numpy as np

from peer.arrays import Floats, Indices
from peer.crypto import field
from peer.crypto.field import Elements
from peer.crypto.streams import random_words
from peer.errors import RangeError

# Just under 2⁶², which leaves room for the dither.
LIMIT = 2.0**62 * (1 - 2.0**-40)
_TOP_BIT, _LOW_63 = np.array(2**63, np.uint64), np.array(2**63 - 1, np.int64)


def check_range(values: Floats, terms: int) -> None:
    """Raise unless a sum of `terms` values of this size is sure to fit. NaN never fits."""
    if values.size:
        check_size(max(float(values.max()), -float(values.min())), terms)


def check_size(size: float, terms: int) -> None:
    if not size * terms < LIMIT:
        raise RangeError(
            "a value would overflow the neighbour sum: it is over 4e18 times the job's scale, "
            "counting the receiver's other terms. Rescale the unknowns to be closer in size."
        )


def encode(values: Floats) -> Elements:
    """Encode a flat vector that has passed `check_range`.

    The bits below each float's last place are filled at random. Left zero, they would show
    the low bits and the size of a sum's smallest term through all the larger ones.
    """
    elements = np.empty((len(values), 2), "<u8")
    random = random_words(len(values))
    for start in range(0, len(values), field.PIECE):
        at = slice(start, start + field.PIECE)
        _encode(values[at], random[at], elements[at].view("<i8"))
    return elements


def halves_and_rest(values: Floats, random: Elements) -> tuple[Indices, Indices]:
    """The encoding is halves × 2⁶³ + rest, and both fit a signed word."""
    doubled = np.add(values, values, dtype=np.float64)
    # The last place is bit (exponent + 11) of the encoding; centre that many random bits on zero.
    unused = np.minimum(np.abs(doubled), 2.0**52).view(np.uint64)
    unused >>= 52
    np.subtract(1076, unused, out=unused)
    dither = random >> unused
    dither -= np.right_shift(_TOP_BIT, unused, out=unused)
    whole = np.trunc(doubled)
    doubled -= whole
    doubled *= 2.0**63
    rest = np.rint(doubled, out=doubled).astype(np.int64)
    rest += dither.view(np.int64)
    return whole.astype(np.int64), rest


def _encode(values: Floats, random: Elements, out: Indices) -> None:
    halves, rest = halves_and_rest(values, random)
    rest -= values < 0  # P − x is the two's complement of x, less one
    halves += rest >> 63
    np.bitwise_or(rest & _LOW_63, halves << 63, out=out[:, 0])
    np.bitwise_and(halves >> 1, _LOW_63, out=out[:, 1])


def decode(elements: Elements) -> Floats:
    low, high = elements.view("<i8").T
    sign = -(high >> 62)
    size = (high ^ sign & _LOW_63) + (low ^ sign).view(np.uint64) * 2.0**-64
    values: Floats = size * (sign | 1) + 0.0
    return values


def dithered(value: float, fraction: int) -> int:
    """One float as an integer with `fraction` bits after the point, dithered as in `encode`."""
    numerator, denominator = value.as_integer_ratio()
    rounded = ((numerator << (fraction + 1)) // denominator + 1) >> 1
    spare = math.frexp(value)[1] - 53 + fraction
    if value == 0 or spare <= 0:
        return rounded
    random = int.from_bytes(os.urandom((spare + 7) >> 3)) >> (-spare & 7)
    return rounded + random - (1 << (spare - 1))
