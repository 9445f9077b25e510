"""The sums that are left out, held against dense linear algebra."""

import networkx as nx
import numpy as np
import pytest
import scipy.linalg
from scipy.sparse import csr_array

from peer.methods import isolation
from peer.methods.isolation import isolating_sums


def left_out(rows, site, guarded=None):
    guarded = np.ones(len(site), bool) if guarded is None else np.array(guarded, bool)
    found = isolating_sums(csr_array(np.array(rows, float)), np.array(site), guarded)
    return np.flatnonzero(found).tolist()


def least_cover(weights, site):
    """The smallest share that other sites have in any combination of the rows."""
    weights = weights[weights.any(axis=1)]
    span = scipy.linalg.orth((weights / np.abs(weights).max(axis=1, keepdims=True)).T)
    shares = [np.linalg.eigvalsh(span[site != one].T @ span[site != one])[0] for one in set(site)]
    return max(min(shares), 0) ** 0.5


@pytest.mark.parametrize(
    ("rows", "site", "expected"),
    [
        ([[1, 1, 0], [1, 1, 0], [3, 3, 0], [0, 0, 0]], [0, 1, 2], []),
        ([[1, 2, 0], [1, 0, 1]], [0, 0, 1], [0]),  # a site's subtotal
        ([[1, 1e-30], [1e200, 1e170], [1, 9e-4]], [0, 1], [0, 1, 2]),
        ([[1e-200, 2e-203]], [0, 1], []),
        ([[1, 1, 0], [1, 1, 1]], [0, 1, 2], [1]),
        ([[1, 1, 0], [1, 1, 1e-10]], [0, 1, 2], [1]),
        ([[1, 1, 0, 0], [1, 1, 1, 0], [0, 0, 0, 0]], [0, 1, 1, 2], [0, 1]),
        ([[1, 1, 0], [0, 1, 1], [1, 0, 1]], [0, 1, 2], [0, 2]),
    ],
)
def test_small_cases(rows, site, expected):
    assert left_out(rows, site) == expected


def test_a_value_that_may_be_shown_hides_no_other():
    assert left_out([[1, 0]], [0, 1], [0, 1]) == []
    assert left_out([[1, 0], [1, 1]], [0, 1], [0, 1]) == [1]


@pytest.mark.parametrize("spread", [0, 1, 5])
def test_nothing_that_is_kept_isolates_a_site(spread):
    rng = np.random.default_rng(spread)
    weights = (rng.random((100, 300)) < 0.013) * rng.lognormal(0, spread, (100, 300))
    site = np.arange(300) % 3
    crowd = (weights @ np.eye(3)[site] > 0).sum(axis=1)
    assert least_cover(weights[crowd > 1], site) < 1e-6  # so counting sites would not do
    kept = np.delete(weights, left_out(weights, site), axis=0)
    assert least_cover(kept, site) > 1e-4 and len(kept) > 40


def test_sums_that_isolate_no_one_are_all_kept():
    weights = nx.to_numpy_array(nx.random_regular_graph(24, 200, seed=0), range(200))[:30, 30:]
    site = np.arange(170) % 4
    assert least_cover(weights, site) > 0.1 and left_out(weights, site) == []


def test_what_cannot_be_settled_is_left_out(monkeypatch):
    rows, site = [[1, 1, 2, 0], [1, 0, 1, 3]], [0, 1, 2, 3]
    assert not left_out(rows, site)
    monkeypatch.setattr(isolation, "MOST_STEPS", 1)
    assert left_out(rows, site)
