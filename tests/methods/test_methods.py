"""Every method, over the real schemes on the in-memory network."""

import numpy as np
import pytest
import scipy.sparse

from peer.errors import MethodError
from tests.support.networks import regression_plan, run_plan, solve_in_memory
from tests.support.problems import RNG, SYMMETRIC, B, R, Y
from tests.support.reference import direct, dominant, error, load_matrix


def laplacian(size):
    matrix = 2 * np.eye(size) - np.eye(size, k=1) - np.eye(size, k=-1)
    matrix[0, 0] = matrix[-1, -1] = 1
    return matrix


@pytest.mark.parametrize("scheme", ["shamir", "paillier", "mask", "none"])
@pytest.mark.parametrize(
    "method", ["jacobi", "gauss-seidel", "cg", "gmres", "cgls", "auto", "lstsq"]
)
def test_each_method_under_each_exact_scheme(small_keys, method, scheme):
    settings = {"scheme": scheme, "key_bits": 512}
    if method == "lstsq":
        x, facts = run_plan(regression_plan(R, Y, method="cgls", **settings))
        assert error(x, np.linalg.lstsq(R, Y)[0]) < 1e-10
    else:
        x, facts = solve_in_memory(SYMMETRIC, B, 4, method=method, **settings)
        assert error(x, direct(SYMMETRIC, B)) < 1e-10
    assert facts["converged"]
    assert facts["method"] == {"auto": "cg", "lstsq": "cgls"}.get(method, method)


@pytest.mark.parametrize("method", ["gauss-seidel", "cg", "gmres", "cgls", "auto"])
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
@pytest.mark.parametrize("room", [True, False], ids=["room", "no room for a basis"])
def test_auto_picks_or_switches(monkeypatch, matrix, method, room):
    if not room:
        monkeypatch.setattr("peer.methods.gmres.MOST_NUMBERS", 0)
    elif method != "cg":
        method = "gmres"
    x, facts = solve_in_memory(matrix, peers=2, method="auto")
    assert error(x, direct(matrix)) < 1e-9
    assert facts["method"] == method and facts["method_reason"]


def test_cg_refuses_what_is_not_symmetric():
    with pytest.raises(MethodError, match="cg needs a symmetric"):
        solve_in_memory(dominant(7), method="cg")


@pytest.mark.parametrize("method", ["auto", "gmres", "cgls"])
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
