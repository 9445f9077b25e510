"""The field, fixed point and sharing on Python's integers, for a handful of values.

NumPy's cost for each call would be most of the work on so few. The bytes mean the same either way,
so each peer chooses for itself.
"""

import os
import struct
from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache
from itertools import repeat
from math import frexp
from operator import mul
from typing import Literal

from peer.crypto.field import P
from peer.crypto.fixed import LIMIT, check_size
from peer.crypto.shamir import InconsistentShares, interpolation_rows

# The most values, over all receivers, that are quicker here.
MOST = 40
_ORDER: Literal["little"] = "little"


def encode(values: Sequence[float], terms: int) -> list[int]:
    """As `fixed.check_range` and `fixed.encode`, but not yet modulo P."""
    random, encoded = int.from_bytes(os.urandom(8 * len(values))), []
    for value in values:
        if not abs(value) * terms < LIMIT:
            check_size(abs(value), terms)
        number = round(value * 2.0**64)
        if value and (bits := min(frexp(value)[1] + 11, 63)) > 0:
            number += (random & (1 << bits) - 1) - (1 << bits - 1)
            random >>= 64
        encoded.append(number)
    return encoded


def decode(number: int) -> float:
    number %= P
    return (number - P if number >> 126 else number) * 2.0**-64


def to_bytes(numbers: Iterable[int]) -> list[bytes]:
    return [(number % P).to_bytes(16, "little") for number in numbers]


def from_bytes(data: bytes) -> list[int]:
    return list(map(int.from_bytes, _cutter(len(data))(data), repeat(_ORDER)))


@lru_cache(maxsize=256)
def _cutter(size: int) -> Callable[[bytes], tuple[bytes, ...]]:
    return struct.Struct("16s" * (size // 16)).unpack


def combine(shares: Sequence[int], holders: tuple[int, ...], threshold: int) -> int:
    secret, *distances = [
        sum(map(mul, row, shares)) % P for row in interpolation_rows(holders, threshold)
    ]
    if any(distances):
        raise InconsistentShares
    return int(secret)
