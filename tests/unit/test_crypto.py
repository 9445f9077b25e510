import itertools
import math
from fractions import Fraction

import numpy as np
import pytest
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from hypothesis import given
from hypothesis import strategies as st

from peer.crypto import field, fixed, shamir, wide
from peer.crypto.streams import EpochKey, Stream, uniform
from peer.errors import RangeError
from tests.support.shares import P, elements, integers, interpolate, looks_uniform, real

EDGES = [0, 1, 2**32 - 1, 2**64 - 1, 2**64, 2**96 - 1, 2**126, P - 1, P, P + 1, 2**128 - 1]
words = st.sampled_from(EDGES) | st.integers(0, 2**128 - 1)


def canonical(vector):
    values = integers(vector)
    assert max(values, default=0) <= P
    return [value % P for value in values]


@given(st.lists(st.tuples(words, words), min_size=1, max_size=20))
def test_sums_match_integers(terms):
    total = field.Accumulator(2)
    for term in terms:
        total.add(elements(term))
    assert canonical(total.total()) == [sum(column) % P for column in zip(*terms, strict=True)]


@given(st.lists(st.tuples(words, words, words), min_size=1, max_size=11))
def test_linear_maps_match_integers(columns):
    first, second, values = zip(*columns, strict=True)
    found = field.LinearMap([first, second])(elements(values)[:, None])
    assert canonical(found) == [
        np.dot(np.array(row, object), values) % P for row in (first, second)
    ]


def test_a_very_wide_map_does_not_overflow():
    values = elements([2**128 - 1] * 5000)[:, None]
    assert canonical(field.LinearMap([[P - 1] * 5000])(values)) == [-5000 * (2**128 - 1) % P]


@given(words)
def test_both_forms_of_zero_and_nothing_else_are_zero(value):
    assert field.all_zero(elements([0, P, value])) == (value in (0, P))


@pytest.mark.parametrize(("threshold", "helpers"), [(1, 1), (1, 3), (2, 2), (3, 5), (6, 7)])
def test_any_threshold_of_shares_opens_and_fewer_do_not(threshold, helpers):
    secrets = [0, 1, P - 1, 2**100]
    shares = shamir.split(elements(secrets), threshold, helpers)
    for holders in itertools.combinations(range(helpers), threshold):
        assert canonical(shamir.combine(shares[list(holders)], holders, threshold)) == secrets
        assert interpolate({h + 1: integers(shares[h]) for h in holders}) == secrets
        if threshold > 1:
            guess = interpolate({h + 1: integers(shares[h]) for h in holders[1:]})
            assert not set(guess) & set(secrets)


def test_long_vectors_cross_chunks():
    secrets = field.random(5000)
    opened = shamir.combine(shamir.split(secrets, 3, 6), range(6), 3)
    assert canonical(opened) == canonical(secrets)


@pytest.mark.parametrize("bad", range(5))
def test_a_share_off_the_polynomial_is_noticed(bad):
    shares = shamir.split(elements([7, 8]), 3, 5)
    shares[bad, 1, 0] ^= np.uint64(1)
    with pytest.raises(shamir.InconsistentShares):
        shamir.combine(shares, range(5), 3)


@given(st.lists(st.floats(-1e17, 1e17), min_size=1, max_size=30))
def test_fixed_point_sums_are_as_good_as_float_sums(values):
    fixed.check_range(np.array(values), len(values))
    total = field.Accumulator(1)
    for encoded in fixed.encode(np.array(values)):
        total.add(encoded[None])
    bound = 3 * sum(math.ulp(value) + 2**-64 for value in values)
    assert abs(fixed.decode(total.total())[0] - math.fsum(values)) <= bound


def test_the_largest_terms_allowed_do_not_wrap():
    for sign in (1, -1):
        value = np.array([sign * fixed.LIMIT / 3 * (1 - 1e-15)])
        fixed.check_range(value, 3)
        total = field.Accumulator(1)
        for _ in range(3):
            total.add(fixed.encode(value))
        assert fixed.decode(total.total()) == pytest.approx(3 * value, rel=1e-14)


@pytest.mark.parametrize("value", [2.0**61, -(2.0**61), math.inf, math.nan])
def test_what_could_overflow_is_refused(value):
    with pytest.raises(RangeError, match="overflow"):
        fixed.check_range(np.array([0.0, value]), 2)


def test_a_large_term_covers_the_low_bits_of_a_small_one():
    large, small = 123456.789, 1e-13 * math.pi

    def seen_through(encoded):
        return {(e + round(small * 2**64)) % 2**28 for e in encoded} == {round(small * 2**64)}

    assert seen_through([int(Fraction(large) * 2**64)] * 50)  # the control: no dither
    encoded = integers(fixed.encode(np.full(50, large)))
    assert not seen_through(encoded)
    assert real(encoded) == pytest.approx(large, abs=math.ulp(large))
    assert len({wide.encode(np.array([large])) % 2**900 for _ in range(50)}) == 50


@given(st.lists(st.tuples(*[st.floats(-1e300, 1e300)] * 3), min_size=1, max_size=8))
def test_wide_sums_cover_every_double(rows):
    size = 3 * wide.SLOT_BYTES
    total = wide.decode(
        wide.add((wide.to_bytes(wide.encode(np.array(r)), size) for r in rows), size)
    )
    for found, column in zip(total, zip(*rows, strict=True), strict=True):
        assert abs(found - math.fsum(column)) <= 3 * sum(math.ulp(value) for value in column)


def test_wide_sums_refuse_what_a_double_cannot_hold():
    with pytest.raises(RangeError):
        wide.encode(np.array([math.inf]))
    with pytest.raises(RangeError):
        wide.decode(wide.to_bytes(2 * wide.encode(np.array([1.7e308])), wide.SLOT_BYTES))


def test_a_stream_is_aes_ctr_with_the_round_as_nonce_and_never_repeats():
    stream = Stream(bytes(range(32)))
    stream.draw(0, 5)
    block = Cipher(algorithms.AES(bytes(range(32))), modes.ECB()).encryptor()
    assert stream.draw(7, 16) == block.update((7 << 64).to_bytes(16, "big"))
    for used in (7, 3):
        with pytest.raises(RuntimeError, match="twice"):
            stream.draw(used, 16)


def test_streams_are_bound_to_their_use():
    ours, theirs, late = EpochKey("job", 1), EpochKey("job", 1), EpochKey("job", 2)
    uses = [("mask", 1, 2), ("mask", 2, 1), ("sum", 1, 2), ("sum",)]
    drawn = [ours.stream(theirs.public, *use).draw(0, 16) for use in uses]
    assert drawn == [theirs.stream(ours.public, *use).draw(0, 16) for use in uses]
    assert len(set(drawn)) == len(uses)
    assert ours.stream(late.public, "sum").draw(0, 16) != late.stream(ours.public, "sum").draw(
        0, 16
    )
    with pytest.raises(RuntimeError, match="twice"):
        ours.stream(theirs.public, "sum")


def test_randomness_ignores_seeds_and_looks_uniform():
    np.random.seed(0)
    first = uniform((4000,))
    np.random.seed(0)
    assert not np.isin(uniform((4000,)), first).any()
    assert -1 < first.min() < -0.98 and 0.98 < first.max() < 1
    assert looks_uniform(integers(field.random(2000)))
