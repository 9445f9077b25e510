"""The method's numerics, over the real schemes on the in-memory network."""

import numpy as np
import pytest

from peer.errors import InputError, JobError, MethodError
from tests.support.networks import solve_in_memory
from tests.support.reference import direct, dominant, error, load_matrix, textbook_jacobi

A = dominant(9)
B = np.random.default_rng(1).normal(size=(9, 3))


@pytest.mark.parametrize("scheme", ["shamir", "none"])
@pytest.mark.parametrize(("peers", "processes"), [(1, 1), (2, 2), (4, 4), (9, 9), (9, 2)])
@pytest.mark.parametrize("omega", [1.0, 0.7])
def test_iterates_are_the_textbooks_whatever_the_partition(scheme, peers, processes, omega):
    x, facts = solve_in_memory(A, B, peers, processes, scheme=scheme, rounds=8, omega=omega)
    assert error(x, textbook_jacobi(A, B, 8, omega)) < 1e-14
    assert (facts["rounds"], facts["converged"]) == (8, False)


@pytest.mark.parametrize(("of_a", "of_b"), [(1e-12, 1), (1e12, 1), (1, 1e-12), (1e-12, 1e12)])
@pytest.mark.parametrize("name", ["mesh1e1.mat.txt", "fs_183_1.mtx"])
def test_scaling_changes_only_the_scale(data, name, of_a, of_b):
    matrix = load_matrix(data / "matrices" / name)
    x, _ = solve_in_memory(matrix * of_a, np.full((matrix.shape[0], 1), float(of_b)), peers=3)
    assert error(x, direct(matrix) * of_b / of_a) < 1e-8


def test_each_column_has_its_own_scale_and_a_zero_column_stays_zero():
    rhs = B * [1e-12, 1e12, 0]
    x, _ = solve_in_memory(A, rhs, peers=4)
    assert error(x[:, :2], direct(A, rhs[:, :2])) < 1e-10
    assert not x[:, 2].any()


def test_lone_peers_and_one_way_links():
    matrix = np.array([[2.0, 0, 0, 0], [1, 2, 0, 0], [1, 1, 2, 0], [0, 0, 0, 4]])
    x, facts = solve_in_memory(matrix)
    assert error(x, direct(matrix)) < 1e-12
    assert facts["single_term_peers"] == 1


def test_a_tolerance_below_rounding_stops_when_the_residual_does():
    x, facts = solve_in_memory(A, B, peers=3, tol=1e-30)
    assert facts["converged"] and facts["rounds"] < 150 and error(x, direct(A, B)) < 1e-14


def test_damping_rescues_an_oscillating_system():
    matrix = np.full((3, 3), 0.9) + 0.1 * np.eye(3)
    with pytest.raises(MethodError, match="diverges"):
        solve_in_memory(matrix, peers=1)
    assert error(solve_in_memory(matrix, peers=1, omega=0.6)[0], direct(matrix)) < 1e-9


def test_divergence_that_overflows_first_is_still_called_divergence():
    with pytest.raises(MethodError, match="diverges"):
        solve_in_memory(np.array([[1.0, 1e3], [1e3, 1]]))


def test_a_system_with_no_solution_never_converges():
    with pytest.raises(MethodError, match=r"not converged in 60 rounds.*singular"):
        solve_in_memory(np.array([[1.0, -1], [-1, 1]]), max_rounds=60)


@pytest.mark.parametrize("scheme", ["shamir", "none"])
def test_overflow_never_wraps(scheme):
    with pytest.raises(JobError, match="would overflow"):
        solve_in_memory(np.array([[1.0, 1e30], [0, 1]]), scheme=scheme)


@pytest.mark.parametrize(
    ("diagonal", "rhs", "kind", "message"),
    [
        (1e-200, 1e200, InputError, "row 1 would overflow"),
        (1e200, 1e-200, InputError, "row 1 would underflow"),
        (1.0, 1e-200, MethodError, "underflow"),
    ],
)
def test_extremes_are_refused_not_rounded_away(diagonal, rhs, kind, message):
    with pytest.raises(kind, match=message):
        solve_in_memory(np.eye(2) * diagonal, np.full((2, 1), rhs))


def test_an_answer_near_its_mask_is_reported_until_the_scale_is_raised():
    matrix = np.array([[1.0, 1e5], [0, 1]])
    assert solve_in_memory(matrix)[1]["near_mask_peers"] == 1
    assert solve_in_memory(matrix, scale=1e5)[1]["near_mask_peers"] == 0
