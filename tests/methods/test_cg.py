"""Block factors and pipelined steps change how long cg waits, and not its answer."""

import numpy as np
import pytest
import scipy.linalg

from peer.errors import MethodError
from peer.methods import cg_pipeline
from peer.methods.block_factors import unchanged
from tests.benchmarks.matrices import round_trips
from tests.methods.masks import masks_drawn
from tests.support.networks import solve_in_memory
from tests.support.reference import direct, error, grid, load_matrix
from tests.support.views import Views

GRID = grid(12)


def solve(matrix, rhs=None, peers=4, **settings):
    return solve_in_memory(matrix, rhs, peers, **{"method": "cg", "scheme": "mask"} | settings)


def with_eigenvalues(values):
    basis = np.linalg.qr(np.random.default_rng(0).normal(size=(len(values),) * 2))[0]
    matrix = basis * values @ basis.T
    return (matrix + matrix.T) / 2


def test_block_factors_save_rounds(monkeypatch):
    x, facts = solve(GRID, peers=2)
    monkeypatch.setattr("peer.methods.solver.definite_block_inverse", lambda *_: unchanged)
    assert error(x, direct(GRID)) < 1e-10
    assert facts["rounds"] < 0.6 * solve(GRID, peers=2)[1]["rounds"]


@pytest.mark.parametrize(
    ("scheme", "verify"),
    [("shamir", False), ("shamir", True), ("paillier", False), ("mask", False)],
)
def test_pipelined_steps_under_each_private_scheme(monkeypatch, small_keys, scheme, verify):
    monkeypatch.setattr(cg_pipeline, "PLAIN_STEPS", 1)
    views, rhs = Views(monkeypatch), np.c_[np.arange(9.0), np.zeros(9)]
    x, _ = solve(grid(3), rhs, 3, scheme=scheme, verify=verify, key_bits=512)
    assert error(x[:, :1], direct(grid(3), rhs[:, :1])) < 1e-10 and not x[:, 1].any()
    assert len(views.of(1, "total_of")) > 4


def test_pipelining_saves_waits_for_a_few_rounds_more(monkeypatch, seeded):
    trips, rounds = round_trips("grid", grid(20), peers=3)
    monkeypatch.setattr(cg_pipeline, "PLAIN_STEPS", 10**6)
    seeded.rewind()  # the number of rounds depends on the masked start
    plain_trips, plain_rounds = round_trips("grid", grid(20), peers=3)
    assert trips < 0.9 * plain_trips and rounds <= plain_rounds + 8


def test_a_sudden_fall_does_not_make_a_definite_matrix_look_indefinite(monkeypatch):
    """After the cluster is gone, the residual is smaller than the error of a predicted w."""
    monkeypatch.setattr(cg_pipeline, "PLAIN_STEPS", 1)
    basis = scipy.linalg.hadamard(8)  # it gives one diagonal, which keeps the clusters
    matrix = basis * [1, 1, 1, 2, 2, 2, 2, 1e-9] @ basis
    rhs = matrix @ np.random.default_rng(0).normal(size=(8, 12))
    assert error(solve(matrix, rhs, "all")[0], direct(matrix, rhs)) < 1e-5


@pytest.mark.parametrize("least", [-0.5, -1e-9, 0])
def test_a_block_that_is_not_definite(least):
    matrix = 3 * np.eye(8) + 0.2
    matrix[:4, :4] = with_eigenvalues([3, 2, 2, least])
    rhs = np.random.default_rng(0).normal(size=(8, 3))
    assert error(solve(matrix, rhs, 2, method="auto")[0], direct(matrix, rhs)) < 1e-9


@pytest.mark.parametrize(("least", "runs"), [(1e-10, 2), (1e-7, 2), (1e-3, 1)])
def test_a_block_that_is_solved_exactly_cannot_hide_its_condition(monkeypatch, least, runs):
    matrix = scipy.linalg.block_diag(with_eigenvalues([1, 1, 1, least]), np.eye(4) + 0.1)
    x, masks = np.random.default_rng(0).normal(size=(8, 3)), masks_drawn(monkeypatch)
    assert error(solve(matrix, matrix @ x, 2)[0], x) < 1e-5 and len(masks) == 2 * runs
    # At a loose tolerance, one step can be enough.
    masks.clear()
    solve(matrix, matrix @ x, 2, tol=1e-7)
    assert len(masks) == 2 * runs


@pytest.mark.parametrize("least", [0, 1e-14])
def test_a_singular_block_on_its_own_is_called_singular(least):
    matrix = scipy.linalg.block_diag(with_eigenvalues([1, 1, 1, least]), np.eye(4) + 0.1)
    rhs = np.random.default_rng(0).normal(size=(8, 3))
    for b in (rhs, matrix @ rhs):
        with pytest.raises(MethodError, match="singular"):
            solve(matrix, b, 2, method="auto")


@pytest.mark.slow
def test_a_power_network_at_a_distance(data):
    assert round_trips("494_bus", load_matrix(data / "matrices/494_bus.mtx"))[0] <= 700
