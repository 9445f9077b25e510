"""Sharing and masking for many receivers at once, in the field of `peer.crypto.field`.

Receiver r's messages are rows starts[r] to starts[r + 1]. An element is a low and a high word.
"""

import numpy as np

from peer.arrays import Indices
from peer.crypto.field import Elements
from peer.simulate.compiled import compiled

_32, _63 = np.uint64(32), np.uint64(63)
_LOW_32, _LOW_63 = np.uint64(2**32 - 1), np.uint64(2**63 - 1)
# Messages are worked on side by side, so many at a time that they stay in the first cache.
_LANES = 256


@compiled
def _add(
    low: np.uint64, high: np.uint64, by_low: np.uint64, by_high: np.uint64
) -> tuple[np.uint64, np.uint64]:
    """Add two elements of [0, P], using 2¹²⁷ ≡ 1."""
    low += by_low
    high += by_high + np.uint64(low < by_low)
    over = high >> _63
    low += over
    return low, (high & _LOW_63) + np.uint64(low < over)


@compiled
def _sum(low: Elements, high: Elements, start: int, stop: int) -> tuple[np.uint64, np.uint64]:
    """The total of fewer than 2³⁰ elements. Carries wait until the end."""
    a = b = c = d = np.uint64(0)
    for k in range(np.uint64(start), np.uint64(stop)):
        a += low[k] & _LOW_32
        b += low[k] >> _32
        c += high[k] & _LOW_32
        d += high[k] >> _32
    even = _add(a, c, b << _32, b >> _32)
    return _add(even[0], even[1], d >> np.uint64(31), (d << _32) & _LOW_63)


@compiled
def share_and_add(
    messages: Elements, random: Elements, starts: Indices, threshold: int, helpers: int
) -> Elements:
    """S1 to S4: each helper's total for each receiver, as shape (helpers, receivers, 2).

    A message's polynomial is drawn as its forward differences at 0, which is as uniform as drawing
    its coefficients. Each share then follows from the last by additions alone.
    """
    count = len(messages)
    totals = np.zeros((helpers, len(starts) - 1, 2), np.uint64)
    low, high = np.empty((threshold, _LANES), np.uint64), np.empty((threshold, _LANES), np.uint64)
    first = 0
    for base in range(0, count, _LANES):
        lanes = min(_LANES, count - base)
        for order in range(threshold):
            source = messages[base:] if order == 0 else random[(order - 1) * count + base :]
            for k in range(lanes):
                low[order, k], high[order, k] = source[k, 0], source[k, 1] & _LOW_63
        while starts[first + 1] <= base:
            first += 1
        for helper in range(helpers):
            for order in range(threshold - 1):
                lo, hi, by_lo, by_hi = low[order], high[order], low[order + 1], high[order + 1]
                for k in range(lanes):
                    lo[k], hi[k] = _add(lo[k], hi[k], by_lo[k], by_hi[k])
            receiver = first
            while starts[receiver] < base + lanes:
                start, stop = starts[receiver] - base, starts[receiver + 1] - base
                part = _sum(low[0], high[0], max(start, 0), min(stop, lanes))
                total = totals[helper, receiver]
                total[0], total[1] = _add(total[0], total[1], part[0], part[1])
                receiver += 1
    return totals


@compiled
def mask_and_add(messages: Elements, random: Elements, starts: Indices, reach: int) -> Elements:
    """Each receiver's total, after each sender has added the masks of its partners on the ring."""
    totals = np.empty((len(starts) - 1, 2), np.uint64)
    low, high, drawn = messages[:, 0].copy(), messages[:, 1].copy(), 0
    for receiver in range(len(totals)):
        start, stop = starts[receiver], starts[receiver + 1]
        degree = stop - start
        for offset in range(1, min(reach, degree // 2) + 1):
            # Straight across the ring, both ends would name the same pair.
            for a in range(start, start + offset if 2 * offset == degree else stop):
                b = a + offset - degree * (a + offset >= stop)
                by_low, by_high = random[drawn, 0], random[drawn, 1] & _LOW_63
                low[a], high[a] = _add(low[a], high[a], by_low, by_high)
                low[b], high[b] = _add(low[b], high[b], ~by_low, by_high ^ _LOW_63)
                drawn += 1
        totals[receiver, 0], totals[receiver, 1] = _sum(low, high, start, stop)
    return totals
