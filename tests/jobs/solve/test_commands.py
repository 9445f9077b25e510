"""`solve` under each scheme, on real data and real processes."""

import numpy as np
import pytest

from tests.support.commands import run
from tests.support.reference import (
    direct,
    dominant,
    error,
    load_matrix,
    parse_result,
    save_matrix,
    textbook_jacobi,
)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "method"),
    [
        ("mesh1e1.mat.txt", "cg"),
        ("fs_183_1.mtx", "gmres"),
        ("Trefethen_500.mat.txt", "cg"),
        ("pts5ldd03.mtx", "cg"),
        ("LFAT5.mtx", "cg"),
        ("gr_30_30.mtx", "cg"),
        ("494_bus.mtx", "cg"),
        ("cage5.mtx", "gmres"),
        ("bcsstk01.mtx", "cg"),
        ("west0067.mtx", "gmres"),
    ],
)
def test_the_defaults_match_scipy(data, name, method, hosting):
    done = run("peer", "run", "solve", data / "matrices" / name, *hosting)
    assert error(parse_result(done.stdout)[1], direct(load_matrix(data / "matrices" / name))) < 1e-8
    assert f"auto chose {method}: " in done.stderr


@pytest.mark.slow
def test_a_singular_matrix_has_no_answer(data):
    done = run("peer", "run", "solve", data / "matrices/plsk1919.mtx", expect=3)
    assert "singular" in done.stderr and not done.stdout


@pytest.mark.long
def test_a_masked_paillier_solve_with_full_sized_keys(data):
    """The compose test runs the same job every time."""
    path = data / "matrices/mesh1e1.mat.txt"
    done = run("peer", "run", "solve", path, "--scheme", "paillier")
    assert error(parse_result(done.stdout)[1], direct(load_matrix(path))) < 1e-8
    assert "scheme paillier, masked start" in done.stderr


@pytest.mark.parametrize(("scheme", "peers"), [("shamir", 4), ("paillier", 2)])
@pytest.mark.slow
def test_a_verified_job(tmp_path, scheme, peers):
    matrix = dominant(4, density=1)
    words = ("--scheme", scheme, "--verify", "--peers", peers, "--rounds", 2)
    done = run("peer", "run", "solve", save_matrix(tmp_path / "a.mtx", matrix), *words)
    assert error(parse_result(done.stdout)[1], textbook_jacobi(matrix, np.ones((4, 1)), 2)) < 1e-14
    assert f"scheme {scheme}, verified" in done.stderr


def test_perturb_is_labelled_and_reports_its_floor(tmp_path):
    path = save_matrix(tmp_path / "a.mtx", dominant(3, density=1))
    done = run("peer", "run", "solve", path, "--scheme", "perturb", "--noise", 1e-6)
    assert "weak baseline" in done.stderr and "stopped at its noise floor" in done.stderr
