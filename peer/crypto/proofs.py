"""Proofs that partial decryptions are right, after Fouque, Poupard and Stern.

A helper shows that one exponent, its share, takes v to its verification key and each ciphertext's
square to its partial's square. This is sound where the squares modulo N² have no small subgroup,
which is why N needs safe primes.
"""

import hashlib
import secrets
from collections.abc import Sequence
from typing import NamedTuple

import gmpy2
from gmpy2 import mpz

_CHALLENGE_BYTES = 16
_HIDING_BITS = 128


class Statement(NamedTuple):
    n: int
    v: int
    check: int  # the helper's verification key
    ciphertexts: Sequence[int]
    partials: Sequence[int]
    context: bytes  # who says it, and when: a proof holds nowhere else


def verification_keys(n: int, shares: Sequence[int]) -> list[int]:
    """A random square v, and then its power for each share."""
    v = pow(secrets.randbelow(n * n), 2, n * n)
    return [v, *(verification_key(n, v, share) for share in shares)]


def verification_key(n: int, v: int, share: int) -> int:
    return int(gmpy2.powmod_sec(v, share, n * n))


def prove(statement: Statement, share: int) -> tuple[int, int]:
    """Return the challenge and the response."""
    transcript, base, _ = _fold(statement)
    bits = (share.bit_length() | 0xFF) + 8 * _CHALLENGE_BYTES + _HIDING_BITS
    nonce = secrets.randbits(bits) + 1
    powers = [gmpy2.powmod_sec(b, nonce, statement.n**2) for b in (base, statement.v)]
    challenge = _challenge(transcript, powers)
    return challenge, nonce + challenge * share


def holds(statement: Statement, challenge: int, response: int) -> bool:
    square = statement.n**2
    if len(statement.partials) != len(statement.ciphertexts) or challenge >> 8 * _CHALLENGE_BYTES:
        return False
    try:
        transcript, base, power = _fold(statement)
        powers = [
            gmpy2.powmod(b, response, square) * gmpy2.powmod(claimed, -challenge, square) % square
            for b, claimed in ((base, power), (statement.v, statement.check))
        ]
    except ValueError:  # one has no inverse
        return False
    return challenge == _challenge(transcript, powers)


def _fold(statement: Statement) -> tuple[bytes, mpz, mpz]:
    """One proof serves all the ciphertexts: it is of a product, with weights from their hash."""
    n, v, check, ciphertexts, partials, context = statement
    transcript = _hash(b"statement " + context, [n, v, check, *ciphertexts, *partials])
    square, base, power = mpz(n) ** 2, mpz(1), mpz(1)
    for k, (ciphertext, partial) in enumerate(zip(ciphertexts, partials, strict=True)):
        weight = 2 * (1 + int.from_bytes(_hash(b"weight " + transcript, [k])[:_CHALLENGE_BYTES]))
        base = base * gmpy2.powmod(ciphertext, weight, square) % square
        power = power * gmpy2.powmod(partial, weight, square) % square
    return transcript, base, power


def _challenge(transcript: bytes, powers: Sequence[int]) -> int:
    return int.from_bytes(_hash(b"challenge " + transcript, powers)[:_CHALLENGE_BYTES])


def _hash(prefix: bytes, numbers: Sequence[int]) -> bytes:
    written = ",".join(f"{int(number):x}" for number in numbers).encode()
    return hashlib.sha256(hashlib.sha256(prefix).digest() + written).digest()
