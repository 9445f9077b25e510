"""The history of a job's residual."""

import numpy as np
import pytest

from bootstrap.curve import Curve
from tests.support.networks import plan_for
from tests.support.reference import ring_system
from tests.support.simulation import simulate
from tests.support.straggler import slow_down


def test_a_long_curve_is_thinned_and_forgets_lost_rounds():
    curve = Curve()
    for round_ in [*range(1, 5000), *range(4000, 10_002)]:
        curve.add(round_, round_ / 10, 0.999**round_)
    rounds = [point[0] for point in curve.points()]
    assert (rounds[0], rounds[-1]) == (1, 10_001) and 200 <= len(rounds) <= 400
    assert 0 < np.diff(rounds).min() <= np.diff(rounds).max() <= 64


def test_the_history_times_each_round_at_its_own_barrier(tmp_path, monkeypatch):
    slow_down(monkeypatch.setattr, lambda _: 1)
    plan = plan_for(ring_system(3, reach=1, weight=0.9), rounds=30)
    report = simulate(plan, tmp_path / "net", monkeypatch, lambda network: network.submit())
    rounds, seconds, _ = np.transpose(report["history"])
    assert rounds[-1] == 30 and np.diff(seconds) == pytest.approx(np.diff(rounds), abs=0.1)
