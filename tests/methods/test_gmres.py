"""GMRES, over the real schemes on the in-memory network."""

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse.linalg

from peer.errors import MethodError
from peer.methods import gmres
from tests.methods.masks import masks_drawn
from tests.support.networks import solve_in_memory
from tests.support.reference import direct, dominant, error, grid, load_matrix
from tests.support.views import Views

A = dominant(12, margin=0.3).toarray()
B = np.random.default_rng(4).normal(size=(12, 3))
DRIFTING = grid(8, drift=0.6)


def solve(matrix, rhs=None, peers=3, **settings):
    return solve_in_memory(matrix, rhs, peers, **{"method": "gmres", "scheme": "mask"} | settings)


def with_singular_values(values, seed=0):
    rng = np.random.default_rng(seed)
    left, right = (np.linalg.qr(rng.normal(size=(len(values),) * 2))[0] for _ in range(2))
    return left * values @ right


@pytest.mark.parametrize("peers", [1, 2, 5, "all"])
@pytest.mark.parametrize("start", ["masked", "zero"])
def test_it_matches_scipy_however_the_rows_are_shared(peers, start):
    x, facts = solve(A, B, peers, start=start)
    assert error(x, direct(A, B)) < 1e-10 and facts["converged"]


def test_verified_sums():
    x, _ = solve(A[:4, :4], B[:4, :1], 4, scheme="shamir", verify=True)
    assert error(x, direct(A[:4, :4], B[:4, :1])) < 1e-10


@pytest.mark.parametrize(("basis", "cycles"), [(5, 1), (3, 2)])
def test_a_number_of_rounds_takes_scipys_steps(monkeypatch, basis, cycles):
    # With ones on the diagonal and rows of one length, no row weighs more than another.
    off = A * (1 - np.eye(12))
    matrix = np.eye(12) + off / np.linalg.norm(off, axis=1)[:, None]
    inverse = np.linalg.inv(matrix * np.kron(np.eye(3), np.ones((4, 4))))
    y, _ = scipy.sparse.linalg.gmres(
        matrix @ inverse, B[:, 0], rtol=0, restart=basis, maxiter=cycles
    )
    monkeypatch.setattr(gmres, "LONGEST_BASIS", basis)
    x, facts = solve(matrix, B[:, :1], rounds=basis * cycles)
    assert error(x, inverse @ y[:, None]) < 1e-12
    assert (facts["rounds"], facts["converged"]) == (basis * cycles, False)


@pytest.mark.parametrize("tol", [1e-4, 1e-10])
def test_the_reported_residual_is_the_true_one(tol):
    x, facts = solve(DRIFTING, tol=tol)
    dense = DRIFTING.toarray()
    both = [
        np.linalg.norm((1 - dense @ x[:, 0]) / divisor) / np.linalg.norm(1 / divisor)
        for divisor in (dense.diagonal(), np.linalg.norm(dense, axis=1))
    ]
    true = np.sqrt(np.mean(np.square(both)))
    assert facts["residual"] in [float(f"{true * off:.1e}") for off in (0.99, 1, 1.01)]
    assert facts["residual"] <= tol


def test_every_product_is_a_round_and_has_about_one_barrier(monkeypatch):
    views = Views(monkeypatch)
    _, facts = solve(DRIFTING, method="auto")
    assert len(views.of(1, "neighbour_sum")) == 1 + facts["rounds"]  # the survey has one
    assert len(views.of(1, "global_sum", "total_of")) <= facts["rounds"] + 8


def test_a_short_basis_restarts_its_way_there(monkeypatch):
    monkeypatch.setattr(gmres, "LONGEST_BASIS", 4)
    x, _ = solve(DRIFTING)
    assert error(x, direct(DRIFTING)) < 1e-10
    with pytest.raises(MethodError, match="has not converged in 11 rounds"):
        solve(DRIFTING, max_rounds=11)


def test_a_basis_that_is_too_short_fails_clearly_and_auto_goes_on(monkeypatch):
    monkeypatch.setattr(gmres, "LONGEST_BASIS", 8)
    monkeypatch.setattr("peer.methods.stopping.CYCLE_ROUNDS", 20)
    shift = np.roll(np.eye(24), 1, axis=1)
    with pytest.raises(MethodError, match="gmres stalls"):
        solve(shift, np.eye(24, 1), start="zero")
    x, facts = solve(shift, np.eye(24, 1), start="zero", method="auto")
    assert error(x, shift.T[:, :1]) < 1e-10 and facts["method"] == "cgls"


