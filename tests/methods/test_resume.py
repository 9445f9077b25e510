"""A Krylov method that is interrupted in the middle of its steps."""

import pytest

from peer.methods import cg, gmres
from tests.support.networks import plan_for
from tests.support.reference import direct, error, grid
from tests.support.simulation import in_round, restart, results, simulate, when


@pytest.mark.parametrize("victim", ["bootstrap", "peer-2"])
@pytest.mark.parametrize(("module", "drift"), [(cg, 0), (gmres, 0.2)], ids=["cg", "gmres"])
def test_survivors_go_on_from_their_latest_step(tmp_path, monkeypatch, victim, module, drift):
    matrix, starts, first_x = grid(15, drift), {}, module.first_x

    async def starting(node, *arguments):
        starts[node.id, node.recovery.epoch] = await first_x(node, *arguments)
        return starts[node.id, node.recovery.epoch]

    async def scenario(network):
        when(network, in_round(16), lambda: restart(network, victim))
        assert (await network.submit())["epochs"] == 2
        assert error(results(network), direct(matrix)) < 1e-10

    monkeypatch.setattr(module, "first_x", starting)
    simulate(plan_for(matrix, None, 3, method="auto"), tmp_path / "net", monkeypatch, scenario)
    assert abs(starts[1, 2]).max() < 1e-2 * abs(starts[1, 1]).max()
