"""Vectors over the field of P = 2¹²⁷ − 1 elements, in NumPy buffers.

An element is two little-endian 64-bit words on the last axis, which is also its form on the wire.
It lies in [0, P]: P is a second way to write zero, so that negation is a bitwise complement.
"""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from peer.crypto.streams import random_bytes

P = 2**127 - 1
ELEMENT_BYTES = 16

Elements: TypeAlias = NDArray[np.uint64]

_ONES: Elements = np.array([2**64 - 1, 2**63 - 1], "<u8")
# 4 vectors × 8 limbs of 16 bits × constants of 32 bits stay below 2⁵³, where floats are exact.
_VECTORS_PER_PRODUCT = 4
# Work on this many elements at a time, so that the temporaries stay in cache.
_CHUNK = 2048


def from_bytes(data: bytes | memoryview) -> Elements:
    """View `data` as a vector, or raise ValueError if it is not one."""
    elements = np.frombuffer(data, "<u8").reshape(-1, 2)
    if elements.size and int(elements[:, 1].max()) >> 63:
        raise ValueError("not an element of the field")
    return elements


def from_random(data: bytes) -> Elements:
    """Turn uniform bytes into elements that are within 2⁻¹²⁷ of uniform."""
    return np.frombuffer(data, "<u8").reshape(-1, 2) & _ONES


def random(count: int) -> Elements:
    return from_random(random_bytes(count * ELEMENT_BYTES))


def negate(elements: Elements) -> Elements:
    return elements ^ _ONES


def all_zero(elements: Elements) -> bool:
    return bool(((elements == 0).all(axis=-1) | (elements == _ONES).all(axis=-1)).all())


class Accumulator:
    """A running sum of fewer than 2³⁰ terms an element. Carries wait until the end."""

    def __init__(self, length: int) -> None:
        self._limbs = np.zeros((length, 4), np.uint64)

    def add(self, elements: Elements, at: int = 0) -> None:
        self._limbs[at : at + len(elements)] += elements.view("<u4")

    def total(self) -> Elements:
        return _reduce(self._limbs.T)


class LinearMap:
    """A fixed matrix over the field, applied to many vectors at once.

    Multiplying by a constant is linear in the other factor's limbs, so the whole map is a
    floating-point matrix product that never rounds.
    """

    def __init__(self, matrix: Sequence[Sequence[int]]) -> None:
        self._rows = len(matrix)
        shifted = b"".join(
            ((constant << 16 * limb) % P).to_bytes(ELEMENT_BYTES, "little")
            for row in matrix
            for constant in row
            for limb in range(8)
        )
        limbs = np.frombuffer(shifted, "<u4").reshape(self._rows, -1, 4)
        self._limbs = limbs.transpose(2, 0, 1).reshape(4 * self._rows, -1).astype(np.float64)

    def __call__(self, vectors: Elements) -> Elements:
        """Map shape (columns, n, 2) to shape (rows, n, 2)."""
        length = vectors.shape[1]
        result = np.empty((self._rows, length, 2), "<u8")
        pieces = vectors.view("<u2").transpose(0, 2, 1)
        step = 8 * _VECTORS_PER_PRODUCT
        for start in range(0, length, _CHUNK):
            chunk = pieces[:, :, start : start + _CHUNK].astype(np.float64, order="C")
            chunk = chunk.reshape(-1, chunk.shape[2])
            limbs = (self._limbs[:, :step] @ chunk[:step]).astype(np.int64)
            for k in range(step, len(chunk), step):
                limbs += (self._limbs[:, k : k + step] @ chunk[k : k + step]).astype(np.int64)
            result[:, start : start + _CHUNK] = _reduce(
                limbs.view(np.uint64).reshape(4, self._rows, -1)
            )
        return result


def _reduce(limbs: NDArray[np.uint64]) -> Elements:
    """Reduce Σ limbs[k]·2^(32k), with limbs below 2⁶², using 2¹²⁷ ≡ 1."""
    first = limbs[0] + (limbs[3] >> 31)
    second = limbs[1] + (first >> 32)
    third = limbs[2] + (second >> 32)
    fourth = (limbs[3] & 0x7FFFFFFF) + (third >> 32)
    high = (fourth << 32) | (third & 0xFFFFFFFF)
    wrapped = high >> 63
    low = ((second << 32) | (first & 0xFFFFFFFF)) + wrapped
    result = np.empty((*low.shape, 2), "<u8")
    result[..., 0] = low
    result[..., 1] = (high & 0x7FFFFFFFFFFFFFFF) + (low < wrapped)
    return result
