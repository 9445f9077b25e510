"""Overlapped and skipped barriers change no answer."""

import numpy as np
import pytest

from peer import JobError
from peer.daemon.peer_node import PeerNode
from peer.methods.party_progress import PeerProgress
from tests.support.networks import solve_in_memory
from tests.support.reference import error, ring_system, textbook_jacobi


def test_a_steady_round_overlaps_its_barrier_and_changes_no_answer(monkeypatch):
    calls = []
    for name in ("neighbour_sum", "poll", "total_of"):
        method = getattr(PeerNode, name)

        def noted(node, *arguments, name=name, method=method):
            calls.extend(name[0] * (node.id == 1))
            return method(node, *arguments)

        monkeypatch.setattr(PeerNode, name, noted)
    matrix, rhs = ring_system(6, reach=1, weight=0.5), np.arange(6.0)[:, None]
    x, _ = solve_in_memory(matrix, rhs, rounds=7)
    assert "".join(calls) == "npt" * 4 + "n" + "pnt" * 2 + "pt"
    assert error(x, textbook_jacobi(matrix, rhs, 7)) < 1e-14
    x, facts = solve_in_memory(matrix, rhs, start="zero", tol=1e-3)
    assert error(x, textbook_jacobi(matrix, rhs, facts["rounds"])) < 1e-14


@pytest.mark.parametrize("weight", [0.1, 0.5, 0.95])
def test_skipped_barriers_change_neither_the_answer_nor_the_last_round(monkeypatch, weight):
    matrix, rhs = ring_system(4, reach=1, weight=weight), np.arange(4.0)[:, None]
    checked, progress = [], PeerProgress.report
    monkeypatch.setattr(
        PeerProgress, "report", lambda n, *at: (checked.append(at[0]), progress(n, *at))
    )
    x, facts = solve_in_memory(matrix, rhs, start="zero", scheme="none")
    assert error(x, textbook_jacobi(matrix, rhs, facts["rounds"])) < 1e-14
    assert len(set(checked)) < 25 + facts["rounds"] / 3
    monkeypatch.setattr("peer.methods.stopping.MOST_UNCHECKED", 0)
    # A global sum is dithered in its last place.
    facts["residual"] = pytest.approx(facts["residual"], rel=1e-14, abs=0)
    assert solve_in_memory(matrix, rhs, start="zero", scheme="none")[1] == facts


@pytest.mark.parametrize("rounds", [11, 12, 19, 41])
def test_skipped_barriers_keep_to_a_number_of_rounds(rounds):
    matrix, rhs = ring_system(4, reach=1, weight=0.9), np.arange(4.0)[:, None]
    x, _ = solve_in_memory(matrix, rhs, rounds=rounds)
    assert error(x, textbook_jacobi(matrix, rhs, rounds)) < 1e-14
    with pytest.raises(JobError, match=f"has not converged in {rounds} rounds"):
        solve_in_memory(matrix, rhs, max_rounds=rounds)


@pytest.mark.parametrize("start", ["zero", "masked"])
def test_auto_survives_a_divergence_that_shows_late(monkeypatch, start):
    """From zero, b takes a dozen steady rounds to reach the unstable pair at the chain's end."""
    monkeypatch.setattr("peer.methods.gmres.MOST_NUMBERS", 0)  # so Jacobi comes first
    matrix, rhs = np.eye(13) - 0.8 * np.eye(13, k=-1), np.eye(13, 1)
    matrix[-1, -2], matrix[-2, -1] = -30_000, 20_000
    x, facts = solve_in_memory(matrix, rhs, method="auto", start=start)
    assert "Jacobi diverges" in facts["method_reason"]
    assert error(x, np.linalg.solve(matrix, rhs)) < 1e-12
