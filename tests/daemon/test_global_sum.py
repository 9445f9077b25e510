"""Global sums of many values, against exact arithmetic, and what their two passes show."""

import itertools
import math
import sys
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from peer.crypto import long_integers, long_sum, wide, wide_words
from peer.crypto.streams import Stream
from peer.daemon.global_sum import GlobalSum
from peer.errors import JobError, RangeError
from tests.support.leaks import lift_the_veil
from tests.support.shares import integers, looks_uniform

COUNT = 2048
WINDOW, PART, WHOLE = 8 + 48 * COUNT, 272 * COUNT // 16, 272 * COUNT
EDGES = [0.0, -0.0, 5e-324, 2.0**-1022, 2.0**-1021, 2.0**-1020, 1.0, 1 - 2.0**-53, 1e300]
EDGES += [2.0**k for k in (-179, -178, -130, -66, -65, 66, 67, 205, 206, 207, 258, 259, 260)]


class Network:
    """Parties whose sums meet in memory. `terms` has a row for each peer."""

    def __init__(self, terms, hosted=1, windows=True, seals=False):
        count, self.sent, self.passes = len(terms) // hosted, [], []
        parties = [
            GlobalSum(
                hosted,
                self._masks(k, count),
                lambda _, term, __: self.sent.append(term),
                windows=windows,
            )
            for k in range(count)
        ]
        for k, party in enumerate(parties):
            party.veil(Stream(bytes(32)), adds=k == 0)
        veil, self.seen = Stream(bytes(32)), []
        steps = [parties[k // hosted].begin(np.array(t), seals) for k, t in enumerate(terms)]
        while steps[0].total is None:
            last = self.sent[-count:]
            number, size = len(self.passes), len(last[0])
            self.seen.append(wide.add(last, size))  # by the bootstrap
            self.passes.append(wide.add(last, size, [veil.draw(number, size)]))  # by the peers
            for party in parties:
                party.deliver(number, self.seen[-1])
        self.total = steps[0].total
        assert all((step.total == self.total).all() for step in steps)
        self.lengths = [len(total) for total in self.passes]

    @staticmethod
    def _masks(k, count):
        others = [j for j in range(count) if j != k]
        return [(1 if k < j else -1, Stream(bytes(sorted([j, k])) * 16)) for j in others]


def assert_exact(total, terms):
    """Each term is off by up to half its last place, and the total is rounded once."""
    for found, column in zip(total.tolist(), np.transpose(terms).tolist(), strict=True):
        slack = sum(Fraction(math.ulp(value)) / 2 for value in [*column, found] if value)
        assert abs(Fraction(found) - sum(map(Fraction, column))) <= slack * Fraction(1001, 1000)


def slots_of(data, size):
    return [
        int.from_bytes(data[at : at + size], "little", signed=True)
        for at in range(0, len(data), size)
    ]


words = st.sampled_from([0, 1, 2**63, 2**64 - 2, 2**64 - 1]) | st.integers(0, 2**64 - 1)


@given(st.lists(st.tuples(*[words] * 9), max_size=6), st.integers(0, 6))
def test_long_integers_add_as_pythons_do(rows, cut):
    vectors = [np.array(row, "<u8") for row in rows]
    numbers = [int.from_bytes(vector.tobytes(), "little") for vector in vectors]
    found = long_integers.total(vectors[:cut], vectors[cut:], 9).tobytes()
    assert found == wide.to_bytes(sum(numbers[:cut]) - sum(numbers[cut:]), 72)


def test_a_carry_runs_the_whole_length():
    size = 8 * 5000
    one, ones = wide.to_bytes(1, size), wide.to_bytes(-1, size)
    assert wide.add([ones, one], size) == bytes(size)
    assert wide.add([], size, [one]) == ones


@given(st.lists(st.tuples(*[words] * 4), min_size=1, max_size=5), st.sampled_from([0, 14, 28]))
def test_slots_are_read_as_the_nearest_double(rows, first):
    # Just on, and just over, half way between two doubles.
    slots = np.array([*rows, (0, 0, 2**63 + 2**10, 0), (1, 0, 2**63 + 2**10, 0)], "<u8")
    exact = [number * 2 ** (64 * first) / 2**1074 for number in slots_of(slots.tobytes(), 32)]
    assert wide_words.decode(slots, first).tolist() == exact


@given(st.lists(st.floats(allow_nan=False, allow_infinity=False), max_size=5))
def test_a_window_is_part_of_the_whole_slot_which_is_within_half_a_last_place(more):
    values = [*EDGES, *(-value for value in EDGES), sys.float_info.max, *more]
    term = wide_words.Dithered(np.array(values), 14, 6)
    window, whole = term.window(slice(None)), term.whole(np.arange(len(values)))
    assert (whole[:, 14:20] == window).all()
    for value, slot in zip(values, slots_of(whole.tobytes(), 272), strict=True):
        assert abs(Fraction(slot, 2**1074) - Fraction(value)) <= Fraction(math.ulp(value)) / 2


@pytest.mark.parametrize("value", [123456.789, -0.3, 1e300, 1e-250])
def test_every_bit_below_the_last_place_is_random(value):
    slots = wide_words.Dithered(np.full(600, value), 14, 6).whole(np.arange(600))
    unit = int(Fraction(math.ulp(value)) * 2**1074)
    exact = int(Fraction(value) * 2**1074)
    noise = [slot - exact + unit // 2 for slot in slots_of(slots.tobytes(), 272)]
    assert 0 <= min(noise) <= max(noise) < unit
    bits = unit.bit_length() - 1
    for shift in [*range(0, bits - 127, 127), bits - 127]:
        assert looks_uniform([n >> shift for n in noise])


@pytest.mark.parametrize("hosted", [1, 2, 4])
def test_ordinary_values_take_one_short_pass(hosted):
    rng = np.random.default_rng(0)
    terms = rng.normal(size=(4, COUNT)) * 10.0 ** rng.integers(-12, 18, (4, COUNT))
    network = Network(terms, hosted)
    assert network.lengths == [WINDOW]
    assert_exact(network.total, terms)


@pytest.mark.parametrize("count", [64, 65, COUNT])
@pytest.mark.parametrize("hosted", [1, 3])
def test_any_doubles_are_summed_exactly(count, hosted):
    rng = np.random.default_rng(1)
    terms = rng.uniform(-1, 1, (3, count)) * 2.0 ** rng.integers(-1074, 1020, count)
    terms[:, ::2] = rng.choice(EDGES, terms[:, ::2].shape) * rng.choice([1, -1], (3, 1))
    terms[:, 5], terms[:, 6], terms[:, 7] = -1, 0, (1e200, 3, -1e200)
    total = Network(terms, hosted).total
    assert_exact(total, terms)
    assert total[6] == 0


def test_a_term_over_the_window_cannot_hide_behind_an_ordinary_one():
    terms = np.ones((2, COUNT))
    terms[0, :900] = 2.0 ** np.arange(60, 960)
    assert_exact(Network(terms).total, terms)


@pytest.mark.parametrize(("zeros", "second"), [(1, PART), (128, PART), (129, WHOLE), (2048, WHOLE)])
def test_a_second_pass_has_one_of_two_lengths(zeros, second):
    terms = np.ones((2, COUNT))
    terms[:, np.random.default_rng(0).permutation(COUNT)[:zeros]] = 0
    network = Network(terms)
    assert network.lengths == [WINDOW, second]
    assert_exact(network.total, terms)


@pytest.mark.parametrize("own", [0.0, 5e-324, 1e-200, 0.5, 1.0, -1e9])
def test_lengths_follow_the_total_and_not_a_peers_own_term(own):
    assert Network([[own] * COUNT, [1 - own] * COUNT]).lengths == [WINDOW]
    assert Network([[own] * COUNT, [1e200] * COUNT]).lengths == [WINDOW, WHOLE]


@pytest.mark.parametrize("how", [{"windows": False}, {"seals": True}])
@pytest.mark.parametrize("value", [0.0, 1.0])
def test_questions_and_sealing_sums_take_one_pass_whatever_the_total(how, value):
    network = Network(np.full((2, COUNT), value), **how)
    assert network.lengths == [WHOLE] and network.total == pytest.approx(2 * value, 1e-15, 0)


def test_the_bootstrap_reads_neither_pass():
    network = Network(np.zeros((2, COUNT)))
    assert [looks_uniform(integers(total[:16_000])) for total in network.seen] == [True, True]
    # The control: what the peers make of them.
    assert not any(looks_uniform(integers(total[:16_000])) for total in network.passes)


@pytest.mark.parametrize("hosted", [1, 2])
def test_both_passes_are_masked_and_with_different_masks(monkeypatch, hosted):
    """Even to a peer that helps the bootstrap, and so takes the veil off."""
    lift_the_veil(monkeypatch)
    sent = Network(np.zeros((2, COUNT)), hosted).sent
    terms = [integers(term[:16_000]) for term in sent]
    terms.append([a ^ b for a, b in zip(terms[0], terms[-1 if hosted == 2 else 2], strict=True)])
    # A lone party has no partner: the control.
    assert list(map(looks_uniform, terms)) == [hosted == 1] * len(terms)


@pytest.mark.parametrize("noisy", [True, False])
def test_the_window_does_not_show_how_a_tiny_total_is_split(monkeypatch, noisy):
    if not noisy:  # the control
        monkeypatch.setattr(long_sum, "random_words", lambda count: np.zeros(count, np.uint64))
    unit, seen = 2.0**-178, []
    for split in [(0.75, 0.75), (1.25, 0.25)]:
        window = Network([[part * unit] * COUNT for part in split]).passes[0]
        seen.append({slot % 16 for slot in slots_of(window[8:], 48)})
    assert (seen[0] == seen[1]) == noisy


@pytest.mark.parametrize("kept", [True, False])
def test_two_passes_do_not_show_the_last_place_of_the_largest_term(monkeypatch, kept):
    class Forgetful(wide_words.Dithered):
        def __init__(self, *arguments):
            super().__init__(*arguments)
            self.whole = wide_words.Dithered(*arguments).whole

    if not kept:  # the control: a new dither for the second pass
        monkeypatch.setattr(long_sum, "Dithered", Forgetful)
    first, second = Network(np.full((3, COUNT), 1e45)).passes
    pairs = zip(slots_of(first[8:], 48), slots_of(second, 272), strict=True)
    gaps = [window - (whole >> 64 * 14) for window, whole in pairs]
    assert (max(map(abs, gaps)) < 4 * 2**48) == kept


def test_what_a_double_cannot_hold_is_refused():
    for bad, count in itertools.product([math.inf, math.nan], [100, COUNT]):
        with pytest.raises(RangeError, match="not finite"):
            Network([[1.0] * (count - 1) + [bad]])
        with pytest.raises(RangeError, match="overflows"):
            Network([[1.0] * (count - 1) + [1.7e308]] * 2)


def test_other_numbers_of_values_have_other_lengths():
    def length(count):
        return Network(np.ones((1, count))).lengths[0]

    assert length(17 * 256) != length(3 * 256)  # 48 and 272 bytes to a slot
    with pytest.raises(JobError, match="different numbers"):
        Network([np.ones(COUNT), np.ones(COUNT + 1)], hosted=2)
