"""Floats as field elements: 62 bits before the point and 64 after it."""

import math
import secrets

import numpy as np

from peer.arrays import Floats
from peer.crypto import field
from peer.crypto.field import Elements
from peer.crypto.streams import random_bytes
from peer.errors import RangeError

# Just under 2⁶², which leaves room for the dither.
LIMIT = 2.0**62 * (1 - 2.0**-40)


def check_range(values: Floats, terms: int) -> None:
    """Raise unless a sum of `terms` values of this size is sure to fit. NaN never fits."""
    if values.size and not float(np.abs(values).max()) * terms < LIMIT:
        raise RangeError(
            "a value would overflow the neighbour sum: it is over 4e18 times the job's scale, "
            "counting the receiver's other terms. Rescale the unknowns to be closer in size."
        )


def encode(values: Floats) -> Elements:
    """Encode a flat vector that has passed `check_range`.

    The bits below each float's last place are filled at random. Left zero, they would show
    the low bits and the size of a sum's smallest term through all the larger ones.
    """
    size = np.abs(values)
    whole = np.floor(size)
    high = whole.astype(np.uint64)
    low = np.rint((size - whole) * 2.0**64).astype(np.uint64)

    # The last place is bit (exponent + 11) of the encoding; centre that many random bits on zero.
    bits = np.minimum(np.frexp(size)[1] + 11, 63)
    noise = np.frombuffer(random_bytes(8 * len(size)), np.int64) >> (64 - np.maximum(bits, 1))
    noise[(bits <= 0) | (size == 0)] = 0
    dithered = low + noise.view(np.uint64)
    high += dithered < low
    high -= noise < 0

    elements = np.empty((len(size), 2), "<u8")
    elements[:, 0] = dithered
    elements[:, 1] = high
    return np.where((values < 0)[:, None], field.negate(elements), elements)


def decode(elements: Elements) -> Floats:
    negative = elements[:, 1] >= 2**62
    size = np.where(negative[:, None], field.negate(elements), elements)
    values: Floats = size[:, 1] + size[:, 0] * 2.0**-64
    return np.where(negative, 0.0 - values, values)


def dithered(value: float, fraction: int) -> int:
    """One float as an integer with `fraction` bits after the point, dithered as in `encode`."""
    numerator, denominator = value.as_integer_ratio()
    rounded = ((numerator << (fraction + 1)) // denominator + 1) >> 1
    spare = math.frexp(value)[1] - 53 + fraction
    if value == 0 or spare <= 0:
        return rounded
    return rounded + secrets.randbits(spare) - (1 << (spare - 1))
