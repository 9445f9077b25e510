"""Testing shared vectors through one random linear combination of their entries.

A vector's first entry is a random blinding, and its weight is always 1. So whoever picks the other
weights, one combination of a vector says nothing of the rest. Two different ones would.
"""

import hashlib
from collections.abc import Sequence
from functools import cached_property, lru_cache
from operator import lshift, mul

import numpy as np

from peer.arrays import Floats
from peer.crypto import field
from peer.crypto.field import Elements, P
from peer.crypto.shamir import lagrange
from peer.crypto.streams import random_bytes

SEED_BYTES = 32

# This many products of 16-bit limbs, eight times over, stay below 2⁵³, where floats are exact.
_CHUNK = 8192
# The product of limbs i and j belongs in place i + j.
_PLACES = np.equal.outer(np.add.outer(range(8), range(8)).ravel(), range(15)).astype(np.float64)
_SHIFTS = range(0, 16 * 15, 16)


def blinded(values: Elements) -> Elements:
    blinding = int.from_bytes(random_bytes(2 * field.ELEMENT_BYTES)) % P
    first = field.from_bytes(blinding.to_bytes(field.ELEMENT_BYTES, "little"))
    return np.concatenate([first, values])


class Challenge:
    """Weights for a blinding and `length` values.

    Two vectors that differ, and were fixed before a random seed was drawn, have the same
    combination with a chance below 2⁻¹²⁶: no residue has over three forms in 128 bits.
    """

    def __init__(self, seed: bytes, length: int) -> None:
        self.seed, self.length = seed, length

    def combine(self, vector: Elements) -> int:
        """Σ weightₖ · vectorₖ modulo P, where an element may be any 128-bit value."""
        if len(vector) != self.length + 1:
            raise ValueError("the vector does not fit the challenge")
        limbs, total = vector.view("<u2"), 0
        for start in range(0, len(limbs), _CHUNK):
            at = slice(start, start + _CHUNK)
            products = self._weights[at].T @ limbs[at].astype(np.float64)
            places = (products.ravel() @ _PLACES).astype(np.int64).tolist()
            total += sum(map(lshift, places, _SHIFTS))
        return total % P

    @cached_property
    def _weights(self) -> Floats:
        """Not before a vector of this length has been seen, since the length may be a lie."""
        one = (1).to_bytes(field.ELEMENT_BYTES, "little")
        drawn = hashlib.shake_128(self.seed).digest(self.length * field.ELEMENT_BYTES)
        return np.frombuffer(one + drawn, "<u2").reshape(-1, 8).astype(np.float64)


def extend(first: Sequence[int], holder: int) -> int:
    """A helper's share of the polynomial of which the first T helpers' shares are given."""
    return int(sum(map(mul, _extension(len(first), holder), first)) % P)


@lru_cache(maxsize=1024)
def _extension(threshold: int, holder: int) -> list[int]:
    return lagrange(range(1, threshold + 1), holder + 1)
