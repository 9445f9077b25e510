"""How many messages a whole job waits for in turn. The clock is virtual, and only they move it."""

import numpy as np
import pytest
import trio

from tests.support import statistics
from tests.support.networks import table_plan
from tests.support.simulation import simulate

ROWS, HOP = statistics.clinic(), 2.0**-6


def regression():
    return table_plan(np.c_[ROWS[["age", "dose"]], np.ones(len(ROWS))], ROWS[["days"]].to_numpy())


def logistic():
    frames, formula = statistics.unevenly(ROWS, 4), "died ~ age + dose + ward + sex"
    return statistics.plan_of("glm", frames, formula=formula, family="binomial")


@pytest.mark.parametrize(("plan", "most"), [(regression, 27), (logistic, 75)])
def test_a_fit_takes_few_round_trips(tmp_path, monkeypatch, plan, most):
    async def scenario(network):
        network.delay = lambda *_: HOP
        await trio.sleep(1)  # the daemons join
        began = trio.current_time()
        await network.submit()
        return (trio.current_time() - began) / (2 * HOP)

    assert 10 < simulate(plan(), tmp_path / "net", monkeypatch, scenario, local=True) <= most
