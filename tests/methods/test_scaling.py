"""Systems that are well conditioned once scaled get nine digits of x, or an error."""

from fractions import Fraction

import numpy as np
import pytest

from peer.errors import MethodError
from tests.methods.masks import masks_drawn
from tests.support.networks import solve_in_memory
from tests.support.reference import error, load_matrix
from tests.support.views import Views

METHODS = ["auto", "jacobi", "gauss-seidel", "cg", "gmres", "cgls"]
RANDOM = np.random.default_rng(0)
X = RANDOM.normal(size=(8, 1))
OFF = np.triu(RANDOM.uniform(-1, 1, (8, 8)), 1)
# No row of a graded chain dwarfs its diagonal by much, so the scaling shows only in the iteration.
SHAPES = {
    "dense": OFF + OFF.T + 8 * np.eye(8),
    "chain": 2.5 * np.eye(8) - np.eye(8, k=1) - np.eye(8, k=-1),
}


def solve(matrix, rhs, peers=2, **settings):
    return solve_in_memory(matrix, rhs, peers, **{"scheme": "mask"} | settings)[0]


def exact(matrix, rhs):
    """Gauss–Jordan elimination on fractions."""
    table = np.vectorize(Fraction, otypes=[object])(np.c_[matrix, rhs])
    for k in range(len(table)):
        row = table[k] / table[k, k]
        table -= np.outer(table[:, k], row)
        table[k] = row
    return table[:, len(table) :].astype(float)


def scaled(shape, orders, method):
    """The matrix and its rows' scales. Only cg needs them to be the columns' own."""
    columns = np.logspace(-orders / 2, orders / 2, 8)
    rows = columns if method in ("auto", "cg", "gauss-seidel") else np.ones(8)
    return SHAPES[shape] * np.outer(rows, columns), rows[:, None]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("shape", SHAPES)
def test_unknowns_that_span_ten_orders_are_solved(shape, method):
    matrix, rows = scaled(shape, 10, method)
    assert error(solve(matrix, rows * X, method=method), exact(matrix, rows * X)) < 1e-9


@pytest.mark.parametrize("method", METHODS)
def test_a_right_hand_side_that_dwarfs_the_answer_is_solved_to_the_answers_size(method):
    matrix, _ = scaled("dense", 5, method)
    assert error(solve(matrix, matrix @ X, method=method), exact(matrix, matrix @ X)) < 1e-9


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("shape", "orders", "peers", "start"),
    [("dense", 11, 2, "masked"), ("dense", 13, 1, "zero"), ("chain", 14, 1, "masked")],
)
def test_an_answer_that_hangs_on_the_last_place_of_b_is_refused(
    method, shape, orders, peers, start
):
    matrix, _ = scaled(shape, orders, method)
    rhs = matrix @ X
    moved = rhs + np.spacing(rhs) * np.eye(8, 1, k=-7)
    assert error(exact(matrix, moved), exact(matrix, rhs)) > 1e-7
    with pytest.raises(MethodError, match="singular"):
        solve(matrix, rhs, peers, method=method, start=start, max_rounds=1000)


def test_the_refusal_names_a_way_out_that_works():
    matrix, _ = scaled("dense", 9, "cg")
    with pytest.raises(MethodError, match=r"too badly scaled.*larger --tol"):
        solve(matrix, matrix @ X, method="cg")
    assert error(solve(matrix, matrix @ X, method="cg", tol=1e-7), X) < 1e-4


def test_a_peer_whose_unknowns_are_zero_is_judged_by_the_size_of_all(monkeypatch):
    matrix, _ = scaled("dense", 10, "cg")
    x = X / np.sqrt(matrix.diagonal())[:, None]
    x[1] = 0
    rhs = np.c_[matrix @ x, np.zeros(8)]
    views = Views(monkeypatch)
    found = solve(matrix, rhs, "all", method="cg")
    assert sum(read.site == "_anywhere" for read in views.of(1, "global_sum")) > 1
    assert error(found[:, :1], exact(matrix, rhs[:, :1])) < 1e-9 and not found[:, 1].any()


@pytest.mark.parametrize("method", ["jacobi", "gauss-seidel", "gmres", "cgls"])
def test_scaled_rows_cost_no_second_run(monkeypatch, method):
    rows, masks = np.logspace(-10, 10, 8)[:, None], masks_drawn(monkeypatch)
    matrix = SHAPES["dense"] * rows
    assert error(solve(matrix, matrix @ X, method=method), X) < 1e-9 and len(masks) == 2


def test_a_real_matrix_whose_columns_span_many_orders(data):
    matrix = load_matrix(data / "matrices/fs_183_1.mtx")
    rhs = matrix @ np.random.default_rng(0).normal(size=(183, 1))
    with pytest.raises(MethodError, match="singular"):
        solve(matrix, rhs, 1, method="auto")


def test_a_null_vector_that_spreads_the_mask_thinly_is_noticed(monkeypatch):
    """No entry of what is left comes near the mask."""
    random = np.random.default_rng(0)

    def uniform(shape):
        values = random.uniform(-0.5, 0.5, shape)
        return values - values.mean() + random.uniform(2**-12, 2**-11)

    monkeypatch.setattr("peer.methods.start.uniform", uniform)
    laplacian = 64 * np.eye(64) - 1
    with pytest.raises(MethodError, match="singular"):
        solve(laplacian, laplacian[:, :1], method="jacobi")
