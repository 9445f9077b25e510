"""One party's side of a global sum of many values, most often at a sixth of the bytes.

The first pass adds only a window of each slot: the bits from 2⁻¹⁷⁸ to 2²⁰⁶. Where that does not
settle a total, a second pass adds the whole slots. The window's total is those same bits of the
whole total, plus noise. So it shows nothing more, and nor does the choice of a second pass.
"""

from collections.abc import Iterator
from itertools import chain

import numpy as np

from peer.arrays import Floats, Indices
from peer.crypto import long_integers, wide, wide_words
from peer.crypto.long_integers import Words
from peer.crypto.streams import random_words
from peer.crypto.wide_words import PIECE, WIDTH, Dithered
from peer.errors import RangeError

_FIRST, _WORDS = 14, 6
_BOTTOM = 64 * _FIRST - wide.FRACTION
_TOP = _BOTTOM + 64 * _WORDS
_NOISE_BITS = 48
# From this size up, the noise of 2¹² parties is below a total's last place.
_LEAST = 2.0 ** (_BOTTOM + _NOISE_BITS + 12 + 53)
# A total that wraps, of up to 2²⁰ terms, has one whose dither spans 2^(top − 74). So what is left
# in the window is below this size less than once in 2⁶⁴ times.
_MOST = 2.0 ** (_TOP - 74 - 65)
# A second pass takes this fraction of the slots or all, so its length does not count the zeros.
_PART = 16
_SIGN = np.array(2**63, np.uint64)


class LongSum:
    """`put` each hosted peer's values. Then send `term` and `read` the total, until it is known."""

    def __init__(self, count: int, *, windowed: bool) -> None:
        self._terms: list[Dithered] = []
        self._totals = np.zeros(count)
        self._whole: Indices | None = None if windowed else np.arange(count)

    @property
    def size(self) -> int:
        """A window starts with a spare word, so that no whole slots can have the same length."""
        if self._whole is None:
            return 8 * (1 + _WORDS * len(self._totals))
        return wide.SLOT_BYTES * len(self._whole)

    def put(self, values: Floats) -> None:
        self._terms.append(Dithered(values, _FIRST, _WORDS))

    def term(self) -> bytes:
        if self._whole is None:
            starts = range(0, len(self._totals), PIECE)
            return b"".join([bytes(8), *(self._windows(start).data for start in starts)])
        return self._whole_slots(self._whole).tobytes()

    def read(self, total: bytes) -> Floats | None:
        """The totals, or None if they need a second pass. Every party gets the same."""
        words = np.frombuffer(total, "<u8")
        if self._whole is not None:
            self._totals[self._whole] = _decode_whole(words)
            return self._totals
        self._totals = wide_words.decode(words[1:].reshape(-1, _WORDS), _FIRST)
        settled = (np.abs(self._totals) >= _LEAST) & (np.abs(self._totals) < _MOST)
        if settled.all():
            return self._totals
        part = len(settled) // _PART
        order = np.argsort(settled, kind="stable")
        self._whole = order[:part] if settled[order[part]] else order
        return None

    def _windows(self, start: int) -> Words:
        """The noise covers the carries, which are lost from below or come from the slot before.

        They would say something of single terms where a total is too small to cover them itself.
        """
        at = slice(start, start + PIECE)
        noise = np.zeros((len(self._totals[at]), _WORDS), "<u8")
        noise[:, 0] = random_words(len(noise)) >> 64 - _NOISE_BITS
        windows = (term.window(at).ravel() for term in self._terms)
        return long_integers.total(chain([noise.ravel()], windows), (), noise.size)

    def _whole_slots(self, which: Indices) -> Words:
        """As `wide.encode`, where a negative slot borrows from the next."""
        borrows = np.zeros((len(which), WIDTH), "<u8")

        def added() -> Iterator[Words]:
            for term in self._terms:
                slots = term.whole(which)
                borrows[1:, 0] += slots[:-1, -1] >> 63
                yield slots.ravel()

        # `total` has been through all that is added before it reads the borrows.
        return long_integers.total(added(), [borrows.ravel()], borrows.size)


def _decode_whole(words: Words) -> Floats:
    """As `wide.decode`: with half its range added, no slot is negative, so none has borrowed."""
    halves = np.zeros_like(words)
    halves[WIDTH - 1 :: WIDTH] = _SIGN
    slots = long_integers.total([words, halves], (), len(words)) ^ halves
    values = wide_words.decode(slots.reshape(-1, WIDTH), 0)
    if not np.isfinite(values).all():
        raise RangeError(wide.OVERFLOWS)
    return values
