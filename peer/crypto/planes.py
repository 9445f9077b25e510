"""Fixed point modulo 2¹²⁸, for long messages that are only ever added.

It is quicker than the field: there is one carry and no reduction. A run of values is a row of low
words and a row of high ones. A value is twice the integer of `fixed`, with the same dither.
"""

from collections.abc import Iterable
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from peer.arrays import Floats
from peer.crypto import fixed

Planes: TypeAlias = NDArray[np.uint64]

# Part of the protocol: a payload is runs of this many values, and then the rest.
RUN = 8192
RUN_BYTES = 16 * RUN


def from_bytes(data: bytes | memoryview) -> Planes:
    return np.frombuffer(data, "<u8").reshape(2, -1)


def encode(values: Floats, random: NDArray[np.uint64]) -> Planes:
    """Encode values that have passed `fixed.check_range`, given a random word for each."""
    halves, rest = fixed.halves_and_rest(values, random)
    planes = np.empty((2, len(values)), "<i8")
    np.left_shift(rest, 1, out=planes[0])
    rest >>= 63
    np.add(halves, rest, out=planes[1])
    return planes.view("<u8")


def decode(planes: Planes) -> Floats:
    """The low word counts as signed, or a small negative value would be lost in rounding."""
    low, high = planes.view("<i8")
    values: Floats = (high + (low < 0)) * 0.5 + low * 2.0**-65
    return values


def add_to(total: Planes, terms: Iterable[tuple[bool, Planes]]) -> Planes:
    """Add each term if its flag is set, or else subtract it. Change `total`, and return it."""
    low, high = total
    wraps = np.zeros(len(low), np.int8)
    for count, (adds, term) in enumerate(terms, 1):
        if adds:
            total += term
            wraps += (low < term[0]).view(np.int8)
        else:
            wraps -= (low < term[0]).view(np.int8)
            total -= term
        if count == 127:  # it could soon outgrow a byte
            wraps = wraps.astype(np.int64)
    high += wraps.astype(np.int64).view(np.uint64)
    return total
