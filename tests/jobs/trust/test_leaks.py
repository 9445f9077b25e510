"""What peer 1 recovers of others' ratings under --method jacobi. With no noise is the control."""

from functools import partial

import numpy as np
import pytest

from peer.errors import JobError
from peer.local.plan import peer_folder
from peer.methods import fading
from peer.store.results import Result
from tests.support.filtering import distance, pagerank
from tests.support.folders import allow
from tests.support.leaks import fitted_shares, held_in_each_round
from tests.support.networks import loopback, outcomes_of
from tests.support.problems import scores, trust_plan
from tests.support.views import Views

by_jacobi = partial(trust_plan, method="jacobi")

# Each of four peers has 40 accounts. Account k of peer 1 rates the next, and 40 + k. That rates
# 20 + k with a secret share, and 120 + k with the rest. It is also rated, with another secret
# share, by 80 + k. So the result of peer 1 gives one equation in the two.
RNG = np.random.default_rng(0)
SHARES, OTHERS = RNG.uniform(0.1, 0.9, (2, 20))
ROWS = [(k, k, 1) for k in range(160)] + [
    row
    for k in range(20)
    for row in [
        (k, 40 + k, 1),
        (k, (k + 1) % 20, 1),
        (40 + k, 20 + k, SHARES[k]),
        (40 + k, 120 + k, 1 - SHARES[k]),
        (80 + k, 40 + k, OTHERS[k]),
        (80 + k, 140 + k, 1 - OTHERS[k]),
    ]
]


def sequences(plan, patch, noisy):
    """For each round, what peer 1 sent to peer 2's accounts and what its own were given."""
    views = Views(patch)
    if not noisy:
        patch.setattr(fading, "normal", np.zeros)
    outcomes_of(plan)
    rounds = views.of(1, "neighbour_sum")
    sent = np.array([read.given[0].messages[2][:, 0] for read in rounds])
    return -sent, -np.array([read.value[:, 0] for read in rounds])


def test_the_answer_is_the_same(tmp_path):
    expected = pagerank([(str(a), str(b), share) for a, b, share in ROWS])
    assert distance(scores(by_jacobi(tmp_path, ROWS, "4")), expected) < 1e-10


@pytest.mark.parametrize("noisy", [True, False])
def test_the_sequence_identifies_no_share(tmp_path, monkeypatch, noisy):
    """What comes back is d × the share × what went out a round before, plus a constant."""
    sent, got = sequences(by_jacobi(tmp_path, ROWS, "4"), monkeypatch, noisy)
    exact = np.diff(got[2:5], axis=0) / np.diff(sent[1:4], axis=0) / 0.85
    assert (np.abs(exact - SHARES) < 1e-6).all(axis=0).sum() == (0 if noisy else 20)


@pytest.mark.parametrize("noisy", [True, False])
def test_a_fit_to_every_round_is_only_rough(tmp_path, monkeypatch, noisy):
    """This much remains, and docs/trust.md says so."""
    sent, got = sequences(by_jacobi(tmp_path, ROWS, "4"), monkeypatch, noisy)
    errors = fitted_shares(sent, got).diagonal() - SHARES
    error = np.sqrt(np.mean(errors**2))
    assert 0.025 < error < 0.15 if noisy else error < 1e-4


@pytest.mark.parametrize("method", ["sealed", "jacobi"])
def test_under_seal_the_same_fit_names_no_rater(tmp_path, monkeypatch, method):
    """There peer 1 has only the shares that it holds as a member."""
    plan = trust_plan(tmp_path, ROWS, "4", method=method)
    if method == "sealed":
        given, got = held_in_each_round(monkeypatch, 1)
        outcomes_of(plan)
        sent, got = np.roll(given, -1, axis=0)[:, 40:60], np.array(got)[:, 20:40]
    else:
        sent, got = sequences(plan, monkeypatch, noisy=True)
    named = (fitted_shares(sent, got).argmax(axis=0) == np.arange(20)).sum()
    assert named <= 4 if method == "sealed" else named >= 15  # chance names 1


@pytest.mark.parametrize("noisy", [True, False])
def test_sums_from_one_rater_are_not_in_proportion(tmp_path, monkeypatch, noisy):
    rows = [(k, k, 1) for k in range(6)] + [(3, 0, 1), (3, 1, 3), (3, 4, 2), (4, 3, 1)]
    _, got = sequences(by_jacobi(tmp_path, rows, "2"), monkeypatch, noisy)
    assert np.allclose(got[:9, 1] / got[:9, 0], 3) != noisy


@pytest.mark.parametrize("strict", [True, False])
async def test_the_organiser_cannot_probe_with_a_tiny_damping(tmp_path, strict):
    """All scores are then nearly equal, so what an account gains is its rater's share."""
    plan = by_jacobi(tmp_path, ROWS, "4")
    plan.write(tmp_path / "net", strict=strict)
    async with loopback(plan, tmp_path / "net") as network:
        with pytest.raises(JobError, match="--damping 1e-06 is below its min_damping"):
            await network.submit(damping=1e-6)
        allow(network.folder, min_damping=0)
        if strict:
            with pytest.raises(JobError, match=r"--damping is 1e-06, not 0\.85"):
                await network.submit(damping=1e-6)
            return
        await network.submit(damping=1e-6)
    own = Result.gather([peer_folder(tmp_path / "net", 1).result_file]).values[:, 0]
    unrated = own[0] / (1 + 0.5e-6)
    assert (own[20:] / unrated - 1) / 1e-6 == pytest.approx(SHARES, abs=1e-3)
