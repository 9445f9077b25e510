"""Reciprocals, running products and quadratic forms under seal, against NumPy."""

import numpy as np
import pytest

import peer
from peer.methods.quadratic_forms import quadratic_forms
from peer.methods.reciprocals import reciprocal, running_products


def sealed(work, *arrays):
    async def job(node, own):
        given = [
            await node.sealed_sum(a * own[0, 0], bound=2**30, resolution=2**-90) for a in arrays
        ]
        return await given[0].committee.open_to_all(await work(*given))

    return peer.run_in_memory(job, {k: np.array([[k == 1]], float) for k in (1, 2, 3)})[1]


def test_reciprocals_over_their_whole_range_and_of_zero():
    x, bounds = np.r_[0, np.geomspace(2**-20, 2**30, 400)], []

    async def work(values):
        bounds.append((found := await reciprocal(values, 2**-20, 2**30)).bound)
        return found

    found = sealed(work, x)
    np.testing.assert_allclose(found[1:] * x[1:], 1, 1e-12)
    assert abs(found[0]) <= bounds[0]


@pytest.mark.parametrize("length", [1, 2, 7, 100])
def test_running_products(length):
    x = np.random.default_rng(length).uniform(0.9, 1, (2, length))
    np.testing.assert_allclose(sealed(running_products, x), x.cumprod(axis=1), 1e-12)


def test_quadratic_forms_of_unlike_scales_and_with_uneven_rounding():
    scales = np.array([1e-4, 1, 2**-5, 2**-5])
    v = np.array([[2, 1, 0, 0], [1, 3, 0, 0], [0, 0, 0.7, 1e-4], [0, 0, -1e-4, 0.7]])
    u, v = np.array([1, -2, 3, 4]) * scales, v * np.outer(scales, scales)
    parts = [[0], [0, 1], [2, 3]]
    expected = [u[part] @ np.linalg.solve(v[np.ix_(part, part)], u[part]) for part in parts]
    np.testing.assert_allclose(
        sealed(lambda *both: quadratic_forms(*both, parts), u, v), expected, 1e-7
    )
