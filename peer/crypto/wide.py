"""Floats as integers wide enough for any double, so that a global sum needs no scale.

A vector is one integer with a slot for each value. Vectors add modulo 2^(8·size in bytes).
"""

import math
from collections.abc import Iterable

import numpy as np

from peer.arrays import Floats
from peer.crypto import long_integers
from peer.crypto.fixed import dithered
from peer.errors import RangeError

# Doubles span 2098 bits. The rest is the sign and room for 2⁷⁷ terms.
SLOT_BYTES = 272
FRACTION = 1074
_ONE, _HALF = 1 << FRACTION, 1 << (8 * SLOT_BYTES - 1)
# Longer vectors are added in NumPy, since Python is slow to read an integer from bytes.
SHORT_BYTES = 2**14

NOT_FINITE = "a value in a global sum is not finite. Rescale the input."
OVERFLOWS = "a global sum overflows a double. Rescale the input."


class ShortSum:
    """One party's side of a global sum of a few values."""

    def __init__(self, count: int) -> None:
        self.size = count * SLOT_BYTES
        self._value = 0

    def put(self, values: Floats) -> None:
        self._value += encode(values)

    def term(self) -> bytes:
        return to_bytes(self._value, self.size)

    def read(self, total: bytes) -> Floats:
        return decode(total)


def encode(values: Floats) -> int:
    """Encode a flat vector, filling the bits below each float's last place at random.

    Left zero, they would let the reader of a total take apart terms of different sizes.
    """
    floats = values.tolist()
    if not all(map(math.isfinite, floats)):
        raise RangeError(NOT_FINITE)
    if len(floats) == 1:
        return dithered(floats[0], FRACTION)
    slots = b"".join((dithered(v, FRACTION) + _HALF).to_bytes(SLOT_BYTES, "little") for v in floats)
    return int.from_bytes(slots, "little") - _bias(len(values))


def to_bytes(vector: int, size: int) -> bytes:
    return (vector & ((1 << 8 * size) - 1)).to_bytes(size, "little")


def add(vectors: Iterable[bytes], size: int, less: Iterable[bytes] = ()) -> bytes:
    """The sum of `vectors`, without that of `less`. It need not know where the slots end."""
    if size > SHORT_BYTES and size % 8 == 0:
        added, taken = ((np.frombuffer(v, "<u8") for v in terms) for terms in (vectors, less))
        return long_integers.total(added, taken, size // 8).tobytes()
    total = 0
    for vector in vectors:
        total += int.from_bytes(vector, "little")
    for vector in less:
        total -= int.from_bytes(vector, "little")
    return to_bytes(total, size)


def decode(data: bytes) -> Floats:
    try:
        if len(data) == SLOT_BYTES:
            return np.array([int.from_bytes(data, "little", signed=True) / _ONE])
        slots = to_bytes(int.from_bytes(data, "little") + _bias(len(data) // SLOT_BYTES), len(data))
        return np.array(
            [
                (int.from_bytes(slots[at : at + SLOT_BYTES], "little") - _HALF) / _ONE
                for at in range(0, len(slots), SLOT_BYTES)
            ]
        )
    except OverflowError:
        raise RangeError(OVERFLOWS) from None


def _bias(count: int) -> int:
    return int.from_bytes(_HALF.to_bytes(SLOT_BYTES, "little") * count, "little")
