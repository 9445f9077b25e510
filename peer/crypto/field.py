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
_U63 = np.array(63, np.uint64)
# 4 vectors × 8 limbs of 16 bits × constants of 32 bits stay below 2⁵³, where floats are exact.
_VECTORS_PER_PRODUCT = 4
# Work on this many elements at a time, so that the temporaries stay in cache.
_CHUNK = 2048
PIECE = 16384
# Whole pieces of these, since NumPy is slow to repeat a pair.
_ALL_ONES, _IS_HIGH = np.tile(_ONES, (PIECE, 1)), np.tile(np.array([0, 1], np.int8), (PIECE, 1))
# A byte can count twice the wraps of this many terms.
_MOST_TERMS = 63


def from_bytes(data: bytes | memoryview) -> Elements:
    return np.frombuffer(data, "<u8").reshape(-1, 2)


def all_zero(elements: Elements) -> bool:
    low, high = elements[..., 0], elements[..., 1]
    return not ((low + 1 > 1) | (high != low >> 1)).any()


def equal(first: Elements, second: Elements) -> bool:
    return np.array_equal(first, second) or all_zero(total([first], [second]))


def total(added: Sequence[Elements], subtracted: Sequence[Elements] = ()) -> Elements:
    """A sum of vectors of one length. Carries wait until the end.

    It adds whole words, and counts how often each wraps.
    """
    if len(added) + len(subtracted) > _MOST_TERMS:
        return total(_in_groups(added), _in_groups(subtracted))
    result = np.empty(added[0].shape, "<u8")
    for start in range(0, len(result), PIECE):
        at = slice(start, start + PIECE)
        words = added[0][at].copy()
        wraps, wrapped = np.zeros(words.shape, np.int8), np.empty(words.shape, np.bool_)
        once = wrapped.view(np.int8)
        for term in added[1:]:
            words += (piece := term[at])
            np.less(words, piece, out=wrapped)
            wraps += once
        for term in subtracted:
            np.less(words, piece := term[at], out=wrapped)
            words -= piece
            wraps -= once
        _carry(words, wraps, result[at])
    return result


def add_words(low: Elements, high: Elements, by_low: Elements, by_high: Elements) -> None:
    """Add in place, where the elements' low and high words lie apart. All must be in [0, P]."""
    low += by_low
    high += by_high
    high += low < by_low
    _fold(low, high)


def subtract_words(low: Elements, high: Elements, of_low: Elements, of_high: Elements) -> None:
    """As `add_words`, but replace the first elements by the second less the first."""
    np.invert(low, out=low)
    high ^= _ONES[1]
    add_words(low, high, of_low, of_high)


def to_words(elements: Elements) -> tuple[Elements, Elements]:
    """New arrays of low and high words for `add_words`, from any 128-bit values."""
    low, high = elements[:, 0].copy(), elements[:, 1].copy()
    if _fold(low, high):
        _fold(low, high)  # 2¹²⁸ − 1 has only become 2¹²⁷
    return low, high


def _fold(low: Elements, high: Elements) -> bool:
    """Bring bit 127 round to the bottom. Return whether that may have carried."""
    over = high >> _U63
    high &= _ONES[1]
    low += over
    if carries := not low.min(initial=1):
        high += low < over
    return carries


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

    def __call__(self, vectors: Elements | Sequence[Elements]) -> Elements:
        """Map shape (columns, n, 2) to shape (rows, n, 2)."""
        vectors = np.asarray(vectors)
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


def _in_groups(terms: Sequence[Elements]) -> list[Elements]:
    return [total(terms[at : at + _MOST_TERMS]) for at in range(0, len(terms), _MOST_TERMS)]


def _carry(words: Elements, wraps: NDArray[np.int8], out: Elements) -> None:
    """Reduce words + 2⁶⁴·wraps, and spoil both."""
    # What passes 2¹²⁷ in a high word comes in again at the bottom.
    wraps += (wraps + (words.view("<i8") < 0).view(np.int8)) * _IS_HIGH[: len(words)]
    words &= _ALL_ONES[: len(words)]
    carries = wraps.view(np.uint16).byteswap().view(np.int8).astype(np.int64)  # to the other word
    np.add(words, carries.view(np.uint64), out=out)
    # A second carry would change a word's top bit, which next to never happens to random ones.
    if (words ^ out).view(np.int64).min() < 0:
        limbs = words.view("<u4").T.astype(np.int64, order="C")
        limbs[0::2] += carries.T
        _reduce(limbs, out)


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
