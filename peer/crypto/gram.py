"""RᵀR without rounding, for a matrix in fixed point.

Each entry is cut into a few digits, whose products are exact in floating point. That is far less
work than a product for every prime of a ring.
"""

import numpy as np

from peer.arrays import Floats
from peer.crypto.residues import DIGIT_BITS, TERMS


def gram_digits(block: Floats, fraction: int) -> Floats:
    """The digits, lowest first, of RᵀR for R = `block` × 2**fraction, rounded to whole numbers."""
    largest = max(block.max(initial=0), -block.min(initial=0))
    if not np.isfinite(largest):
        raise OverflowError("a value is not finite")
    places = max(int(np.frexp(largest)[1]) + fraction, 0) // DIGIT_BITS + 1
    width = block.shape[1]
    total = np.zeros((2 * places + 2, width, width), np.int64)
    for at in range(0, len(block), TERMS):
        digits = _digits(block[at : at + TERMS].T, fraction, places).reshape(places * width, -1)
        products = (digits @ digits.T).reshape(places, width, places, width)
        for j, k in np.ndindex(places, places):
            total[j + k] += products[j, :, k].astype(np.int64)
        for place in range(len(total) - 1):
            carry = total[place] + 2 ** (DIGIT_BITS - 1) >> DIGIT_BITS
            total[place] -= carry << DIGIT_BITS
            total[place + 1] += carry
    return total.astype(np.float64)


def _digits(values: Floats, fraction: int, places: int) -> Floats:
    """Each is within ±2²⁰."""
    digits = np.empty((places, *values.shape))
    rest = np.multiply(values, 2.0 ** (fraction - DIGIT_BITS * (places - 1)), order="C")
    for digit in digits[::-1]:
        np.rint(rest, out=digit)
        rest -= digit
        rest *= 2.0**DIGIT_BITS
    return digits
