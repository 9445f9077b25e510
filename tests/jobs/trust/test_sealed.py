"""Trust under seal, which is the default."""

import numpy as np
import pytest

from peer.errors import InputError
from peer.job_settings import make_settings
from peer.jobs.trust.inputs import TrustInput
from peer.local.plan import Plan
from tests.support.filtering import distance, pagerank, save_rows
from tests.support.networks import run_plan
from tests.support.problems import RATINGS, scores, trust_plan


@pytest.mark.parametrize(
    ("peers", "pretrusted", "damping"),
    [("all", None, 0.5), ("3", "007,eve", 0.85), ("4", "eve", 0.3), ("3", None, 0.0)],
)
def test_scores_match_networkx(tmp_path, peers, pretrusted, damping):
    found = scores(trust_plan(tmp_path, RATINGS, peers, pretrusted, damping=damping))
    expected = pagerank(RATINGS, damping, pretrusted and pretrusted.split(","))
    assert found == pytest.approx(expected, abs=3e-12, rel=0) and min(found.values()) >= 0


@pytest.mark.parametrize("shape", ["cycle", "sink", "fan"])
def test_the_rounds_suffice_for_the_slowest_graphs(tmp_path, shape):
    rows = {
        "cycle": [(k, (k + 1) % 6, 1) for k in range(6)],
        "sink": [(k, 1, 1) for k in range(2, 60)] + [(1, 0, 1), (0, 1, 1)],
        "fan": [(0, k, 1) for k in range(1, 60)],
    }[shape]
    rows = [(str(a), str(b), rating) for a, b, rating in rows]
    found = scores(trust_plan(tmp_path, rows, "3", "0", tol=1e-4))
    assert found == pytest.approx(pagerank(rows, 0.85, ["0"]), abs=3e-4, rel=0)


@pytest.mark.parametrize("tol", [1e-3, 1e-7, 1e-300])
def test_scores_are_no_finer_than_the_tolerance(tmp_path, tol):
    found = scores(trust_plan(tmp_path, RATINGS, "3", damping=0.2, tol=tol))
    steps = np.array([*found.values()]) / max(tol, 1e-16)
    assert steps == pytest.approx(np.rint(steps), rel=1e-15)
    assert distance(found, pagerank(RATINGS, 0.2)) < 12 * max(tol, 1e-15)


def test_the_rounds_follow_from_the_settings_alone(tmp_path):
    graphs = RATINGS, [(k, k, 1) for k in range(3)]
    rounds = [run_plan(trust_plan(tmp_path, g, "3", damping=0.1))[1]["rounds"] for g in graphs]
    assert rounds[0] == rounds[1] in (12, 13)


@pytest.mark.parametrize("method", ["auto", "jacobi"])
def test_the_links_do_not_show_who_rated_whom(tmp_path, method):
    """Under jacobi they do: the control."""
    graphs = ([(k, (k + step) % 40, 1) for k in range(40)] for step in (1, 7))
    first, second = (trust_plan(tmp_path, rows, method=method).neighbours for rows in graphs)
    assert (first == second) == (method == "auto")


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"scheme": "mask"}, "it takes --scheme shamir, not mask.*--method jacobi"),
        ({"mode": "async"}, "it has no --mode.*--method jacobi"),
        ({"rounds": 3}, "it has no --rounds.*--method jacobi"),
        ({"verify": True}, "--verify has no checks.*--method jacobi"),
        ({"threshold": 6}, "a --threshold of up to 5"),
        ({"method": "cg"}, "trust takes --method sealed or jacobi"),
        ({"damping": 0.999}, "takes 27,618 rounds under seal. Raise --max-rounds"),
    ],
)
def test_what_cannot_be_sealed_is_refused(settings, message):
    with pytest.raises(InputError, match=message):
        make_settings({"job": "trust", **settings})


def test_too_few_processes_or_digits_are_refused(tmp_path):
    problem = TrustInput(save_rows(tmp_path / "e.csv", RATINGS)).read(print)
    with pytest.raises(InputError, match=r"three processes.*--method jacobi"):
        Plan.make(problem, make_settings({"job": "trust"}), "all", 2).checked()
    with pytest.raises(InputError, match="too coarse for 6 accounts"):
        scores(trust_plan(tmp_path, RATINGS, tol=0.05))
    problem.values[:] = 0
    with pytest.raises(InputError, match="no account is pretrusted"):
        run_plan(Plan.make(problem, make_settings({"job": "trust"}), "3", None))
