"""Every method and job, over the real schemes on the in-memory network."""

import numpy as np
import pytest
import scipy.sparse
from sklearn.linear_model import Ridge

from peer.cluster.plan import Plan
from peer.errors import MethodError
from peer.jobs.lstsq.part import Regression
from peer.jobs.sum.part import Graph
from peer.net.settings import Settings
from tests.support.networks import regression_plan, run_plan, solve_in_memory
from tests.support.reference import direct, dominant, error, load_matrix

RNG = np.random.default_rng(3)
SYMMETRIC = (dominant(7) + dominant(7).T).toarray()
B = RNG.normal(size=(7, 3))
R, Y = RNG.normal(size=(30, 4)), RNG.normal(size=(30, 2))


def laplacian(size):
    matrix = 2 * np.eye(size) - np.eye(size, k=1) - np.eye(size, k=-1)
    matrix[0, 0] = matrix[-1, -1] = 1
    return matrix


@pytest.mark.parametrize("scheme", ["shamir", "paillier", "mask", "none"])
@pytest.mark.parametrize("method", ["jacobi", "gauss-seidel", "cg", "cgls", "auto", "lstsq"])
def test_each_method_under_each_exact_scheme(small_keys, method, scheme):
    settings = {"scheme": scheme, "key_bits": 512}
    if method == "lstsq":
        x, facts = run_plan(regression_plan(R, Y, **settings))
        assert error(x, np.linalg.lstsq(R, Y)[0]) < 1e-10
    else:
        x, facts = solve_in_memory(SYMMETRIC, B, 4, method=method, **settings)
        assert error(x, direct(SYMMETRIC, B)) < 1e-10
    assert facts["converged"]
    assert facts["method"] == {"auto": "cg", "lstsq": "cgls"}.get(method, method)


@pytest.mark.parametrize("method", ["gauss-seidel", "cg", "cgls", "auto"])
@pytest.mark.parametrize("size", [1e-12, 1e12])
def test_scales_and_zero_columns(method, size):
    rhs = B * [1e-12, 1e12, 0]
    x, _ = solve_in_memory(SYMMETRIC * size, rhs, 3, method=method)
    assert error(x[:, :2], direct(SYMMETRIC * size, rhs[:, :2])) < 1e-10 and not x[:, 2].any()


@pytest.mark.parametrize("omega", [1.0, 1.3])
def test_one_peer_sweeps_as_the_textbook_does(omega):
    x = np.zeros_like(B)
    for _ in range(3):
        for row in range(7):
            x[row] += omega * (B[row] - SYMMETRIC[row] @ x) / SYMMETRIC[row, row]
    found, _ = solve_in_memory(SYMMETRIC, B, 1, method="gauss-seidel", rounds=3, omega=omega)
    assert error(found, x) < 1e-14


def test_colours_give_gauss_seidel_its_known_speed():
    # On a tridiagonal matrix it is twice as fast as Jacobi, and the best ω is faster still.
    matrix = laplacian(6) + np.diag([1, 0, 0, 0, 0, 1])
    jacobi, seidel, sor = (
        solve_in_memory(matrix, scheme="none", **settings)[1]["rounds"]
        for settings in ({}, {"method": "gauss-seidel"}, {"method": "gauss-seidel", "omega": 1.4})
    )
    assert seidel == pytest.approx(jacobi / 2, rel=0.1) and sor < seidel / 3


def test_cg_takes_scipys_steps():
    inverse = np.diag(1 / SYMMETRIC.diagonal())
    expected, _ = scipy.sparse.linalg.cg(SYMMETRIC, B[:, 0], M=inverse, maxiter=3, rtol=0)
    found, facts = solve_in_memory(SYMMETRIC, B[:, :1], 3, method="cg", rounds=3)
    assert error(found, expected[:, None]) < 1e-12 and facts["rounds"] == 3


@pytest.mark.parametrize(
    ("matrix", "method"),
    [
        (-SYMMETRIC, "cg"),
        (dominant(7).toarray(), "jacobi"),
        (np.roll(np.eye(7), 1, axis=1) + 1e-17 * np.eye(7), "cgls"),
        (np.ones((7, 7)) - 0.5 * np.eye(7) + np.diag(np.arange(7) / 50), "cgls"),  # indefinite
        (RNG.normal(size=(7, 7)) * 1e6 * (1 - np.eye(7)) + np.eye(7), "cgls"),  # explodes
        (np.array([[0.0, 1], [-1, 0]]), "cgls"),  # skew, but of even size
    ],
)
def test_auto_picks_or_switches(matrix, method):
    x, facts = solve_in_memory(matrix, peers=2, method="auto")
    assert error(x, direct(matrix)) < 1e-9
    assert facts["method"] == method and facts["method_reason"]


