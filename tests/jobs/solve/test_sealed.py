"""`solve --method sealed`, against SciPy."""

import numpy as np
import pytest
import scipy.io
import scipy.linalg

from peer.errors import InputError, MethodError
from peer.job_settings import make_settings
from peer.sealed.protocols import Protocols
from tests.support.commands import run
from tests.support.filtering import parse_csv
from tests.support.networks import plan_for, solve_in_memory

RNG = np.random.default_rng(0)
PATH = 2 * np.eye(4) - np.eye(4, k=1) - np.eye(4, k=-1)
UNITS = np.diag([1e-4, 1, 30, 1e3])
B = RNG.normal(size=(4, 3)) * [1e9, 0, 1e-30]


def solve(matrix, rhs=None, **settings):
    return solve_in_memory(matrix, rhs, 3, method="sealed", **settings)


@pytest.mark.parametrize(
    ("matrix", "iteration"),
    [
        (UNITS @ (np.diag([5, -5, 5, 5]) + RNG.uniform(-1, 1, (4, 4))), "jacobi"),
        (UNITS @ PATH @ UNITS, "cg"),
        (-1e40 * scipy.linalg.hilbert(4), "cg"),
        (UNITS @ RNG.normal(size=(4, 4)) * (1 - np.eye(4)), "cgls"),
        (PATH - 0.9 * np.eye(4), "cgls"),
    ],
    ids=["dominant", "badly scaled", "negative and ill-conditioned", "no diagonal", "indefinite"],
)
def test_x_is_right_to_the_tolerance(matrix, iteration):
    rhs = B if iteration == "jacobi" else B[:, :2]
    x, facts = solve(matrix, rhs, tol=1e-9)
    expected = scipy.linalg.solve(matrix, rhs)
    assert (abs(x - expected) <= 3e-9 * abs(expected).max(axis=0)).all()
    assert (facts["iteration"], facts["residual"]) == (iteration, None)


@pytest.mark.parametrize(
    ("matrix", "size"),
    [
        (1e-200 * PATH[1:, 1:], 1e-300),
        (1e-100 * PATH[1:, 1:], 1e-235),
        (1e200 * PATH[1:, 1:], 1e300),
        (np.array([[1e-200, 1, 0], [1, 1e-200, 0], [0, 0, 1]]), 1),
    ],
)
def test_sizes_beyond_the_reach_of_cg_take_the_normal_equations(matrix, size):
    x, facts = solve(matrix, np.full((3, 1), size))
    assert x == pytest.approx(np.linalg.solve(matrix, np.full((3, 1), size)), rel=3e-12, abs=0)
    assert facts["iteration"] == "cgls"


def test_a_row_whose_sizes_overflow_when_added_is_refused():
    with pytest.raises(InputError, match="row 1 would overflow"):
        solve(1e308 * (np.eye(3) - 0.99 * np.roll(np.eye(3), 1, axis=1)))


def test_x_is_no_finer_than_the_tolerance():
    x, _ = solve(3 * np.eye(3), np.c_[[1.0, 2, 2.9]], tol=2.0**-10)
    assert (x * 2**14 % 1 == 0).all() and x[:, 0] == pytest.approx([1 / 3, 2 / 3, 2.9 / 3], 1e-3)


def test_a_singular_matrix_is_refused_even_if_b_has_a_solution():
    laplacian = 3 * np.eye(3) - 1
    with pytest.raises(MethodError, match="singular"):
        solve(laplacian, laplacian @ B[:3, :1], tol=1e-3)


@pytest.mark.parametrize(("matrix", "message"), [(np.eye(3), "takes 47 r"), (PATH, "by round 2")])
def test_the_limit_on_rounds_holds(matrix, message):
    with pytest.raises(MethodError, match=f"{message}.*Raise --max-rounds"):
        solve(matrix, max_rounds=2)


def test_no_value_outgrows_its_masks_when_cg_breaks_down(monkeypatch):
    """With this b, the first step's curvature is 2⁻⁵⁰ of its length."""
    truncate, terms, largest = Protocols.truncate, {}, []

    async def watched(protocols, shares, shift, to):
        ring, lane = protocols.ring, protocols._channels.lanes.current
        added = terms.setdefault((lane.path, lane.turns["members"]), [])
        added.append(protocols.weighted(shares))
        if len(added) == 3:
            size = abs(ring.decode(ring.add(added), ring.bits - 48)).max()
            largest.append(size)
        return await truncate(protocols, shares, shift, to)

    monkeypatch.setattr(Protocols, "truncate", watched)
    matrix, rhs = np.array([[1, 2, 0], [2, 1, 0], [0, 0, 1.0]]), np.c_[[1, 3**0.5 - 2, 0]]
    assert solve(matrix, rhs, tol=1e-6)[0] == pytest.approx(np.linalg.solve(matrix, rhs), abs=2e-6)
    assert len(largest) > 100 and max(largest) < 1


def test_the_default_stays_among_neighbours():
    ring = np.eye(40) * 3 - np.roll(np.eye(40), 1, axis=0)
    links = [plan_for(ring, method=method).neighbours[40] for method in ("auto", "sealed")]
    assert links == [(1, 39), (1, 6, 11, 16, 21, 26, 31, 36)]
    assert make_settings({"scheme": "mask"}).method == "auto"
    with pytest.raises(InputError, match=r"not mask\. Change that, or ask for --method auto"):
        make_settings({"method": "sealed", "scheme": "mask"})


@pytest.mark.long
@pytest.mark.parametrize("name", ["LFAT5", "bcsstk01", "cage5", "west0067", "gr_30_30", "494_bus"])
def test_real_matrices(data, name):
    path = data / f"matrices/{name}.mtx"
    done = run("peer", "run", "solve", path, "--method", "sealed", "--peers", 3)
    matrix = scipy.io.mmread(path).toarray()
    expected = scipy.linalg.solve(matrix, np.ones(len(matrix)))
    found = [value for _, value in parse_csv(done.stdout, "id", "value")]
    assert found == pytest.approx(expected, abs=1e-10 * abs(expected).max())
