"""Arithmetic on residues, against Python's integers."""

import os
import random
from fractions import Fraction

import numpy as np
import pytest
import scipy.stats

from peer.crypto import residues
from peer.crypto.residues import DIGIT_BITS, Ring, random_digits

RINGS = [1, 40, 76, 128, 440]


def integers(shape, bits, seed=0):
    rng = random.Random(seed)
    count = int(np.prod(shape))
    drawn = [rng.randint(-(2**bits) + 1, 2**bits - 1) for _ in range(count)]
    edges = [0, 1, -1, 2**bits - 1, 1 - 2**bits]
    return np.array([*edges, *drawn][:count], object).reshape(shape)


def value_of(digits):
    return sum(d.astype(np.int64).astype(object) << DIGIT_BITS * k for k, d in enumerate(digits))


@pytest.mark.parametrize("bits", RINGS)
def test_integers_come_back(bits):
    ring, values = Ring.holding(bits), integers((40, 9), bits)
    assert (value_of(ring.digits(ring.from_integers(values))) == values).all()
    decoded = ring.decode(ring.from_integers(values), 30)
    assert decoded == pytest.approx((values / 2**30).astype(float), rel=5e-16, abs=0)


@pytest.mark.parametrize("fraction", [0, 10, 60, 300])
def test_floats_are_encoded_to_the_nearest_step(fraction):
    rng, ring = np.random.default_rng(0), Ring.holding(440)
    values = rng.normal(size=200) * 10.0 ** rng.uniform(-30, 30, 200)
    exact = [round(Fraction(value) * 2**fraction) for value in values]
    assert list(value_of(ring.digits(ring.encode(values, fraction)))) == exact


@pytest.mark.parametrize("value", [2.0**70, np.inf, np.nan])
def test_a_value_that_does_not_fit_is_refused(value):
    with pytest.raises(OverflowError):
        Ring.holding(60).encode(np.array([value]), 0)


@pytest.mark.parametrize("shape", [(3, 4, 5), (1, 1, 1), (2, 9000, 3), (5, 3, 20_000), (3, 0, 2)])
def test_products_are_exact(shape):
    ring, a, b = Ring.holding(100), integers(shape[:2], 90), integers(shape[1:], 90, 1)
    found = ring.matmul(ring.from_integers(a), ring.from_integers(b))
    assert not ring.reduce(found - ring.from_integers(a @ b)).any()
    found = ring.multiply(ring.from_integers(a), ring.from_integers(a))
    assert (found == ring.from_integers(a * a)).all()


@pytest.mark.parametrize("terms", [None, 2**14])
def test_the_largest_residues_do_not_round(monkeypatch, terms):
    """Longer runs of terms are the control."""
    if terms:
        monkeypatch.setattr(residues, "TERMS", terms)
    ring = Ring.holding(40)
    a = np.array([[[(p // 2 - 1) | 1] * 16_001] for p in ring.primes], np.int32)
    found = ring.matmul(a, a.transpose(0, 2, 1)).ravel().tolist()
    right = [
        (16_001 * int(row[0, 0]) ** 2 - got) % p == 0
        for row, got, p in zip(a, found, ring.primes, strict=True)
    ]
    assert all(right) == (terms is None)


@pytest.mark.parametrize("shift", [0, 1, 20, 21, 22, 163, 500])
def test_shifting_is_off_by_less_than_one(shift):
    ring, values = Ring.holding(440), integers((300,), 440)
    shifted = ring.from_digits(ring.digits(ring.from_integers(values)), shift)
    assert (abs((value_of(ring.digits(shifted)) << shift) - values) < 2**shift).all()


def test_random_residues_are_uniform_up_to_their_ends():
    source, ring = random.Random(0), Ring([2**21 - 9, 2**20 + 7])
    for drawn, p in zip(ring.uniform((200_000,), source.randbytes), ring.primes, strict=True):
        assert -(p // 2) <= drawn.min() and drawn.max() <= p // 2
        assert scipy.stats.kstest(drawn / p + 0.5, "uniform").pvalue > 1e-3


@pytest.mark.parametrize("bits", [5, 21, 42, 100])
def test_random_integers_fill_their_range(bits):
    drawn = value_of(random_digits((5000,), bits, os.urandom))
    assert 0.95 < (max(drawn) - min(drawn)) / 2**bits <= 1
    assert 0.4 < np.mean(drawn % 2) < 0.6