def test_cg_refuses_what_is_not_symmetric():
    with pytest.raises(MethodError, match="cg needs a symmetric"):
        solve_in_memory(dominant(7), method="cg")


@pytest.mark.parametrize("method", ["auto", "cgls"])
@pytest.mark.parametrize(
    "matrix", [laplacian(9), R[:9] @ R[9:18].T, np.eye(9)[[0, 0, *range(2, 9)]]], ids="abc"
)
def test_a_singular_matrix_is_called_singular(method, matrix):
    # Several columns, so that the masks cannot all miss the null space.
    for rhs in (np.arange(27.0).reshape(9, 3), matrix @ np.arange(27.0).reshape(9, 3)):
        with pytest.raises(MethodError, match="singular"):
            solve_in_memory(matrix, rhs, 3, method=method, scheme="mask")


def test_cgls_is_not_content_with_a_few_digits_on_a_badly_scaled_matrix(data):
    matrix = load_matrix(data / "matrices/fs_183_1.mtx")
    x, _ = solve_in_memory(matrix, peers=1, method="cgls")
    assert error(x, direct(matrix)) < 1e-6


@pytest.mark.parametrize("peers", [1, 7, 30])
def test_regression_with_columns_of_any_scale(peers):
    scales = np.array([1e-12, 1, 1e6, 1e12])
    x, _ = run_plan(regression_plan(R * scales, Y, peers))
    assert np.allclose(x * scales[:, None], np.linalg.lstsq(R, Y)[0], rtol=1e-9, atol=0)


def test_ridge_matches_scikit_learn_and_spares_the_intercept():
    design = scipy.sparse.csr_array(np.column_stack([R, np.ones(30)]))
    problem = Regression("R", design, Y + 50, list("abcde"), unpenalised=5)
    x, _ = run_plan(Plan.make(problem, Settings(job="lstsq", ridge=7), "3", None))
    model = Ridge(alpha=7).fit(R, Y + 50)
    assert np.allclose(x, np.vstack([model.coef_.T, model.intercept_]), rtol=1e-9, atol=0)


@pytest.mark.parametrize("extra", [R[:, 0] - R[:, 1], np.zeros(30)])
def test_dependent_columns_need_a_ridge(extra):
    matrix = np.column_stack([R, extra])
    with pytest.raises(MethodError, match="singular"):
        run_plan(regression_plan(matrix, Y))
    x, _ = run_plan(regression_plan(matrix, Y, ridge=0.5))
    assert error(x, Ridge(alpha=0.5, fit_intercept=False).fit(matrix, Y).coef_.T) < 1e-9


@pytest.mark.parametrize("condition", [1e3, 1e5, 1e7, 1e8, 1e10, 1e14])
@pytest.mark.parametrize("scale", [None, 1e5])
@pytest.mark.parametrize("noise", [0, 1])
def test_ill_conditioned_regression_is_right_or_refused(condition, scale, noise):
    matrix = np.column_stack([R[:, :3], R[:, 0] + R[:, 3] / condition])
    rhs = matrix @ np.outer([1.0, 2, 3, 4], [1, -1, 2]) + noise * Y[:, :1]
    expected = np.linalg.lstsq(matrix, rhs, rcond=1e-16)[0]
    try:
        x, _ = run_plan(regression_plan(matrix, rhs, 2, scale=scale, scheme="mask"))
    except MethodError as refusal:
        assert condition > 1e5 and "singular" in str(refusal)
    else:
        assert error(x, expected) < 1e-3


@pytest.mark.parametrize(("largest", "faint"), [(1e12, 0), (1e32, 2)])
def test_a_sum_says_when_small_terms_lose_their_digits(largest, faint):
    weights = scipy.sparse.csr_array(([1.0, 1], ([0, 0], [1, 2])), shape=(4, 4))
    problem = Graph("G", weights, np.array([[0], [2.2], [3.3], [largest]]), list("abcd"))
    x, facts = run_plan(Plan.make(problem, Settings(job="sum"), "all", None))
    assert facts["faint_term_peers"] == faint
    assert (x[0, 0] == pytest.approx(5.5, rel=1e-14)) == (not faint)
