"""Primes for Paillier keys. Their top two bits give a product of two the full length."""

import math
import secrets
from functools import cache

import gmpy2
import numpy as np

_SIEVE_LIMIT, _WINDOW = 2**19, 2**18


def blum_prime(bits: int) -> int:
    """One that is 3 modulo 4."""
    sieve = gmpy2.primorial(5000)
    while True:
        candidate = _start(bits)
        if gmpy2.gcd(candidate, sieve) == 1 and gmpy2.is_prime(candidate, 40):
            return candidate


def safe_prime(bits: int) -> int:
    """A prime p for which (p − 1)/2 is prime too, from a sieved run of p = start + 4k."""
    while True:
        start, alive = _start(bits), np.ones(_WINDOW, bool)
        for small, quarter in _small_primes():
            rest = start % small
            alive[-rest * quarter % small :: small] = False
            alive[(1 - rest) * quarter % small :: small] = False
        for k in np.flatnonzero(alive).tolist():
            p: int = start + 4 * k
            likely = p.bit_length() == bits and gmpy2.powmod(2, p - 1, p) == 1
            if likely and gmpy2.is_prime(p // 2, 40) and gmpy2.is_prime(p, 40):
                return p


def _start(bits: int) -> int:
    return secrets.randbits(bits) | (3 << (bits - 2)) | 3


@cache
def _small_primes() -> list[tuple[int, int]]:
    """The odd ones, each with its inverse of 4."""
    prime = np.ones(_SIEVE_LIMIT, bool)
    for factor in range(2, math.isqrt(_SIEVE_LIMIT) + 1):
        prime[factor * factor :: factor] = False
    return [(small, pow(4, -1, small)) for small in np.flatnonzero(prime)[3:].tolist()]
