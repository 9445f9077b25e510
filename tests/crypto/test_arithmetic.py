import itertools
import math
import os
from fractions import Fraction

import numpy as np
import pytest
import scipy.stats
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from hypothesis import given
from hypothesis import strategies as st

from peer.crypto import field, fixed, planes, shamir, wide
from peer.crypto import integers as on_integers
from peer.crypto.streams import EpochKey, Stream, normal, random_words, uniform
from peer.errors import RangeError
from peer.net.messages import Committee
from peer.schemes.arithmetic.integer_shares import IntegerShares
from peer.schemes.base import Terms
from tests.support.shares import P, elements, integers, interpolate, looks_uniform, real

EDGES = [0, 1, 2**32 - 1, 2**64 - 1, 2**64, 2**96 - 1, 2**126, P - 1, P, P + 1, 2**128 - 1]
words = st.sampled_from(EDGES) | st.integers(0, 2**128 - 1)


def canonical(vector):
    values = integers(vector)
    assert max(values, default=0) <= P
    return [value % P for value in values]


@given(st.lists(st.tuples(words, words), min_size=1, max_size=20))
def test_sums_match_integers(terms):
    for cut in {1, len(terms) // 2 + 1, len(terms)}:
        total = field.total([*map(elements, terms[:cut])], [*map(elements, terms[cut:])])
        assert canonical(total) == [
            (sum(c[:cut]) - sum(c[cut:])) % P for c in zip(*terms, strict=True)
        ]


@pytest.mark.parametrize("count", [1, 2, 6, 62, 63, 64, 130])
@pytest.mark.parametrize("kind", ["any", "large", "top bits clear"])
def test_sums_of_many_terms_that_need_no_second_carry(count, kind):
    """One edge value sends a whole piece down the slow path, so these have none."""
    terms = np.random.default_rng(count).integers(0, 2**64, (count, 50, 2), np.uint64)
    terms = {"any": terms, "large": terms | 2**64 - 2**50, "top bits clear": terms >> 9}[kind]
    columns = list(zip(*map(integers, terms), strict=True))
    for cut in {1, count // 2 + 1, count}:
        found = field.total(list(terms[:cut]), list(terms[cut:]))
        assert canonical(found) == [(sum(c[:cut]) - sum(c[cut:])) % P for c in columns]


def test_each_pair_of_edge_values_alone():
    for a, b in itertools.product([*EDGES, 2**63, 2**63 - 1, 2**127 + 2**63 - 1], repeat=2):
        first, second = elements([a]), elements([b])
        assert canonical(field.total([first, second])) == [(a + b) % P]
        assert canonical(field.total([first], [second])) == [(a - b) % P]
        assert field.equal(first, second) == ((a - b) % P == 0)
        apart = field.to_words(second)
        field.subtract_words(*apart, *field.to_words(first))
        assert canonical(np.stack(apart, axis=1)) == [(a - b) % P]


def from_planes(run):
    return [low | high << 64 for low, high in run.T.tolist()]


@given(st.lists(st.tuples(st.booleans(), words, words), min_size=1), st.sampled_from([1, 300]))
def test_planes_add_as_integers_do(terms, times):
    runs = [(adds, elements(pair).T.copy()) for adds, *pair in terms[:4]] * times
    found = planes.add_to(np.zeros((2, 2), "<u8"), runs)
    assert from_planes(found) == [
        times * sum(term[k] if term[0] else -term[k] for term in terms[:4]) % 2**128 for k in (1, 2)
    ]


@given(st.lists(st.floats(-4e18, 4e18) | st.sampled_from([-0.0, 0.5, -0.5, -1e-30, -1e-19])))
def test_planes_hold_twice_the_dithered_integer_of_the_field(values):
    random, floats = random_words(len(values)), np.array(values)
    run, in_field = planes.encode(floats, random), np.empty((len(values), 2), "<i8")
    fixed._encode(floats, random, in_field)
    assert from_planes(run) == [
        2 * ((n + P // 2) % P - P // 2) % 2**128 for n in integers(in_field)
    ]
    assert planes.decode(run) == pytest.approx(values, rel=5e-16, abs=2.0**-64)


def test_the_largest_terms_allowed_do_not_wrap_in_planes():
    values = np.array([1, -1]) * fixed.LIMIT / 3 * (1 - 1e-15)
    first, *rest = (planes.encode(values, random_words(2)) for _ in range(3))
    total = planes.add_to(first, [(True, term) for term in rest])
    assert planes.decode(total) == pytest.approx(3 * values, rel=1e-14)


def test_adding_in_place_carries_at_every_edge():
    pairs = list(itertools.product([n for n in EDGES if n <= P], repeat=2))
    first, second = (elements(column).T.copy() for column in zip(*pairs, strict=True))
    field.add_words(*first, *second)
    assert canonical(first.T.copy()) == [(a + b) % P for a, b in pairs]


@given(st.lists(st.floats(-4e18, 4e18) | st.sampled_from([-0.0, 0.5, -0.5, -1e-30, 2.0**-12])))
def test_both_encodings_are_within_half_a_last_place(values):
    for encoded in (integers(fixed.encode(np.array(values))), on_integers.encode(values, 1)):
        for value, number in zip(values, encoded, strict=True):
            signed = (number + P // 2) % P - P // 2
            assert abs(signed - Fraction(value) * 2**64) <= max(math.ulp(value) * 2**63, 0.5)
            assert number == 0 or value != 0
        decoded = fixed.decode(field.from_bytes(b"".join(on_integers.to_bytes(encoded))))
        for found in (decoded, list(map(on_integers.decode, encoded))):
            assert found == pytest.approx(values, rel=5e-16, abs=2.0**-64)


@pytest.mark.parametrize("value", [123456.789, -0.3, 1e-3])
def test_both_encodings_fill_every_bit_below_the_last_place(value):
    half = math.ulp(value) * 2**63
    for encoded in (
        integers(fixed.encode(np.full(400, value))),
        on_integers.encode([value] * 400, 1),
    ):
        noise = [(number - int(value * 2**64) + P // 2) % P - P // 2 for number in encoded]
        assert -half <= min(noise) <= -0.7 * half and 0.4 * half <= max(noise) < half
        assert len({number % 4 for number in noise}) == 4


@pytest.mark.parametrize(("threshold", "helpers"), [(1, 1), (1, 3), (2, 2), (3, 6), (6, 7)])
def test_short_shares_are_shares_of_the_same_kind(threshold, helpers):
    committee = Committee(
        receiver=99, degree=9, parties=9, threshold=threshold, helpers=range(1, helpers + 1)
    )
    # The last helper's shares come from a seed, if the threshold leaves any free.
    drawn = {helpers: os.urandom(600 * 16)} if threshold > 1 else {}
    few = IntegerShares([committee], {99: 600}, dict.fromkeys(drawn, 600 * 16))
    sent = few.share(Terms({99: np.full((600, 1), -5 * 2.0**-64)}, (1, 1), np.ones(1)), drawn)
    assert sent.keys().isdisjoint(drawn)
    shares = [(sent | drawn)[helper] for helper in committee.helpers]
    held = {k + 1: integers(share) for k, share in enumerate(shares)}
    whole = field.from_bytes(b"".join(shares)).reshape(helpers, -1, 2)
    assert set(canonical(shamir.combine(whole, range(helpers), threshold))) == {P - 5}
    assert set(interpolate(dict(list(held.items())[-threshold:]))) == {P - 5}
    if threshold > 1:
        assert looks_uniform(interpolate(dict(list(held.items())[: threshold - 1])))
    one = integers(shamir.split(elements([77]), threshold, helpers)[:, 0].copy())
    assert on_integers.combine(one, tuple(range(helpers)), threshold) == 77
    if helpers > threshold:
        with pytest.raises(shamir.InconsistentShares):
            on_integers.combine([*one[:-1], one[-1] + 1], tuple(range(helpers)), threshold)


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
    secrets = field.from_bytes(np.random.default_rng(0).bytes(16 * 20_000)) >> 1
    opened = shamir.combine(shamir.split(secrets, 3, 6), range(6), 3)
    assert canonical(opened) == canonical(secrets)


@pytest.mark.parametrize(
    ("given_to", "helpers"),
    [((), 1), ((), 3), ((0,), 2), ((1,), 2), ((0, 1), 6), ((0, 2), 6), ((1, 2), 3), ((1, 4), 5)],
)
def test_fitted_shares_lie_on_the_polynomial_through_the_given_ones(given_to, helpers):
    columns = list(zip(*itertools.product(EDGES, repeat=len(given_to) + 1), strict=True))
    secrets, *given = map(elements, columns)
    shares = shamir.fit(secrets, dict(zip(given_to, given, strict=True)), helpers)
    known = dict(zip([0, *(k + 1 for k in given_to)], columns, strict=True))
    assert len(shares) == helpers
    for k, share in enumerate(shares):
        if k in given_to:
            assert [n % P for n in integers(share)] == [n % P for n in known[k + 1]]
        else:
            assert canonical(share) == interpolate({x - k - 1: value for x, value in known.items()})


@pytest.mark.parametrize("holders", [(0, 1, 2), (0, 1, 2, 3, 4), (1, 2, 3, 4), (0, 2, 4)])
def test_long_shares_open_in_any_form_and_from_any_holders(holders):
    secrets = [n % P for n in EDGES] * 100
    shares = shamir.split(elements(secrets), 3, 5)
    others = [elements([n + P for n in integers(shares[k])]) for k in holders]
    for given_ in (shares[list(holders)], others):
        assert canonical(shamir.combine(given_, holders, 3)) == secrets


@pytest.mark.parametrize("length", [2, field.PIECE + 1])
@pytest.mark.parametrize("bad", range(5))
def test_a_share_off_the_polynomial_is_noticed(bad, length):
    shares = shamir.split(elements([7] * length), 3, 5)
    shares[bad, -1, 0] ^= np.uint64(1)
    with pytest.raises(shamir.InconsistentShares):
        shamir.combine(shares, range(5), 3)


@given(st.lists(st.floats(-1e17, 1e17), min_size=1, max_size=30))
def test_fixed_point_sums_are_as_good_as_float_sums(values):
    fixed.check_range(np.array(values), len(values))
    total = field.total(list(fixed.encode(np.array(values))[:, None]))
    bound = 3 * sum(math.ulp(value) + 2**-64 for value in values)
    assert abs(fixed.decode(total)[0] - math.fsum(values)) <= bound


def test_the_largest_terms_allowed_do_not_wrap():
    for sign in (1, -1):
        value = np.array([sign * fixed.LIMIT / 3 * (1 - 1e-15)])
        fixed.check_range(value, 3)
        total = field.total([fixed.encode(value) for _ in range(3)])
        assert fixed.decode(total) == pytest.approx(3 * value, rel=1e-14)


@pytest.mark.parametrize("value", [2.0**61, -(2.0**61), math.inf, math.nan])
def test_what_could_overflow_is_refused(value):
    with pytest.raises(RangeError, match="overflow"):
        fixed.check_range(np.array([0.0, value]), 2)
    with pytest.raises(RangeError, match="overflow"):
        on_integers.encode([0.0, value], 2)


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


@given(st.floats(-1e300, 1e300))
def test_one_wide_value_is_read_as_one_of_two_is(value):
    number = wide.encode(np.array([value]))
    alone, paired = (wide.decode(wide.to_bytes(number, n * wide.SLOT_BYTES)) for n in (1, 2))
    assert alone[0] == paired[0] == float(Fraction(number, 2**1074))


def test_wide_sums_refuse_what_a_double_cannot_hold():
    with pytest.raises(RangeError):
        wide.encode(np.array([math.inf]))
    with pytest.raises(RangeError):
        wide.decode(wide.to_bytes(2 * wide.encode(np.array([1.7e308])), wide.SLOT_BYTES))


def test_a_stream_is_aes_ctr_with_the_round_as_nonce_and_never_repeats():
    stream = Stream(bytes(range(32)))
    stream.draw(0, 5)
    block = Cipher(algorithms.AES(bytes(range(32))), modes.ECB()).encryptor()
    for round_, size in [(3, 2000), (4, 16), (6, 32), (7, 16)]:
        assert stream.draw(round_, size)[:16] == block.update((round_ << 64).to_bytes(16, "big"))
    for used in (7, 3):
        with pytest.raises(RuntimeError, match="twice"):
            stream.draw(used, 16)


def test_a_reader_goes_on_through_its_rounds_stretch_and_uses_the_round_up():
    stream, sizes = Stream(bytes(range(32))), [5, 0, 2**24 + 27, 16]
    pieces = map(stream.reader(3), sizes)
    assert b"".join(pieces) == Stream(bytes(range(32))).draw(3, sum(sizes))
    for again in (lambda: stream.reader(3), lambda: stream.draw(3, 16), lambda: stream.reader(2)):
        with pytest.raises(RuntimeError, match="twice"):
            again()
    assert len({*random_words(2000).tolist(), *random_words(2000).tolist()}) == 4000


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
    assert all(looks_uniform(integers(s)) for s in shamir.split(elements([5] * 2000), 2, 3))


def test_secret_noise_is_normal_and_uncorrelated():
    values = normal((3, 33_333)).ravel()
    assert scipy.stats.kstest(values, "norm").pvalue > 1e-9
    assert abs(np.corrcoef(values[:49_999] ** 2, values[50_000:] ** 2)[0, 1]) < 0.03
    assert normal(()).shape == () and normal((0, 2)).shape == (0, 2)
