"""Pedersen commitments to vectors, in the prime-order group of Ed25519, through libsodium.

A vector's first entry is its blinding, and multiplies the base point. The others multiply points
that come from a hash, so no one knows their logarithms.
"""

import hashlib
import secrets
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import lru_cache, reduce
from typing import NamedTuple

from nacl import bindings as sodium
from nacl.exceptions import CryptoError

from peer.crypto.modular import Field, Vector

SCALARS = Field(2**252 + 27742317777372353535851937790883648493)
POINT_BYTES = 32

_NEUTRAL = (1).to_bytes(POINT_BYTES, "little")


class Claim(NamedTuple):
    """That `share` is the value at `x` of the polynomial whose coefficients were committed to."""

    commitments: Sequence[bytes]
    x: int
    share: Vector


def is_point(data: bytes) -> bool:
    """Of the group, not just of the curve: or two checks of one share could disagree."""
    return data == _NEUTRAL or bool(sodium.crypto_core_ed25519_is_valid_point(data))


def commit(vector: Vector) -> bytes:
    blinding, *values = vector
    return total(
        [_times(blinding, None), *map(_times, values, map(_generator, range(len(values))))]
    )


def total(points: Iterable[bytes]) -> bytes:
    return reduce(sodium.crypto_core_ed25519_add, points)


def hold(claims: Sequence[Claim]) -> bool:
    """Whether all are true. They need shares of one length, and cost one commitment together.

    Secret random weights keep errors from cancelling, but for a chance of 2⁻¹²⁸.
    """
    if not claims:
        return True
    weights = [secrets.randbits(128) + 1 for _ in claims]
    multiples: Counter[bytes] = Counter()
    for claim, weight in zip(claims, weights, strict=True):
        for power, commitment in enumerate(claim.commitments):
            multiples[commitment] += weight * claim.x**power
    try:
        expected = total(_times(multiple, point) for point, multiple in multiples.items())
    except CryptoError:  # libsodium multiplies only points of the group
        return False
    return commit(SCALARS.weighted([claim.share for claim in claims], weights)) == expected


@lru_cache(maxsize=2**17)
def _generator(index: int) -> bytes:
    seed = hashlib.sha256(b"peersum pedersen generator %d" % index).digest()
    return sodium.crypto_core_ed25519_from_uniform(seed)


def _times(scalar: int, point: bytes | None) -> bytes:
    """None is the base point. libsodium refuses to give the neutral element."""
    if point == _NEUTRAL or not scalar % SCALARS.prime:
        return _NEUTRAL
    if point is None:
        return sodium.crypto_scalarmult_ed25519_base_noclamp(SCALARS.write([scalar]))
    return sodium.crypto_scalarmult_ed25519_noclamp(SCALARS.write([scalar]), point)
