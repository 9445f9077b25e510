"""The short and the long solve: their digits, and what they show of the matrix."""

import numpy as np
import pytest

from peer.methods import sealed_solve as solving
from tests.sealed.test_computation import run
from tests.support.views import Views

# Its square is I, so it turns a diagonal matrix with no rounding.
TURN = np.eye(4) - 0.5


def solve(least):
    """How far x is from all ones, in units of 2⁻⁹⁰."""

    async def work(peer, node):
        sealed = node.committee.sized(solving.BITS, truncates=True)
        turn, sizes = sealed.constant(TURN, 1), np.diag([1, 0.3, 1e-3, least]) * (peer == 1)
        matrix = await sealed.matmul(turn, await sealed.total(sizes, 140))
        matrix = await sealed.matmul(matrix, turn)
        system = type(matrix).joined([matrix, matrix.row_sums()], axis=1)
        x = await solving.sealed_solve(sealed, system, 1)
        return await sealed.open_to_all((x - sealed.constant(np.ones((4, 1)))) * 2.0**90)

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
