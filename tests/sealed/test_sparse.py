"""Secret permutations, the sort and the sparse product, against NumPy and SciPy."""

import itertools

import numpy as np
import pytest
import scipy.sparse
import scipy.stats

from peer.errors import InputError, JobError
from peer.sealed import protocols
from peer.sealed.permutations import Permutation
from peer.sealed.sorting import sorted_places
from peer.sealed.spans import EXACT
from peer.sealed.sparse import Precision, SparseMatrix, Unknowns, padded
from tests.sealed.test_computation import run
from tests.support.leaks import leave_unshuffled

# Peers and hubs, for thresholds of 2, 3 and 4.
SHAPES = [(3, 3), (7, 5), (7, 7)]


async def given_by_first(node, values):
    own = np.array(values)[: len(values) * (node.id == 1)]
    stack = await node.committee.stack(len(own))
    return await node.committee.rows(stack, own, 2**20, 1, EXACT)


def on(shape, work):
    peers, hubs = shape
    return run(work, peers, range(1, hubs + 1), threshold=4)


@pytest.mark.parametrize("shape", SHAPES)
def test_a_permutation_moves_rows_to_their_places_and_back(shape):
    rng = np.random.default_rng(0)
    places, rows = rng.permutation(23), rng.integers(-1000, 1000, (23, 2))

    async def work(_, node):
        order = await Permutation.to((await given_by_first(node, places[:, None]))[:, 0])
        sealed = await given_by_first(node, rows)
        squares = await (sealed * sealed)  # of twice the degree
        return await (await order.apply(sealed)).joined(await order.undo(squares)).open()

    for found in on(shape, work).values():
        assert (found == np.r_[rows[np.argsort(places)], rows[places] ** 2]).all()


@pytest.mark.parametrize("count", [1, 2, 50])
def test_the_sort_is_stable(count):
    keys = np.random.default_rng(count).integers(0, 8, count)

    async def work(_, node):
        bits = await given_by_first(node, keys[:, None] >> np.arange(3) & 1)
        order = await Permutation.to(await sorted_places(bits))
        return await (await order.apply(await given_by_first(node, np.c_[:count]))).open()

    assert (on(SHAPES[0], work)[1][:, 0] == np.argsort(keys, kind="stable")).all()


def products(shape, matrix, x, owner, holder):
    """Unknown k is at `owner[k]`, and entry k at `holder[k]`. Return both products."""
    precision = Precision(100.0, 2.0**-40, 2.0**-40)

    async def work(peer, node):
        own, held = np.flatnonzero(owner == peer), holder == peer
        unknowns = await Unknowns.of(node.committee, own + 1)
        ends = matrix.row[held] + 1, matrix.col[held] + 1
        sealed = await SparseMatrix.of(unknowns, ends, matrix.data[held], precision)
        vector = await unknowns.sealed(x[own], 2.0**-50)
        both = (await sealed.times(vector)).joined(await sealed.transposed_times(vector), axis=1)
        return await unknowns.opened(both * 2.0**36) / 2.0**36

    found = np.empty((len(x), 2 * x.shape[1]))
    for peer, rows in on(shape, work).items():
        found[owner == peer] = rows
    return found


@pytest.mark.parametrize(
    ("shape", "size", "entries"),
    [*((shape, 9, 30) for shape in SHAPES), *(((3, 3), *s) for s in [(1, 1), (8, 0), (33, 200)])],
)
def test_products_match_scipy(monkeypatch, shape, size, entries):
    """With repeated entries, empty rows, peers with nothing, and lists of several messages."""
    monkeypatch.setattr(protocols, "CHUNK", 2**10)
    rng = np.random.default_rng(size)
    ends = rng.integers(0, size, (2, entries))
    matrix = scipy.sparse.coo_array((rng.normal(size=entries), ends), (size, size))
    x, (owner, holder) = rng.uniform(-1, 1, (size, 2)), rng.integers(1, shape[0] + 1, (2, 200))
    found = products(shape, matrix, x, owner[:size], holder[:entries])
    assert found == pytest.approx(np.c_[matrix @ x, matrix.T @ x], abs=1e-9)


def test_rows_that_do_not_fit_together_are_refused():
    async def twice(peer, node):
        await Unknowns.of(node.committee, np.array([min(peer, 2)]))

    async def beyond(peer, node):
        unknowns, ends = await Unknowns.of(node.committee, np.array([peer])), np.array([[1], [4]])
        await SparseMatrix.of(unknowns, (*ends,), np.ones(1), Precision(1, 1, 1))

    with pytest.raises(JobError, match="do not fit together"):
        on(SHAPES[0], twice)
    with pytest.raises(InputError, match="an id that no peer holds"):
        on(SHAPES[0], beyond)


def test_a_member_with_too_little_memory_says_so(monkeypatch):
    monkeypatch.setattr("peer.memory.free", lambda: 10_000)
    with pytest.raises(InputError, match="seat on the committee needs about"):
        products(SHAPES[0], scipy.sparse.eye_array(3).tocoo(), np.ones((3, 1)), *np.c_[1:4, 1:4].T)


def test_counts_are_rounded_up_by_under_a_quarter():
    counts = np.arange(100_000)
    rounded = np.array([padded(count) for count in counts.tolist()])
    assert (counts <= rounded).all() and (rounded <= np.maximum(1.25 * counts, 16)).all()
    assert len(set(rounded)) < 60


@pytest.mark.parametrize("shape", SHAPES)
def test_every_coalition_under_the_threshold_lacks_a_factor(shape):
    async def work(_, node):
        return await Permutation.to((await given_by_first(node, np.c_[:30]))[:, 0])

    held, threshold = on(shape, work), (shape[1] + 1) // 2
    groups = set(held[1].groups)

    def knows_all(coalition):
        return groups == {group for peer in coalition for group in held[peer].factors}

    assert not any(map(knows_all, itertools.combinations(held, threshold - 1)))
    assert knows_all(range(1, threshold + 1))  # the control
    factors = {factor.tobytes() for order in held.values() for factor in order.factors.values()}
    assert len(factors) == len(groups)


@pytest.mark.parametrize("coalition", [(1, 2), (2, 5), (4, 5)])
@pytest.mark.parametrize("shuffled", [True, False])
def test_a_coalition_cannot_follow_a_row(monkeypatch, coalition, shuffled):
    """It undoes the factors that it has. Unshuffled others are the control."""
    if not shuffled:
        leave_unshuffled(monkeypatch)
    places = np.arange(400)

    async def work(_, node):
        return await Permutation.to((await given_by_first(node, places[:, None]))[:, 0])

    held = run(work, 5)
    known = held[coalition[0]].factors | held[coalition[1]].factors
    guess = places
    for group in held[1].groups:
        guess = guess[known.get(group, places)]
    assert (scipy.stats.spearmanr(guess, places).pvalue > 1e-4) == shuffled
