"""Vectors over the field of P = 2¹²⁷ − 1 elements, in NumPy buffers.

An element is two little-endian 64-bit words on the last axis, which is also its form on the wire.
It lies in [0, P]: P is a second way to write zero, which saves a last step in each reduction.
Sums and linear maps take any 128-bit value modulo P, so what arrives needs no range check.
"""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

P = 2**127 - 1
ELEMENT_BYTES = 16

Elements: TypeAlias = NDArray[np.uint64]

_ONES = np.array([2**64 - 1, 2**63 - 1], "<u8")
# As arrays, because NumPy would convert a Python integer at every use.
_31, _32, _LOW_31 = (np.array(n, np.int64) for n in (31, 32, 2**31 - 1))
_U32, _U63 = np.array(32, np.uint64), np.array(63, np.uint64)
# 4 vectors × 8 limbs of 16 bits × constants of 32 bits stay below 2⁵³, where floats are exact.
_VECTORS_PER_PRODUCT = 4
# Work on this many elements at a time, so that the temporaries stay in cache.
_CHUNK = 2048
PIECE = 8192


def from_bytes(data: bytes) -> Elements:
    return np.frombuffer(data, "<u8").reshape(-1, 2)


def all_zero(elements: Elements) -> bool:
    return not (elements ^ (elements[..., :1] & 1) * _ONES).any()


def total(added: Sequence[Elements], subtracted: Sequence[Elements] = ()) -> Elements:
    """A sum of fewer than 2³⁰ vectors of one length. Carries wait until the end.

    It adds whole words, which wrap, and their top halves, which tell by how much.
    """
    result = np.empty_like(added[0])
    for start in range(0, len(result), PIECE):
        at = slice(start, start + PIECE)
        words = added[0][at].copy()
        tops, top = words >> _U32, np.empty_like(words)
        for terms, combine in ((added[1:], np.add), (subtracted, np.subtract)):
            for term in terms:
                combine(words, piece := term[at], out=words)
                combine(tops, np.right_shift(piece, _U32, out=top), out=tops)
        words -= np.left_shift(tops, _U32, out=top)
        limbs = np.empty((4, len(words)), np.uint64)
        limbs[0::2], limbs[1::2] = words.T, tops.T
        _reduce(limbs.view(np.int64), result[at])
    return result


def add_words(low: Elements, high: Elements, by_low: Elements, by_high: Elements) -> None:
    """Add in place, where the elements' low and high words lie apart. All must be in [0, P]."""
    low += by_low
    high += by_high
    high += low < by_low
    over = high >> _U63
    high &= _ONES[1]
    low += over
    if not low.min(initial=1):
        high += low < over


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
            reduced = np.empty((limbs.size // 4, 2), "<u8")
            for k in range(step, len(chunk), step):
                limbs += (self._limbs[:, k : k + step] @ chunk[k : k + step]).astype(np.int64)
                if k % (256 * step) == 0:  # before the limbs outgrow 62 bits
                    _reduce(limbs.reshape(4, -1), reduced)
                    limbs &= 0xFFFFFFFF
            _reduce(limbs.reshape(4, -1), reduced)
            result[:, start : start + _CHUNK] = reduced.reshape(self._rows, -1, 2)
        return result


def _reduce(limbs: NDArray[np.int64], out: Elements) -> None:
    """Reduce Σ limbs[k]·2^(32k), with limbs of either sign below 2⁶², using 2¹²⁷ ≡ 1.

    The result is also left in the low 32 bits of `limbs`.
    """
    first, second, third, fourth = limbs
    over = fourth >> _31
    while True:
        fourth &= _LOW_31
        first += over
        second += first >> _32
        third += second >> _32
        fourth += third >> _32
        over = fourth >> _31
        if not np.count_nonzero(over):
            for place, limb in zip(out.view("<u4").T, limbs, strict=True):
                place[:] = limb
            return
        limbs[:3] &= 0xFFFFFFFF
