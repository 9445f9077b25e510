"""The paper's Table 2: the time of each scheme's basic operations, by the daemons' own code."""

import time
from collections.abc import Callable, Iterator
from typing import NamedTuple

from peer.crypto import field, fixed, paillier, shamir
from peer.crypto.streams import normal, uniform
from peer.net.settings import Settings

_VALUES = 100_000
_SECONDS = 0.5


class Timing(NamedTuple):
    scheme: str
    operation: str
    microseconds: float
    size: int | None  # of a message, in bytes
    in_paper: float


def timings(settings: Settings) -> Iterator[Timing]:
    threshold, helpers = settings.threshold, int(settings.committee)
    values = uniform((_VALUES,))
    took = _time(lambda: values + settings.noise * normal(values.shape))
    yield Timing("perturb", "adding noise", took / _VALUES, values.itemsize, 0.078)

    def share() -> field.Elements:
        return shamir.split(fixed.encode(values), threshold, helpers)

    took, shares = _time(share), share()
    operation = f"making and evaluating a polynomial, {threshold} of {helpers}"
    yield Timing("shamir", operation, took / _VALUES, field.ELEMENT_BYTES, 11.2)
    took = _time(lambda: fixed.decode(shamir.combine(shares, range(helpers), threshold)))
    yield Timing(
        "shamir", "interpolating, and checking the spare shares", took / _VALUES, None, 6.1
    )

    took = _time(lambda: paillier.deal(settings.key_bits, threshold, helpers), 4 * _SECONDS)
    yield Timing("paillier", f"making a key of {settings.key_bits} bits", took, None, 5_016_199)
    key, parts = paillier.deal(settings.key_bits, threshold, helpers)
    encryptor = paillier.Encryptor(key)
    took, ciphertext = _time(lambda: encryptor.encrypt(2**64)), encryptor.encrypt(2**64)
    yield Timing("paillier", "encrypting", took, key.ciphertext_bytes, 203_479)

    def decrypt() -> int:
        partials = {k: paillier.decrypt_partly(key, parts[k], ciphertext) for k in range(threshold)}
        return paillier.combine(key, partials, helpers)

    yield Timing("paillier", f"decrypting, by {threshold} helpers", _time(decrypt), None, 193_538)
    other = encryptor.encrypt(1)
    took = _time(lambda: ciphertext * other % key.square)
    yield Timing("paillier", "multiplying ciphertexts", took, None, 99.1)


def _time(operation: Callable[[], object], seconds: float = _SECONDS) -> float:
    """The mean in microseconds, after one call to warm up."""
    operation()
    began, calls = time.perf_counter(), 0
    while (spent := time.perf_counter() - began) < seconds:
        operation()
        calls += 1
    return spent / calls * 1e6
