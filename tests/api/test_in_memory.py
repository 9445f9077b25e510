"""Jobs of the user's own, through the public names."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from sklearn.datasets import load_iris, load_wine
from sklearn.decomposition import PCA
from sklearn.linear_model import LogisticRegression
from sklearn.preprocessing import scale

import peer

EXAMPLES = Path(__file__).parents[2] / "docs/examples"


def shared_out(table, peers):
    return dict(enumerate(np.array_split(table, peers), start=1))


def example(name):
    assert len((EXAMPLES / name).read_text().splitlines()) < 60
    return runpy.run_path(EXAMPLES / name, run_name="__main__")


def test_the_logistic_example_matches_scikit_learn():
    wine = load_wine()
    x, y = scale(wine.data[:, [1, 2, 4]]), wine.target == 0
    job = example("logistic.py")["logistic_regression"]
    found = peer.run_in_memory(job, shared_out(np.column_stack([x, y]), 4))
    model = LogisticRegression(tol=1e-12).fit(x, y)
    for weights in found.values():
        assert weights == pytest.approx(np.r_[model.coef_[0], model.intercept_], abs=1e-5)


def test_the_pca_example_matches_scikit_learn():
    x = load_iris().data
    found = peer.run_in_memory(example("pca.py")["principal_components"], shared_out(x, 5))
    expected = PCA(2).fit(x).components_
    for components in found.values():
        signs = np.sign((components * expected).sum(axis=1, keepdims=True))
        assert components * signs == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("scheme", ["shamir", "paillier", "mask"])
@pytest.mark.parametrize("size", [1e-12, 1e12])
def test_weighted_sums_on_a_graph_at_any_scale(scheme, size):
    async def job(node, value):
        weighted = await node.neighbour_sum({j: j * value for j in node.neighbours})
        return float(weighted), await node.neighbour_sum([[value, -value]], scale=size)

    data = {1: 2 * size, 2: 3 * size, 5: 7 * size, 9: size}
    found = peer.run_in_memory(job, data, edges=[(1, 2), (2, 5)], scheme=scheme)
    assert [found[p][0] / size for p in data] == pytest.approx([3, 18, 15, 0], rel=1e-14)
    assert found[2][1] / size == pytest.approx(np.array([[9, -9]]), rel=1e-14)


async def leaves_early(node, _):
    if node.id > 1:
        await node.global_sum(1.0)


async def uneven(node, _):
    await node.neighbour_sum([1.0] * node.id)


async def own_scale(node, _):
    await node.neighbour_sum(1.0, scale=node.id)


async def own_scale_later(node, _):
    await node.neighbour_sum(1.0, scale=1)
    await node.neighbour_sum(1.0, scale=1 + (node.id == 2))


async def buggy(node, _):
    raise KeyError(node.id)


@pytest.mark.parametrize(
    ("job", "kind", "message"),
    [
        (leaves_early, peer.JobError, "waiting for each other"),
        (uneven, peer.JobError, "another shape or scale"),
        (own_scale, peer.JobError, "another shape or scale"),
        (own_scale_later, peer.JobError, "out of step|waiting for each other"),
        (lambda node, _: 1, peer.InputError, "not async"),
        (buggy, KeyError, r"\d"),
    ],
)
def test_a_faulty_job_fails_and_does_not_hang(job, kind, message):
    with pytest.raises(kind, match=message):
        peer.run_in_memory(job, dict.fromkeys([1, 2, 3]))
