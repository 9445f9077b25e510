"""Arrays of integers modulo M, a product of primes, held as their residues.

The primes have 21 bits, so a matrix product is one exact floating-point product for each of
them. An array's first axis runs over the primes, and a residue lies within ±p/2.
"""

import functools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice
from typing import Any, TypeAlias

import gmpy2
import numpy as np
from numpy.typing import NDArray

from peer.arrays import Flags, Floats

Residues: TypeAlias = NDArray[np.int32]
Draw: TypeAlias = Callable[[int], bytes]

# An integer's digits are as wide as its residues, and also take either sign.
DIGIT_BITS = 21
_BASE = 2.0**DIGIT_BITS
# This many products of two residues add up to at most 2⁵², where floats are still exact.
TERMS = 4096
# Values to work on at once: few enough for the cache, and for BLAS enough to reach its pace.
_CACHE, _BLOCK = 2**15, 2**22


class Ring:
    """With no primes it has one element, and computing in it costs nothing."""

    item_bytes = 4

    def __init__(self, primes: Sequence[int]) -> None:
        self.primes = tuple(primes)
        self.modulus = math.prod(self.primes)
        # It tells apart the integers below 2**bits in size, with a factor of 2 to spare.
        self.bits = self.modulus.bit_length() - 3
        self._primes = np.array(self.primes, np.float64).reshape(-1, 1)

    @staticmethod
    def holding(bits: int) -> "Ring":
        return _of_largest_primes(-(-(bits + 3) // DIGIT_BITS))

    def __len__(self) -> int:
        return len(self.primes)

    def zeros(self, shape: tuple[int, ...]) -> Residues:
        return np.zeros((len(self), *shape), np.int32)

    def reduce(self, values: NDArray[Any]) -> Residues:
        """The residues of whole numbers up to 2⁵², each modulo the prime of its first index."""
        if not self.primes:
            return np.zeros(values.shape, np.int32)
        if (rows := flat(values)).size <= _CACHE:
            small = _remainder(rows.astype(np.float64), self._primes)
            return small.astype(np.int32).reshape(values.shape)
        out = np.empty(rows.shape, np.int32)
        for at in _runs(rows.shape[1], _CACHE // len(self)):
            out[:, at] = _remainder(rows[:, at].astype(np.float64), self._primes)
        return out.reshape(values.shape)

    def add(self, terms: Iterable[Residues]) -> Residues:
        each = iter(terms)
        total = next(each).astype(np.int64)
        for term in each:
            total += term
        return self.reduce(total)

    def multiply(self, a: Residues, b: Residues) -> Residues:
        """Entry by entry, with broadcasting."""
        return self.reduce(np.multiply(a, b, dtype=np.float64))

    def matmul(self, a: Residues, b: Residues, pause: Callable[[], None] | None = None) -> Residues:
        """`pause` is called between blocks, and may raise to give up."""
        (_, height, inner), width = a.shape, b.shape[2]
        if inner <= TERMS and len(self) * max(height, inner) * max(inner, width) <= 4 * _CACHE:
            return self.reduce(a.astype(np.float64) @ b.astype(np.float64))
        out = self.zeros((height, width))
        budget = _CACHE if height * inner < 1024 else _BLOCK
        for k, prime in enumerate(self.primes):
            for span in _runs(inner, TERMS):
                left = a[k, :, span].astype(np.float64)
                for at in _runs(width, budget // max(left.shape)):
                    if pause:
                        pause()
                    block = left @ b[k, span, at].astype(np.float64)
                    if span.start:
                        block += out[k, :, at]
                    out[k, :, at] = _remainder(block, prime)
        return out

    def uniform(self, shape: tuple[int, ...], draw: Draw) -> Residues:
        """Exactly uniform, if the bytes are. The same bytes give the same residues."""
        primes = np.array(self.primes, np.int32).reshape(-1, 1)
        values = _words(len(self) * math.prod(shape), draw).reshape(len(self), math.prod(shape))
        over = np.flatnonzero(values >= primes)
        while over.size:
            values.ravel()[over] = again = _words(len(over), draw)
            over = over[again >= primes[over // values.shape[1], 0]]
        values -= primes >> 1
        return values.reshape(len(self), *shape)

    def from_integers(self, integers: Any) -> Residues:
        """From Python's integers, of any size, alone or in nested lists."""
        exact = np.array(integers, object)
        whole = exact if exact.ndim else exact.item()
        residues = [(whole + p // 2) % p - p // 2 for p in self.primes]
        return np.array(residues, np.int32).reshape(len(self), *exact.shape)

    def encode(self, values: Floats, fraction: int, *, wraps: bool = False) -> Residues:
        """The nearest multiples of 2**−fraction to finite `values`, which fit unless it `wraps`."""
        if not self.primes:
            return self.zeros(values.shape)
        rest = np.rint(np.ldexp(values, fraction))
        size = math.frexp(np.abs(rest).max(initial=0))[1]
        if (size > self.bits + 1 and not wraps) or not np.isfinite(rest).all():
            raise OverflowError("a value does not fit the ring")
        if size <= 52:
            return self.reduce(np.broadcast_to(rest, (len(self), *values.shape)))
        digits = np.empty((size // DIGIT_BITS + 1, *values.shape))
        for place in reversed(range(len(digits))):
            digits[place] = np.rint(rest / _BASE**place)
            rest -= digits[place] * _BASE**place
        return self.from_digits(digits)

    def decode(self, residues: Residues, fraction: int) -> Floats:
        values = np.zeros(residues.shape[1:])
        for place, digit in enumerate(self.digits(residues)):
            values += np.ldexp(digit, DIGIT_BITS * place - fraction)
        return values

    def from_digits(self, digits: Floats, shift: int = 0) -> Residues:
        """The integers with these digits, lowest first, over 2**shift: off by less than 1."""
        dropped, odd = divmod(shift, DIGIT_BITS)
        if not len(kept := flat(digits)[dropped:]):
            return self.zeros(digits.shape[1:])
        total = _place_values(self, len(kept), odd) @ kept[1:] + np.rint(kept[0] / 2**odd)
        return self.reduce(total).reshape(len(self), *digits.shape[1:])

    def digits(self, residues: Residues) -> Floats:
        """Of the integers that they stand for, by the Chinese remainder theorem.

        An integer is Σ yₖ·M/pₖ − αM. It is far inside ±M/2, so rounding Σ yₖ/pₖ gives α.
        """
        inverses, cofactors = _remainder_theorem(self)
        y = self.multiply(flat(residues), inverses).astype(np.float64)
        digits: Floats = cofactors @ np.vstack([y, -np.rint((y / self._primes).sum(axis=0))])
        for place in range(len(digits) - 1):
            carry = np.rint(digits[place] / _BASE)
            digits[place] -= carry * _BASE
            digits[place + 1] += carry
        return digits.reshape(len(digits), *residues.shape[1:])

    def pack(self, residues: Residues) -> bytes:
        return residues.astype("<i4", copy=False).tobytes()

    def unpack(self, data: Any, shape: tuple[int, ...]) -> Residues:
        return np.frombuffer(data, "<i4").reshape(len(self), *shape)


def low_bits(digits: Floats, count: int) -> Flags:
    """The last bits of the integers with these digits, lowest first."""
    whole, bits = digits.astype(np.int64), np.arange(count)
    for place in range(count // DIGIT_BITS):
        whole[place + 1] += whole[place] >> DIGIT_BITS
    return np.asarray(whole[bits // DIGIT_BITS] >> bits[:, None] % DIGIT_BITS & 1, bool)


def random_digits(shape: tuple[int, ...], bits: int, draw: Draw) -> Floats:
    """Of integers that are uniform over 2**bits values around zero."""
    whole, odd = divmod(bits, DIGIT_BITS)
    words = _words((whole + 1) * math.prod(shape), draw).reshape(whole + 1, *shape)
    words -= 2 ** (DIGIT_BITS - 1)
    words[whole] = words[whole] >> DIGIT_BITS - odd if odd else 0
    return words.astype(np.float64)


@functools.cache
def _of_largest_primes(count: int) -> Ring:
    """So each ring's residues are the first of any wider one's."""
    return Ring([*islice(filter(gmpy2.is_prime, range(2**DIGIT_BITS - 1, 2, -2)), count)])


@functools.cache
def _place_values(ring: Ring, places: int, shift: int) -> Floats:
    powers = [1 << DIGIT_BITS * place - shift for place in range(1, places)]
    return ring.from_integers(powers).astype(np.float64)


@functools.cache
def _remainder_theorem(ring: Ring) -> tuple[Residues, Floats]:
    """The inverse of each M/p modulo p, and a column of digits for each M/p and for M."""
    cofactors = [ring.modulus // p for p in ring.primes]
    inverses = [[pow(c, -1, p)] for c, p in zip(cofactors, ring.primes, strict=True)]
    digits = [
        [(c >> DIGIT_BITS * place) % 2**DIGIT_BITS for c in (*cofactors, ring.modulus)]
        for place in range(len(ring))
    ]
    return np.array(inverses, np.int32), np.array(digits, np.float64)


def _remainder(values: Floats, primes: Floats | int) -> Floats:
    """It overwrites `values`."""
    multiples = values / primes
    np.rint(multiples, out=multiples)
    multiples *= primes
    values -= multiples
    return values


def _words(count: int, draw: Draw) -> Residues:
    words: Residues = np.frombuffer(draw(4 * count), "<i4") & (2**DIGIT_BITS - 1)
    return words


def flat(values: NDArray[Any]) -> NDArray[Any]:
    """With one axis after the first, even if that is empty."""
    return values.reshape(len(values), math.prod(values.shape[1:]))


def _runs(count: int, most: int) -> Iterator[slice]:
    return (slice(at, at + max(most, 1)) for at in range(0, count, max(most, 1)))
