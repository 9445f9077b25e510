"""Random linear combinations, against Python's integers."""

import hashlib
import random

import pytest

from peer.crypto import field, shamir
from peer.crypto.challenge import Challenge, blinded, extend
from peer.crypto.field import P

SEED = bytes(range(32))


def numbers(data):
    return [int.from_bytes(data[at : at + 16], "little") for at in range(0, len(data), 16)]


@pytest.mark.parametrize("length", [0, 1, 1000, 8191, 8192, 20_000])
@pytest.mark.parametrize("fill", [random.Random(0).randbytes, lambda size: b"\xff" * size])
def test_a_combination_is_exact_for_any_128_bit_entries(length, fill):
    data = fill(16 * (length + 1))
    weights = [1, *numbers(hashlib.shake_128(SEED).digest(16 * length))]
    expected = sum(a * b for a, b in zip(weights, numbers(data), strict=True)) % P
    assert Challenge(SEED, length).combine(field.from_bytes(data)) == expected


def test_a_vector_of_another_length_is_refused_before_any_weights_are_drawn():
    with pytest.raises(ValueError, match="does not fit"):
        Challenge(SEED, 2**60).combine(field.from_bytes(bytes(32)))


@pytest.mark.parametrize("threshold", [1, 3, 6])
def test_the_first_shares_combinations_give_those_of_the_rest(threshold):
    shares = shamir.split(blinded(field.from_bytes(bytes(range(80)))), threshold, 6)
    found = list(map(Challenge(SEED, 5).combine, shares))
    assert [extend(found[:threshold], holder) for holder in range(6)] == found