def test_auto_drops_a_gmres_that_gains_too_slowly(monkeypatch):
    monkeypatch.setattr(gmres, "LONGEST_BASIS", 8)
    monkeypatch.setattr("peer.methods.stopping.CYCLE_ROUNDS", 50)
    monkeypatch.setattr("peer.methods.stopping.TRIAL_BUDGET", 100)
    matrix, rhs = np.eye(24) - 0.97 * np.roll(np.eye(24), 1, axis=1), np.eye(24, 1)
    # Each peer's rows lie apart, so its block is only a diagonal.
    order = np.r_[0:24:2, 1:24:2]
    matrix = matrix[np.ix_(order, order)]
    x, facts = solve(matrix, rhs, 2, method="auto", start="zero", max_rounds=400)
    assert error(x, direct(matrix, rhs)) < 1e-10 and facts["method"] == "cgls"


@pytest.mark.parametrize(("size", "columns"), [(10, 1), (10**6, 1), (10**4, 500), (10, 2000)])
def test_the_basis_and_its_barriers_stay_small(size, columns):
    vectors = gmres.longest_basis(size, columns) * columns
    assert 8 * size * vectors <= 2**29 and vectors <= 2**14


def test_with_many_columns_auto_tries_jacobi_first():
    matrix, rhs = dominant(4, density=1), np.random.default_rng(0).normal(size=(4, 300))
    x, facts = solve(matrix, rhs, 2, method="auto")
    assert error(x, direct(matrix, rhs)) < 1e-10 and facts["method"] == "jacobi"


def test_columns_that_finish_at_different_times():
    matrix = scipy.linalg.block_diag(np.eye(4), A)
    rhs = np.c_[np.eye(16, 1), np.r_[np.zeros(4), B[:, 0]]]
    assert error(solve(matrix, rhs, 4, start="zero")[0], direct(matrix, rhs)) < 1e-10


@pytest.mark.parametrize("least", [0, 1e-14, 1e-9, 1e-7])
def test_a_singular_block_in_a_sound_matrix(least):
    matrix = A.copy()
    matrix[:4, :4] = with_singular_values([3, 2, 1, least])
    assert error(solve(matrix, B)[0], direct(matrix, B)) < 1e-9


@pytest.mark.parametrize("small", [1e-5, 1e-8, 0])
def test_one_small_diagonal_entry_does_not_drown_the_other_rows(small):
    matrix = DRIFTING.toarray()
    matrix[9, 9] = small
    assert error(solve(matrix)[0], direct(matrix)) < 1e-9


@pytest.mark.parametrize("peers", [1, 3])
@pytest.mark.parametrize("start", ["masked", "zero"])
@pytest.mark.parametrize("least", [1e-13, 1e-15])
def test_a_small_residual_is_not_taken_for_an_answer(peers, start, least):
    matrix = with_singular_values(np.r_[np.linspace(1, 2, 11), least])
    # Where there are many solutions to working precision, a zero start may return one.
    for rhs in [B, matrix @ B][: 1 + (start == "masked")]:
        with pytest.raises(MethodError, match="singular"):
            solve(matrix, rhs, peers, start=start)


@pytest.mark.parametrize(("least", "runs"), [(3e-8, 2), (1e-3, 1)])
def test_a_block_that_is_solved_exactly_cannot_hide_its_condition(monkeypatch, least, runs):
    matrix = scipy.linalg.block_diag(with_singular_values([1, 1, 1, least]), A[:4, :4], A[:4, :4])
    masks = masks_drawn(monkeypatch)
    assert error(solve(matrix, matrix @ B)[0], B) < 1e-6 and len(masks) == 3 * runs
    # At a loose tolerance, one step can be enough.
    masks.clear()
    solve(matrix, matrix @ B, tol=1e-6)
    assert len(masks) == 3 * runs


def test_it_gives_up_where_rounding_alone_spoils_the_answer():
    """From zero there is no second run to show that."""
    matrix = with_singular_values(np.r_[np.linspace(1, 2, 11), 1e-13])
    with pytest.raises(MethodError, match="too near it for gmres"):
        solve(matrix, matrix @ B, start="zero", tol=1e-15)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["sherman5", "watt__1", "jpwh_991"])
def test_hard_matrices_take_few_rounds(data, name):
    matrix = load_matrix(data / f"matrices/{name}.mtx.gz")
    x, facts = solve_in_memory(matrix, peers=8, method="auto")
    assert error(x, direct(matrix)) < 1e-9
    assert facts["method"] == "gmres" and facts["rounds"] <= 250
