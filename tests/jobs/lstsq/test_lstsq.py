"""Least squares, over the real schemes on the in-memory network."""

import numpy as np
import pytest
import scipy.sparse
from sklearn.linear_model import Ridge

from peer.errors import MethodError
from peer.jobs.lstsq.matrix_rows import Regression
from peer.local.plan import Plan
from peer.net.settings import Settings
from tests.support.networks import regression_plan, run_plan
from tests.support.problems import R, Y
from tests.support.reference import error


@pytest.mark.parametrize(
    ("peers", "method"), [(1, "cgls"), (7, "cgls"), (30, "cgls"), (7, "auto"), (30, "auto")]
)
def test_regression_with_columns_of_any_scale(peers, method):
    scales = np.array([1e-12, 1, 1e6, 1e12])
    x, _ = run_plan(regression_plan(R * scales, Y, peers, method=method))
    assert np.allclose(x * scales[:, None], np.linalg.lstsq(R, Y)[0], rtol=1e-9, atol=0)


@pytest.mark.parametrize("method", ["sealed", "cgls"])
def test_ridge_matches_scikit_learn_and_spares_the_intercept(method):
    design = scipy.sparse.csr_array(np.column_stack([R, np.ones(30)]))
    problem = Regression("R", design, Y + 50, list("abcde"), unpenalised=5)
    x, _ = run_plan(Plan.make(problem, Settings(job="lstsq", ridge=7, method=method), "3", None))
    model = Ridge(alpha=7).fit(R, Y + 50)
    assert np.allclose(x, np.vstack([model.coef_.T, model.intercept_]), rtol=1e-9, atol=0)


@pytest.mark.parametrize("extra", [R[:, 0] - R[:, 1], np.zeros(30)])
def test_dependent_columns_need_a_ridge(extra):
    matrix = np.column_stack([R, extra])
    with pytest.raises(MethodError, match="singular"):
        run_plan(regression_plan(matrix, Y, method="cgls"))
    x, _ = run_plan(regression_plan(matrix, Y, ridge=0.5, method="cgls"))
    assert error(x, Ridge(alpha=0.5, fit_intercept=False).fit(matrix, Y).coef_.T) < 1e-9


@pytest.mark.parametrize("condition", [1e3, 1e5, 1e7, 1e8, 1e10, 1e14])
@pytest.mark.parametrize("scale", [None, 1e5])
@pytest.mark.parametrize("noise", [0, 1])
def test_ill_conditioned_regression_is_right_or_refused(condition, scale, noise):
    matrix = np.column_stack([R[:, :3], R[:, 0] + R[:, 3] / condition])
    rhs = matrix @ np.outer([1.0, 2, 3, 4], [1, -1, 2]) + noise * Y[:, :1]
    expected = np.linalg.lstsq(matrix, rhs, rcond=1e-16)[0]
    try:
        x, _ = run_plan(regression_plan(matrix, rhs, 2, scale=scale, scheme="mask", method="cgls"))
    except MethodError as refusal:
        assert condition > 1e5 and "singular" in str(refusal)
    else:
        assert error(x, expected) < 1e-3
