"""What a peer can tell of the others' rows from the weights that it is given, and its sums."""

import numpy as np
import pytest
import scipy.stats

from peer.methods.notes import read_note
from tests.support.networks import outcomes_of, plan_for
from tests.support.reference import dominant, error, grid
from tests.support.views import Views

RNG = np.random.default_rng(0)
OFF = np.triu(RNG.uniform(-1, 1, (200, 200)), 1)
OFF += OFF.T


def guessed_diagonal(patch, diagonal, method):
    """Peer 1 knows its side of each entry, and divides that by the weight from peer 2."""
    with patch.context() as inner:
        views = Views(inner)
        outcomes_of(plan_for(OFF + np.diag(diagonal), None, 2, method=method))
    note = next(read.value[2] for read in views.of(1, "tell") if read.given[0] == "weights")
    _, row, unknown, weight = read_note(note, 2)
    return (OFF[unknown - 1, 100 + row] / weight)[unknown == 1]


@pytest.mark.parametrize("method", ["jacobi", "auto", "gmres", "cgls"])
def test_the_weights_do_not_depend_on_the_diagonal(monkeypatch, method):
    small, large = RNG.uniform(200, 400, 200), 10 ** RNG.uniform(6, 7, 200)
    guesses = [guessed_diagonal(monkeypatch, diagonal, method) for diagonal in (small, large)]
    assert scipy.stats.ks_2samp(*guesses).pvalue > 1e-6
    assert abs(scipy.stats.spearmanr(guesses[1], large[100:]).statistic) < 0.5


@pytest.mark.usefixtures("plain_weights")
def test_with_no_secret_factor_they_give_it(monkeypatch):
    diagonal = RNG.uniform(200, 400, 200)
    assert guessed_diagonal(monkeypatch, diagonal, "jacobi") == pytest.approx(diagonal[100:])


def view_of(patch, matrix, rhs, peers, **settings):
    with patch.context() as inner:
        views = Views(inner)
        outcomes_of(plan_for(matrix, rhs, peers, **settings))
    return views


def weights_from(views, sender):
    notes = [read.value[sender] for read in views.of(1, "tell") if read.given[0] == "weights"]
    return [read_note(note, sender)[3] for note in notes]


def test_a_second_method_gives_no_second_draw_of_the_factors(monkeypatch):
    monkeypatch.setattr("peer.methods.gmres.MOST_NUMBERS", 0)  # so Jacobi fails, and cgls runs
    matrix = dominant(6, density=1, margin=0).toarray()
    first, second = weights_from(view_of(monkeypatch, matrix, None, 2, method="auto"), 2)
    assert first == pytest.approx(second, rel=1e-14)


@pytest.mark.parametrize("secret", [True, False])
def test_weights_sizes_and_scales_do_not_show_that_a_block_is_singular(monkeypatch, secret):
    monkeypatch.setattr("peer.methods.rows.uniform", np.zeros)
    if not secret:
        monkeypatch.setattr("peer.methods.solver.secret_sizes", lambda *_: None)
    sound, rhs = dominant(6, density=1).toarray(), np.eye(6, 1)
    singular = sound.copy()
    singular[4:, 4:] = 3
    one, other = (
        view_of(monkeypatch, matrix, rhs, 3, method="gmres", rounds=3)
        for matrix in (sound, singular)
    )
    assert np.allclose(weights_from(one, 3), weights_from(other, 3), rtol=1e-14) == secret
    for mine, theirs in zip(one.reads[1], other.reads[1], strict=True):
        assert (mine.site, np.shape(mine.value)) == (theirs.site, np.shape(theirs.value))
        assert mine.call != "neighbour_sum" or (mine.given[0].scale == theirs.given[0].scale).all()


@pytest.mark.parametrize("start", ["masked", "zero"])
@pytest.mark.parametrize("drift", [0, 0.5], ids=["cg", "gmres"])
def test_another_answer_leaves_the_same_view_if_the_mask_moves_with_it(monkeypatch, drift, start):
    """So the rounds show only x⁰ − x*, exact block solves or not."""
    monkeypatch.setattr("peer.methods.rows.uniform", np.zeros)
    monkeypatch.setattr("peer.methods.cg_pipeline.PLAIN_STEPS", 1)
    matrix, shift = grid(6, drift).toarray(), np.eye(36, 1, k=-26)  # far from peer 1's rows
    # The mask is small here, so that its rounding does not hide a difference.
    b, mask = np.random.default_rng(1).normal(size=(2, 36, 1))
    # The norms of b are public, so the shift only turns some of its signs.
    moved = matrix @ shift
    b = np.where(moved, -moved / 2, b)
    seen = []
    for rhs, first in [(b, mask), (b + moved, mask + shift)]:

        async def first_x(node, *_, first=first * (start == "masked")):
            return first[12 * node.id - 12 : 12 * node.id]

        for module in ("cg", "gmres"):
            monkeypatch.setattr(f"peer.methods.{module}.first_x", first_x)
        reads = view_of(monkeypatch, matrix, rhs, 3, method="auto", start=start).reads[1]
        rounds = [read.value.ravel() for read in reads if read.call != "tell"][2:16]
        seen.append(np.concatenate(rounds))
    assert np.allclose(*seen, rtol=1e-7, atol=1e-12) == (start == "masked")


@pytest.mark.usefixtures("plain_weights")
def test_a_neighbour_can_fit_how_a_block_responds(monkeypatch):
    """As the job declares. Of two peers, the first gets A₁₂A₂₂⁻¹A₂₁ from gmres's rounds.

    It is given A₂₁, as it would have that in a symmetric matrix.
    """
    matrix = dominant(12, density=1, margin=0.2).toarray()
    matrix /= matrix.diagonal()[:, None]
    matrix[6:, 2:6] = 0  # peer 2 uses two of its unknowns
    views = view_of(monkeypatch, matrix, np.eye(12, 1), 2, method="gmres", scheme="mask")
    steps = [read.value[:, 0] for read in views.of(1, "global_sum") if "extend" in read.site]
    products = views.of(1, "neighbour_sum")[2:5]  # after the survey's and the start's
    got = [read.value[:, 0] for read in products]
    sent = [
        np.linalg.lstsq(matrix[6:, :2], read.given[0].messages[2])[0][:, 0] for read in products
    ]
    # A sum is linear in peer 2's part of a vector, so it goes through the same Gram–Schmidt.
    basis, responses = np.zeros((6, 0)), []
    for k in range(2):
        a, c, (uu, uw, ww) = np.split(steps[k], [k, 2 * k])
        rho = np.sqrt(uu - a @ a)
        basis = np.c_[basis, (got[k] - basis @ a) / rho]
        responses.append(np.sqrt(ww) * got[k + 1] + basis @ np.r_[c, (uw - a @ c) / rho] - got[k])
    fitted = np.linalg.solve(sent[:2], responses).T
    assert error(fitted, matrix[:6, 6:] @ np.linalg.solve(matrix[6:, 6:], matrix[6:, :2])) < 1e-6
