"""The slots of `wide`, or a run of their words, for many values at once in NumPy.

A slot is a row of 64-bit words in two's complement. `first` says which word of the whole slot the
row starts at.
"""

import numpy as np

from peer.arrays import Floats, Indices
from peer.crypto import wide
from peer.crypto.long_integers import Words
from peer.crypto.streams import random_bytes, random_words
from peer.errors import RangeError

WIDTH = wide.SLOT_BYTES // 8
# Work on this many slots at a time, so that the temporaries stay in cache.
PIECE = 4096
_ONES = np.array(2**64 - 1, np.uint64)


class Dithered:
    """Floats with one dither, which their window and their whole slots agree on.

    Two totals with different dithers would differ by about the largest term's last place.
    """

    def __init__(self, values: Floats, first: int, width: int) -> None:
        """The window is `width` words from `first`."""
        if not np.isfinite(values).all():
            raise RangeError(wide.NOT_FINITE)
        bits = np.ascontiguousarray(values, np.float64).view(np.int64)
        exponent = bits >> 52 & 0x7FF
        mantissa = (bits & 2**52 - 1) + (exponent > 0) * 2**52
        mantissa *= bits >> 63 | 1
        # A slot is head × 2^place, with random bits below. The coin centres them on the value.
        coin = np.frombuffer(random_bytes(len(bits)), np.uint8) & 1
        self._head = np.where(exponent > 1, 2 * mantissa - coin, mantissa)
        self._place = np.maximum(exponent - 2, 0)
        self._first, self._random = first, _random(width, len(bits))

    def window(self, at: slice) -> Words:
        return _slots(self._head[at], self._place[at] - 64 * self._first, self._random[:, at])

    def whole(self, which: Indices) -> Words:
        """All the words of some slots. Ask once, since the rest of the dither is not kept."""
        random = _random(WIDTH, len(which)).copy()
        random[self._first : self._first + len(self._random)] = self._random[:, which]
        return _slots(self._head[which], self._place[which], random)


def decode(slots: Words, first: int) -> Floats:
    """The nearest double to each slot, or an infinity."""
    pieces = [_decode(slots[at : at + PIECE], first) for at in range(0, len(slots), PIECE)]
    return np.concatenate(pieces)


def _random(width: int, count: int) -> Words:
    return random_words(width * count).reshape(width, count)


def _slots(head: Indices, place: Indices, random: Words) -> Words:
    """NumPy's shifts by 64 or more leave nothing, or only the sign."""
    slots = np.empty(random.shape[::-1], "<u8")
    starts = 64 * np.arange(len(random))[:, None]
    for start in range(0, len(head), PIECE):
        at = slice(start, start + PIECE)
        shift = place[at] - starts
        down = -shift & shift >> 63
        up = (shift + down).view(np.uint64)
        words = (head[at] >> down).view(np.uint64) << up
        words |= random[:, at] & ~(_ONES << up)
        slots[at] = words.T
    return slots


def _decode(slots: Words, first: int) -> Floats:
    count, width = slots.shape
    sign = slots[:, -1].view("<i8") >> 63
    # The sizes, a word to a row, above a row of zeros.
    sizes, carry = np.zeros((width + 1, count), np.uint64), sign < 0
    np.bitwise_xor(slots.T, sign.view(np.uint64), out=sizes[1:])
    if carry.any():
        for words in sizes[1:]:
            words += carry
            carry &= words == 0
    used = (sizes[1:] != 0).view(np.uint8)
    top = (used * np.arange(width, dtype=np.uint8)[:, None]).max(axis=0).astype(np.int64)
    below = top * count + np.arange(count)
    high, low = sizes.take(below + count), sizes.take(below)
    spare = np.maximum(64 - np.frexp(high.astype(np.float64))[1], 0).astype(np.uint64)
    # The leading 64 bits round as the whole would, if the last is set when any later one is.
    leading = high << spare | low >> 64 - spare
    leading |= (low << spare != 0) | (used.sum(axis=0, dtype=np.uint8) > 1 + (low != 0))
    power = 64 * (first + top) - spare.view(np.int64) - wide.FRACTION
    with np.errstate(over="ignore"):
        values: Floats = np.ldexp(leading.astype(np.float64), power.astype(np.int32)) * (sign | 1)
    return values
