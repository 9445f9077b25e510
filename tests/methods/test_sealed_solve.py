"""The short and the long solve: their digits, and what they show of the matrix."""

import numpy as np
import pytest

from peer.errors import JobError
from peer.methods import sealed_solve as solving
from peer.methods.normal_equations import least_squares
from peer.sealed.protocols import Protocols
from tests.sealed.test_computation import run
from tests.support.views import Views

# Its square is I, so it turns a diagonal matrix with no rounding.
TURN = np.eye(4) - 0.5


def solve(least):
    """How far x is from all ones, in units of 2⁻⁹⁰."""

    async def work(peer, node):
        sizes = np.diag([1, 0.3, 1e-3, least]) * (peer == 1)
        matrix = TURN @ await node.committee.total(sizes, 1, 2.0**-140) @ TURN
        (x,) = await solving.sealed_solve(matrix, [matrix.sum(axis=1)[:, None]], 1)
        return await node.committee.open_to_all((x - 1) * 2.0**90)

    return run(work, 3)[1]


@pytest.mark.parametrize("bits", [12, 24, 24.5, 25, 25.5, 26, 28, 33, 60])
def test_no_digit_is_lost_where_the_short_solve_ends(bits):
    assert np.abs(solve(2.0**-bits)).max() < 1


@pytest.mark.parametrize(
    ("leasts", "alike"),
    [((2.0**-11, 2.0**-24), True), ((2.0**-30, 2.0**-80), True), ((2.0**-24, 2.0**-30), False)],
)
def test_all_that_shows_of_the_least_eigenvalue_is_its_side_of_one_line(monkeypatch, leasts, alike):
    seen = []
    for least in leasts:
        with monkeypatch.context() as patch:
            views = Views(patch)
            solve(least)
        seen.append(views.numbers(1)[:-4])
    assert (len(seen[0]) == len(seen[1]) and np.allclose(*seen, rtol=0, atol=2.0**-60)) == alike


def test_the_test_for_convergence_is_modulo_one_prime(monkeypatch):
    """Modulo several, it would show whether the trace is a multiple of one of them."""
    rings, open_to_all = [], Protocols.open_to_all
    monkeypatch.setattr(
        Protocols, "open_to_all", lambda steps, a: rings.append(steps.ring) or open_to_all(steps, a)
    )
    solve(2.0**-30)
    assert [len(ring.primes) for ring in rings[:3]] == [1] * 3


def test_least_squares_with_weights_and_a_ridge():
    random = np.random.default_rng(0)
    x, y, weights = random.uniform(-1, 1, (30, 3)), random.random((30, 2)), random.random(30)
    ridge = np.array([0, 0.1, 30])

    async def work(peer, node):
        own = slice(*[0, 0, 7, 30][peer - 1 : peer + 1])
        solved = await least_squares(
            node.committee, x[own], y[own], 30, ridge=ridge, weights=weights[own]
        )
        return await node.committee.open_to_all(solved)

    expected = np.linalg.solve(x.T * weights @ x + np.diag(ridge), x.T * weights @ y)
    assert run(work, 3)[1] == pytest.approx(expected, abs=1e-14)


@pytest.mark.parametrize(("size", "said"), [(1.7, "out of range"), (2, "beyond the bound")])
def test_rows_that_are_not_scaled_are_an_error(size, said):
    """At 1.7, each peer's part is within its bound, and only the total is too large."""
    x = size * (1 - np.random.default_rng(0).random((10, 3)) / 100)

    async def work(peer, node):
        await least_squares(node.committee, x, x[:, :1], 30)

    with pytest.raises(JobError, match=said):
        run(work, 3)
