"""Shamir's sharing modulo any prime, on Python's integers: for fields wider than the usual one."""

from collections.abc import Iterable, Mapping, Sequence
from operator import mul
from typing import TypeAlias

from peer.crypto.shamir import InconsistentShares, lagrange
from peer.crypto.streams import random_bytes

Vector: TypeAlias = list[int]


class Field:
    def __init__(self, prime: int) -> None:
        self.prime = prime
        self.size = (prime.bit_length() + 7) // 8

    def write(self, vector: Iterable[int]) -> bytes:
        return b"".join([(number % self.prime).to_bytes(self.size, "little") for number in vector])

    def read(self, data: bytes) -> Vector:
        return _cut(data, self.size)

    def signed(self, number: int) -> int:
        return (number + self.prime // 2) % self.prime - self.prime // 2

    def random(self, length: int) -> Vector:
        """The 16 spare bytes bring each within 2⁻¹²⁸ of uniform."""
        size = self.size + 16
        return [number % self.prime for number in _cut(random_bytes(length * size), size)]

    def split(self, secrets: Vector, threshold: int, helpers: int) -> list[bytes]:
        polynomial = [secrets, *(self.random(len(secrets)) for _ in range(threshold - 1))]
        powers = ([x**k for k in range(threshold)] for x in range(1, helpers + 1))
        return [self.write(self.weighted(polynomial, of_x)) for of_x in powers]

    def weighted(self, vectors: Iterable[Vector], weights: Sequence[int]) -> Vector:
        return [
            sum(map(mul, weights, column)) % self.prime for column in zip(*vectors, strict=True)
        ]

    def combine(self, shares: Mapping[int, Vector], threshold: int) -> Vector:
        """Interpolate at zero from shares by their points, and check any beyond `threshold`."""
        if len(shares) < threshold:
            raise ValueError("too few shares")
        points = list(shares)
        basis = [shares[x] for x in points[:threshold]]

        def value(at: int) -> Vector:
            return self.weighted(basis, lagrange(points[:threshold], at, self.prime))

        if any(value(x) != self.weighted([shares[x]], [1]) for x in points[threshold:]):
            raise InconsistentShares
        return value(0)


def _cut(data: bytes, size: int) -> Vector:
    return [int.from_bytes(data[at : at + size], "little") for at in range(0, len(data), size)]
