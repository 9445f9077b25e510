"""How many messages a whole job waits for in turn. The clock is virtual, and only they move it."""

import numpy as np
import pytest
import trio

from peer.store.bootstrap_folder import BootstrapFolder
from peer.store.peer_folder import PeerFolder
from tests.support import statistics
from tests.support.networks import table_plan
from tests.support.simulation import HOST, Host, simulate

ROWS, HOP = statistics.clinic(), 2.0**-6


def regression():
    return table_plan(np.c_[ROWS[["age", "dose"]], np.ones(len(ROWS))], ROWS[["days"]].to_numpy())


def logistic(min_cell=1):
    frames, formula = statistics.unevenly(ROWS, 4), "died ~ age + dose + ward + sex"
    return statistics.plan_of("glm", frames, formula=formula, family="binomial", min_cell=min_cell)


def logistic_with_the_check():
    return logistic(min_cell=None)


@pytest.mark.parametrize(
    ("plan", "most"), [(regression, 27), (logistic, 65), (logistic_with_the_check, 115)]
)
def test_a_fit_takes_few_round_trips(tmp_path, monkeypatch, plan, most):
    asked = plan()
    # The simulated links have no certificates.
    bootstrap = BootstrapFolder(tmp_path / "net/bootstrap")
    monkeypatch.setattr(PeerFolder, "authority", lambda _: bootstrap.identity().fingerprint)

    async def scenario(network):
        network.delay = lambda *_: HOP
        await trio.sleep(1)  # the daemons join
        HOST.set(Host("analyst"))
        began = trio.current_time()
        await (asked.ask(network.home) if isinstance(asked, statistics.Trial) else network.submit())
        return (trio.current_time() - began) / (2 * HOP)

    assert 10 < simulate(asked, tmp_path / "net", monkeypatch, scenario, local=True) <= most
