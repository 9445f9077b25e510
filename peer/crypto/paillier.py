"""Threshold Paillier with a trusted dealer. docs/security.md gives the variant and its reasons.

Helper k, counted from 0, holds the value at k + 1 of a polynomial over the integers.
"""

import math
import os
import secrets
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import gmpy2
from gmpy2 import mpz

from peer.crypto.primes import blum_prime, safe_prime

SAFE_BITS = 2048
_HIDING_BITS = 128
_WINDOW = 6


class WrongPartials(ValueError):
    """The partial decryptions are too few, or not all of one ciphertext."""


def size_allowed(bits: int) -> bool:
    return bits >= SAFE_BITS or os.environ.get("PEERSUM_INSECURE_TEST_KEYS") == "1"


@dataclass(frozen=True)
class PublicKey:
    n: int
    base: int  # a random N-th power, whose powers randomise ciphertexts

    @cached_property
    def square(self) -> mpz:
        return mpz(self.n) ** 2

    @property
    def ciphertext_bytes(self) -> int:
        return (2 * self.n.bit_length() + 7) // 8


def deal(
    bits: int, threshold: int, helpers: int, *, safe: bool = False
) -> tuple[PublicKey, list[int]]:
    """Make a key, and return its public half and a share for each helper. The rest is dropped."""
    prime = safe_prime if safe else blum_prime
    p, q = prime(bits // 2), prime(bits // 2)
    while math.gcd(p - 1, q - 1) != 2:
        q = prime(bits // 2)
    n, order = p * q, (p - 1) * (q - 1) // 2
    exponent = order * pow(order, -1, n)  # 0 modulo λ, and 1 modulo N

    # Over the integers, with coefficients so large that fewer shares hide the exponent whatever
    # the factors of λ. So only the proofs need safe primes.
    delta = math.factorial(helpers)
    bound = (delta * n * n * threshold**2) << _HIDING_BITS
    polynomial = [delta * exponent, *(secrets.randbelow(bound) for _ in range(threshold - 1))]
    shares = [sum(c * x**k for k, c in enumerate(polynomial)) for x in range(1, helpers + 1)]
    base = gmpy2.powmod(-(secrets.randbelow(n) ** 2) % n, n, n * n)
    return PublicKey(n, int(base)), shares


class Encryptor:
    """Encrypts under one key. Several threads may use it at once."""

    def __init__(self, key: PublicKey) -> None:
        self.key = key
        self._powers = [mpz(key.base)]
        while _WINDOW * len(self._powers) < key.n.bit_length() // 2:
            self._powers.append(gmpy2.powmod(self._powers[-1], 1 << _WINDOW, key.square))
        self._ready: deque[mpz] = deque()

    def precompute(self) -> None:
        """Do now the costly part of one later encryption."""
        self._ready.append(self._randomiser())

    def encrypt(self, message: int) -> mpz:
        try:
            randomiser = self._ready.popleft()
        except IndexError:
            randomiser = self._randomiser()
        return (1 + message % self.key.n * self.key.n) * randomiser % self.key.square

    def _randomiser(self) -> mpz:
        """The base to a random power of half the key's length, by Yao's fixed-base method."""
        by_digit: list[list[mpz]] = [[] for _ in range(1 << _WINDOW)]
        for power, byte in zip(self._powers, secrets.token_bytes(len(self._powers)), strict=True):
            by_digit[byte % len(by_digit)].append(power)
        square, running, result = self.key.square, mpz(1), mpz(1)
        for powers in by_digit[:0:-1]:
            for power in powers:
                running = running * power % square
            result = result * running % square
        return result


def weighted_sum(key: PublicKey, terms: Sequence[tuple[mpz, int]]) -> mpz:
    """From pairs of a ciphertext and an integer weight, the encryption of Σ weight × plaintext."""
    total = mpz(1)
    for ciphertext, weight in terms:
        total = total * gmpy2.powmod(ciphertext, weight, key.square) % key.square
    return total


def decrypt_partly(key: PublicKey, share: int, ciphertext: mpz) -> mpz:
    return gmpy2.powmod_sec(ciphertext, share, key.square)


def combine(key: PublicKey, partials: Mapping[int, mpz], helpers: int) -> int:
    """The plaintext, from each holder's partial decryption: Lagrange in the exponent, times 2Δ.

    The 2 is because a proof vouches only for the square of a partial decryption.
    """
    delta = math.factorial(helpers)
    terms = []
    for holder, partial in partials.items():
        others = [other for other in partials if other != holder]
        weight = delta * math.prod(o + 1 for o in others) // math.prod(o - holder for o in others)
        terms.append((partial, 2 * weight))
    try:
        multiple, remainder = divmod(weighted_sum(key, terms) - 1, key.n)
    except ValueError:  # a partial with no inverse
        raise WrongPartials from None
    if remainder:
        raise WrongPartials
    return int(multiple * pow(2 * delta * delta, -1, key.n) % key.n)


def use_all_cores() -> None:
    """Let this thread's arithmetic run beside other threads'."""
    gmpy2.get_context().allow_release_gil = True
