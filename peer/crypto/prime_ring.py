"""The integers modulo one large prime, with the methods of a `Ring`, on Python's integers.

Modulo a product of primes, a blinded value shows which of them divide it. Here it shows only
whether it is zero.
"""

import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from peer.arrays import Floats
from peer.crypto import integers
from peer.crypto.field import P
from peer.crypto.residues import DIGIT_BITS, Draw, Residues, Ring

_whole = np.frompyfunc(int, 1, 1)


class PrimeRing(Ring):
    item_bytes = 16

    def zeros(self, shape: tuple[int, ...]) -> Any:
        return np.zeros((1, *shape), object)

    def reduce(self, values: Any) -> Any:
        return values % P

    def add(self, terms: Iterable[Residues]) -> Any:
        return sum(terms) % P

    def multiply(self, a: Any, b: Any) -> Any:
        return a * b % P

    def matmul(self, a: Any, b: Any, pause: Callable[[], None] | None = None) -> Any:
        return a @ b % P

    def uniform(self, shape: tuple[int, ...], draw: Draw) -> Any:
        return self.unpack(draw(self.item_bytes * math.prod(shape)), shape)

    def from_integers(self, integers: Any) -> Any:
        return np.array(integers, object)[None] % P

    def encode(self, values: Floats, fraction: int, *, wraps: bool = False) -> Any:
        return self.from_integers(_whole(np.rint(np.ldexp(values, fraction))))

    def from_digits(self, digits: Floats, shift: int = 0) -> Any:
        whole = sum(_whole(digit) << DIGIT_BITS * place for place, digit in enumerate(digits))
        return self.from_integers(whole + (1 << shift >> 1) >> shift)

    def pack(self, residues: Residues) -> bytes:
        return b"".join(integers.to_bytes(residues.ravel().tolist()))

    def unpack(self, data: bytes, shape: tuple[int, ...]) -> Any:
        return self.from_integers(integers.from_bytes(data)).reshape(1, *shape)


PRIME_RING = PrimeRing([P])
