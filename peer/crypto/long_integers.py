"""Sums of integers that are megabytes long, as little-endian 64-bit words in NumPy."""

from collections.abc import Iterable
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Words: TypeAlias = NDArray[np.uint64]

_ONES = np.array(2**64 - 1, np.uint64)
# Work on this many words at a time, so that they stay in cache.
_PIECE = 2**15


def total(added: Iterable[Words], subtracted: Iterable[Words], length: int) -> Words:
    """The sum modulo 2^(64·length). Each word counts its wraps, which are carried at the end."""
    words = np.zeros(length, "<u8")
    carries = np.zeros(length + 1, np.uint32)  # into each word
    for taken, terms in enumerate([added, subtracted]):
        for term in terms:
            carries[0] += taken  # −x is x with every bit flipped, plus one
            for start in range(0, length, _PIECE):
                at = slice(start, start + _PIECE)
                piece, own = ~term[at] if taken else term[at], words[at]
                own += piece
                carries[1:][at] += own < piece
    words += carries[:-1]
    if (wrapped := words < carries[:-1]).any():
        words += _ripple(wrapped, words == _ONES)
    return words


def _ripple(wrapped: NDArray[np.bool_], full: NDArray[np.bool_]) -> NDArray[np.uint8]:
    """Which words a last carry reaches. It runs through full ones, as it does through set bits."""
    starts, runs = (
        int.from_bytes(np.packbits(flags, bitorder="little").tobytes(), "little")
        for flags in (wrapped, full)
    )
    reached = (((starts << 1) + runs) ^ runs).to_bytes(len(full) // 8 + 1, "little")
    return np.unpackbits(np.frombuffer(reached, np.uint8), count=len(full), bitorder="little")
