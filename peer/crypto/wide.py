"""Floats as integers wide enough for any double, so that a global sum needs no scale.

A vector is one integer with a slot for each value. Vectors add modulo 2^(8·size in bytes).
"""

import math
from collections.abc import Iterable

import numpy as np

from peer.arrays import Floats
from peer.crypto.fixed import dithered
from peer.errors import RangeError

# Doubles span 2098 bits. The rest is the sign and room for 2⁷⁷ terms.
SLOT_BYTES = 272
_FRACTION = 1074
_HALF = 1 << (8 * SLOT_BYTES - 1)


def encode(values: Floats) -> int:
    """Encode a flat vector, filling the bits below each float's last place at random.

    Left zero, they would let the reader of a total take apart terms of different sizes.
    """
    floats = values.tolist()
    if not all(map(math.isfinite, floats)):
        raise RangeError("a value in a global sum is not finite. Rescale the input.")
    if len(floats) == 1:
        return dithered(floats[0], _FRACTION)
    slots = b"".join(
        (dithered(v, _FRACTION) + _HALF).to_bytes(SLOT_BYTES, "little") for v in floats
    )
    return int.from_bytes(slots, "little") - _bias(len(values))


def to_bytes(vector: int, size: int) -> bytes:
    return (vector & ((1 << 8 * size) - 1)).to_bytes(size, "little")


def add(vectors: Iterable[bytes], size: int) -> bytes:
    return to_bytes(sum(int.from_bytes(vector, "little") for vector in vectors), size)


def decode(data: bytes) -> Floats:
    slots = to_bytes(int.from_bytes(data, "little") + _bias(len(data) // SLOT_BYTES), len(data))
    try:
        return np.array(
            [
                (int.from_bytes(slots[at : at + SLOT_BYTES], "little") - _HALF) / (1 << _FRACTION)
                for at in range(0, len(slots), SLOT_BYTES)
            ]
        )
    except OverflowError:
        raise RangeError("a global sum overflows a double. Rescale the input.") from None


def _bias(count: int) -> int:
    return int.from_bytes(_HALF.to_bytes(SLOT_BYTES, "little") * count, "little")
