"""Least squares on real data and real processes."""

import numpy as np
import pytest

from tests.support.commands import run
from tests.support.reference import (
    error,
    load_matrix,
    parse_result,
)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["well1033.mtx.gz", "ash219.mtx"])
def test_least_squares_matches_numpy(data, tmp_path, name, hosting):
    matrix = load_matrix(data / "matrices" / name).toarray()
    path = data / "matrices/well1033_rhs1.mtx.gz"
    if name == "ash219.mtx":
        np.savetxt(path := tmp_path / "b.txt", rhs := np.sin(np.arange(219.0))[:, None])
    else:
        rhs = load_matrix(path).toarray()
    words = (data / "matrices" / name, "--rhs", path, "--method", "cgls")
    done = run("peer", "run", "lstsq", *words, *hosting)
    assert error(parse_result(done.stdout)[1], np.linalg.lstsq(matrix, rhs)[0]) < 1e-8


def test_regression_on_a_table(tmp_path):
    rng = np.random.default_rng(0)
    x = np.column_stack([rng.normal(size=(200, 2)) * [1e-3, 1e3], rng.integers(1990, 2020, 200)])
    y = x @ [2000, -0.003, 0.5] - 900 + rng.normal(size=200)
    table = np.column_stack([x[:, 0], y, x[:, 1:]])
    np.savetxt(tmp_path / "t.csv", table, delimiter=",", header="dose,Y,=cost,year", comments="")
    done = run("peer", "run", "lstsq", tmp_path / "t.csv", "--target", "y", "--intercept")
    found = dict(line.split(",") for line in done.stdout.splitlines()[1:])
    assert list(found) == ["dose", "'=cost", "year", "intercept"]
    expected = np.linalg.lstsq(np.column_stack([x, np.ones(200)]), y)[0]
    assert [float(value) for value in found.values()] == pytest.approx(expected, rel=1e-7)
