"""What one peer, or the bootstrap, recovers from its own view. cgls is the control."""

import numpy as np
import pytest
from sklearn.datasets import load_diabetes

from peer.methods.cg_steps import Steps
from tests.support.networks import Wiretap, loopback, outcomes_of, regression_plan, table_plan
from tests.support.views import Views

FEATURES, TARGET = load_diabetes(return_X_y=True, scaled=False)
FEATURES, TARGET, PATIENT = FEATURES[:120, :4], TARGET[:120, None], 100


def table_with(usual, features=FEATURES):
    """Peer 1 owns the first two columns: one in which the patient differs, and the constant."""
    rare = np.where(np.arange(120) == PATIENT, 1 - usual, usual)
    return np.c_[rare, np.ones(120), features]


def record_steps(patch):
    """The α and β of peer 1's steps, which follow from the public totals."""
    steps, finished = [], Steps.finished

    def watched(it, x, alpha, beta):
        if it._node.id == 1:
            steps.append((alpha.item(), beta.item()))
        return finished(it, x, alpha, beta)

    patch(Steps, "finished", watched)
    return steps


def units_of(views):
    return 2.0 ** np.ceil(np.log2(np.sqrt(views.of(1, "global_sum")[0].value)))


@pytest.mark.parametrize("usual", [0, 1])
def test_cgls_gives_a_whole_record_away(monkeypatch, usual):
    """Each round, peer 1 gets the whole gradient z. A step of αp changes that by −αRᵀRp."""
    views, steps = Views(monkeypatch), record_steps(monkeypatch.setattr)
    plan = table_plan(table_with(usual), TARGET, 3, method="cgls")
    coefficients = outcomes_of(plan)[1].result.values[:, 0]
    spread = [read for read in views.of(1, "neighbour_sum") if len(read.value) == 4]
    z = np.array(
        [np.r_[read.given[0].messages[2][:2, 0], read.value[:, 0]] for read in spread[1:9]]
    )
    p, moves = 0, []
    for gradient, (alpha, beta) in zip(z[:-1], steps, strict=False):
        p = gradient + beta * p
        moves.append(alpha * p)
    lengths, units = np.linalg.norm(moves, axis=1)[:, None], units_of(views)
    gram = np.linalg.lstsq(moves / lengths, -np.diff(z, axis=0) / lengths)[0] * np.outer(
        units, units
    )
    row = gram[1] - gram[0] if usual else gram[0]
    assert row[2:] == pytest.approx(FEATURES[PATIENT], rel=1e-3)
    assert row @ coefficients == pytest.approx(TARGET[PATIENT, 0], rel=1e-3)


@pytest.mark.parametrize("usual", [0, 1])
@pytest.mark.parametrize("method", ["auto", "cgls"])
def test_sealed_shows_no_more_of_that_record_than_the_coefficients_do(monkeypatch, usual, method):
    """Another patient, with the target that gives the same coefficients, leaves the same view."""
    other, target = FEATURES.copy(), TARGET.copy()
    other[PATIENT] = [71, 2, 33.3, 77]
    slopes = np.linalg.lstsq(table_with(usual), TARGET)[0][2:]
    target[PATIENT] += (other - FEATURES)[PATIENT] @ slopes
    seen = []
    for features, b in [(FEATURES, TARGET), (other, target)]:
        with monkeypatch.context() as patch:
            views = Views(patch)
            patch.setattr("peer.methods.start.uniform", lambda shape: np.full(shape, 0.5))
            outcomes_of(table_plan(table_with(usual, features), b, 3, method=method))
        seen.append(views.numbers(1))
    same = len(seen[0]) == len(seen[1]) and np.allclose(*seen, rtol=1e-9, atol=1e-15)
    assert same == (method == "auto")


@pytest.mark.parametrize("method", ["auto", "cgls"])
def test_the_bootstrap_gets_no_lengths_or_eigenvalues(monkeypatch, method):
    views, steps = Views(monkeypatch), record_steps(monkeypatch.setattr)
    table = np.c_[np.ones(120), FEATURES]
    outcomes_of(table_plan(table, TARGET, 30, method=method))
    totals = [read.value for read in views.of(1, "global_sum", "total_of")]
    if method == "auto":
        assert [total.item() for total in totals] == pytest.approx([120, 0, 0])
        return
    # Each peer's square is blurred by a factor whose mean is known.
    assert np.sqrt(totals[0] / 0.541) == pytest.approx(np.linalg.norm(table, axis=0), rel=0.25)
    alpha, beta = np.array(steps[:5]).T
    off = np.diag(np.sqrt(beta[1:]) / alpha[:-1], 1)
    lanczos = np.diag(1 / alpha + np.r_[0, beta[1:] / alpha[:-1]]) + off + off.T
    scaled = table / units_of(views)
    assert np.linalg.eigvalsh(lanczos) == pytest.approx(np.linalg.eigvalsh(scaled.T @ scaled), 1e-3)


def yes_or_no(seed):
    """Twelve patients. With one at each peer, peers 4, 8 and 12 own the columns."""
    return (np.random.default_rng(seed).random((12, 3)) < 0.6).astype(float)


@pytest.mark.parametrize(
    ("make", "method", "hidden"),
    [
        (table_plan, "auto", True),
        (table_plan, "cgls", True),
        (regression_plan, "auto", True),
        (regression_plan, "cgls", False),
    ],
)
@pytest.mark.slow
async def test_zeros_shape_no_link_and_no_message(tmp_path, monkeypatch, make, method, hidden):
    """A matrix under cgls keeps its sparsity, and is the control."""
    tap, seen = Wiretap(monkeypatch), []
    for seed in (0, 1):
        tap.messages.clear()
        plan = make(yes_or_no(seed), TARGET[:12], 12, method=method, **FIXED[method])
        async with loopback(plan, tmp_path / str(seed), local=True) as network:
            await network.submit()
        sizes = [(*parcel[:4], len(parcel[4])) for parcel in tap.parcels()]
        seen.append((plan.neighbours, sizes, tap.parcels("columns"), tap.parcels("weights")))
        plain = [peer for peer in plan.parts if peer % 4]
        links = [[owner in plan.neighbours[peer] for owner in (4, 8, 12)] for peer in plain]
        assert (links == yes_or_no(seed)[np.array(plain) - 1]).all() != hidden
    assert (seen[0] == seen[1]) == hidden


FIXED = {"auto": {}, "cgls": {"rounds": 2}}
