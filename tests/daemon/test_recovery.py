"""Particular faults, on the virtual network."""

import os
import types

import numpy as np
import pytest
import trio

from peer.errors import JobError, RefusedError
from peer.methods import cg
from peer.methods.rows import Rows
from peer.methods.start import Start
from peer.methods.stopping import StopRule
from peer.net import organiser
from peer.net.messages import Propose
from peer.net.round_messages import Batch
from peer.net.settings import Settings
from peer.store import storage
from tests.support.networks import plan_for, sum_plan
from tests.support.problems import RATINGS, VALUES, WEIGHTS, trust_plan
from tests.support.reference import direct, dominant, error, textbook_jacobi
from tests.support.simulation import HOST, in_round, restart, results, simulate, when
from tests.support.watch import Openings

A = dominant(4, density=1, margin=1.2)


@pytest.mark.parametrize("victim", ["peer-2", "bootstrap"])
@pytest.mark.parametrize("method", ["jacobi", "gauss-seidel", "gmres", "cgls"])
def test_survivors_keep_their_x_and_a_restarted_peer_draws_a_new_mask(
    tmp_path, monkeypatch, victim, method
):
    drawn, used, draw = {}, {}, Start.draw
    module = f"peer.methods.{method.replace('-', '_').replace('cgls', 'cg')}.first_x"
    first_x = cg.first_x

    def drawing(start, rows):
        drawn[HOST.get().name] = draw(start, rows)
        return drawn[HOST.get().name]

    async def starting(node, *arguments):
        x = await first_x(node, *arguments)
        used[HOST.get().name, node.recovery.epoch] = (
            x is drawn[HOST.get().name] and abs(x).max() > 0
        )
        return x

    monkeypatch.setattr(Start, "draw", drawing)
    monkeypatch.setattr(module, starting)

    async def scenario(network):
        when(network, in_round(3), lambda: restart(network, victim))
        assert (await network.submit())["epochs"] == 2
        assert error(results(network), direct(A)) < 1e-10

    simulate(plan_for(A, method=method), tmp_path / "net", monkeypatch, scenario)
    fresh = {name for (name, epoch), is_new in used.items() if epoch == 2 and is_new}
    assert len(used) == 8 and fresh == {victim} - {"bootstrap"}


def test_a_fixed_number_of_rounds_starts_again(tmp_path, monkeypatch):
    async def scenario(network):
        when(network, in_round(4), lambda: restart(network, "peer-1"))
        assert (await network.submit())["epochs"] == 2
        assert error(results(network), textbook_jacobi(A, np.ones((4, 1)), 8)) < 1e-13

    simulate(plan_for(A, rounds=8), tmp_path / "net", monkeypatch, scenario)


def test_from_a_zero_start_everyone_begins_again(tmp_path, monkeypatch):
    """Or the first new sum would be the last old one, less the restarted peer's term."""

    async def scenario(network):
        undisturbed = await network.submit()
        when(network, in_round(9), lambda: restart(network, "peer-1"))
        report = await network.submit()
        assert (report["epochs"], report["rounds"]) == (2, undisturbed["rounds"])

    simulate(plan_for(A, start="zero"), tmp_path / "net", monkeypatch, scenario)


def test_trust_begins_again_so_that_no_one_peers_mask_stands_out(tmp_path, monkeypatch):
    draws, draw = [], Start.draw
    monkeypatch.setattr(Start, "draw", lambda *a: draws.append(draw(*a)) or draws[-1])
    used, messages = [], Rows.messages
    monkeypatch.setattr(Rows, "messages", lambda *a: used.append(a[1]) or messages(*a))

    async def scenario(network):
        when(network, in_round(9), lambda: restart(network, "peer-1"))
        assert (await network.submit())["epochs"] == 2

    simulate(
        trust_plan(tmp_path, RATINGS, "3", damping=0.2, method="jacobi"),
        tmp_path / "net",
        monkeypatch,
        scenario,
    )
    assert len(draws) == 6 and all(any(x is mask for x in used) for mask in draws)


def test_a_resumed_slow_iteration_is_not_taken_for_stalled():
    node = types.SimpleNamespace(progress=types.SimpleNamespace(report=lambda *_: None))
    stop, residual = StopRule(node, "Jacobi", Settings(max_rounds=10**6)), 9e-10
    stop.carry_on(80_000, 1.0, 1.0)
    while not stop(residual):
        residual *= 0.9996
    assert residual <= 1e-12


@pytest.mark.parametrize("quietly", [False, True])
def test_a_peer_that_stays_away_is_named_within_the_timeout(tmp_path, monkeypatch, quietly):
    async def scenario(network):
        when(network, in_round(3), lambda: network.kill("peer-3", quietly))
        with (
            trio.fail_after(21),
            pytest.raises(JobError, match=r"^peer 3 .* in round [23].*come back"),
        ):
            await network.submit()
        network.start("peer-3")
        assert (await network.submit())["epochs"] == 1

    simulate(plan_for(A, timeout=20), tmp_path / "net", monkeypatch, scenario)


def test_a_peer_that_keeps_crashing_ends_the_job(tmp_path, monkeypatch):
    async def scenario(network):
        def observe(source, target, message):
            if source == "peer-2" and isinstance(message, Batch):
                restart(network, "peer-2")

        network.observe = observe
        with pytest.raises(JobError, match=r"interrupted 10 times.*peer 2"):
            await network.submit()

    simulate(plan_for(A), tmp_path / "net", monkeypatch, scenario)


def test_status_names_the_stalled_peer_and_cancel_frees_the_daemons(tmp_path, monkeypatch):
    async def scenario(network):
        async def step_in():
            await trio.sleep(5)
            job = (await network.ask()).job
            assert (job.state, job.waiting_for) == ("running", (3,))
            assert job.round >= 2 and job.residual > 0
            assert (await network.ask(organiser.cancel)).job.state == "failed"

        when(network, in_round(3), lambda: network.held.update({"peer-3": trio.current_time() + 9}))
        network.nursery.start_soon(step_in)
        with pytest.raises(JobError, match="cancelled"):
            await network.submit()
        assert not list(network.folder.rglob("*.csv"))
        with pytest.raises(RefusedError, match="no job is running"):
            await network.ask(organiser.cancel)
        await network.submit()
        assert error(results(network), direct(A)) < 1e-10

    simulate(plan_for(A), tmp_path / "net", monkeypatch, scenario)


def test_a_job_outlives_its_organiser_and_a_long_absence_of_the_bootstrap(tmp_path, monkeypatch):
    async def scenario(network):
        when(network, in_round(3), lambda: network.kill("bootstrap"))
        with pytest.raises(JobError, match="lost the bootstrap"):
            await network.submit()
        network.start("bootstrap")
        await trio.sleep(5)
        assert (await network.ask()).job.state == "done"
        assert error(results(network), direct(A)) < 1e-10

    simulate(plan_for(A, timeout=10), tmp_path / "net", monkeypatch, scenario)


def test_a_full_disk_at_the_bootstrap_is_named(tmp_path, monkeypatch):
    create = os.open

    def full(path, *arguments):
        if "latest-job" in str(path):
            raise OSError(28, os.strerror(28))
        return create(path, *arguments)

    async def scenario(network):
        await network.submit()
        before = network.home.record()
        with monkeypatch.context() as patch, pytest.raises(JobError, match="No space left"):
            patch.setattr(storage.os, "open", full)
            await network.submit()
        assert network.home.record() == before
        await network.submit()

    simulate(plan_for(A, scheme="none"), tmp_path / "net", monkeypatch, scenario)


def test_drafts_that_a_crash_left_are_removed(tmp_path, monkeypatch):
    async def scenario(network):
        await network.submit()
        storage.Staged(network.result_file(1), b"secret", secret=True)
        restart(network, "peer-1")
        await network.submit()
        assert not list(network.folder.rglob("*.tmp"))

    simulate(plan_for(A, scheme="none"), tmp_path / "net", monkeypatch, scenario)


@pytest.mark.parametrize("scheme", ["shamir", "mask", "none", "paillier"])
@pytest.mark.parametrize("mean", [False, True])
def test_a_sum_leaves_out_the_dead(tmp_path, monkeypatch, small_keys, scheme, mean):
    async def scenario(network):
        await network.submit()
        for name in ("peer-1", "peer-4", "keydealer")[: 2 + (scheme == "paillier")]:
            network.kill(name)
        report = await network.submit()
        assert (report["left_out"], report["keys_dealt"]) == ([1, 4], False)
        present = WEIGHTS[np.ix_([1, 2, 4, 5], [1, 2, 4, 5])]
        expected = present @ VALUES[[1, 2, 4, 5]] / (present.sum(axis=1)[:, None] if mean else 1)
        assert results(network, [2, 3, 5, 6]) == pytest.approx(expected)

    options = {"scheme": scheme, "key_bits": 512, "mean": mean, "timeout": 5}
    plan = sum_plan(WEIGHTS, VALUES, allow_missing=True, **options)
    simulate(plan, tmp_path / "net", monkeypatch, scenario)


def test_a_late_peer_is_not_let_in(tmp_path, monkeypatch):
    watcher = Openings(monkeypatch)

    async def scenario(network):
        network.jitter = 0.3
        when(network, lambda _, m: isinstance(m, Propose), lambda: network.start("peer-6"))
        assert (await network.submit())["left_out"] == [6]
        assert results(network, range(1, 6)) == pytest.approx(WEIGHTS[:5, :5] @ VALUES[:5])
        assert (await network.ask()).peers[5].state == "online"
        assert not network.result_file(6).exists()

    plan = sum_plan(WEIGHTS, VALUES, allow_missing=True, timeout=10)
    simulate(plan, tmp_path / "net", monkeypatch, scenario, without=["peer-6"])
    watcher.check()


@pytest.mark.parametrize("dead", [[5, 6], [4, 5, 6]])
def test_once_the_shares_are_out_t_helpers_are_enough(tmp_path, monkeypatch, dead):
    async def scenario(network):
        def observe(source, target, message):
            if (
                isinstance(message, Batch)
                and message.parcels[0][1] == "S5"
                and int(source[5:]) in dead
            ):
                network.kill(source)

        network.observe = observe
        report = await network.submit()
        assert (report["left_out"], report["unfinished"], report["epochs"]) == ([], dead, 1)
        assert results(network, [1, 2, 3, 4]) == pytest.approx((WEIGHTS @ VALUES)[:4])

    plan = sum_plan(WEIGHTS, VALUES, allow_missing=True, timeout=10)
    if len(dead) == 2:
        simulate(plan, tmp_path / "net", monkeypatch, scenario)
    else:
        with pytest.raises(JobError, match=r"peer 4 .*cannot be left out"):
            simulate(plan, tmp_path / "net", monkeypatch, scenario)


@pytest.mark.parametrize(
    ("split", "submit", "message"),
    [
        ({"allow_missing": True, "threshold": 5}, {}, "peer 1 would have 4 of the 5 helpers"),
        ({"allow_missing": True, "threshold": 5, "scheme": "mask"}, {}, "that its masks need"),
        ({"allow_missing": True, "min_senders": 5}, {}, "would have 4 of the 5 senders"),
        ({"allow_missing": True, "min_senders": 5}, {"min_senders": 2}, "refused.*min_senders"),
        ({}, {"allow_missing": True}, "refused.*allow_missing = true"),
        ({}, {}, "peer 6 did not join"),
    ],
)
def test_when_a_peer_cannot_be_left_out(tmp_path, monkeypatch, split, submit, message):
    plan = sum_plan(WEIGHTS, VALUES, timeout=3, **split)
    with pytest.raises(JobError, match=message):
        simulate(
            plan, tmp_path / "n", monkeypatch, lambda n: n.submit(**submit), without=["peer-6"]
        )
    assert not list(tmp_path.rglob("*.csv"))


@pytest.mark.parametrize("victim", ["peer-2", "bootstrap", None])
def test_time_lost_to_an_interruption_is_not_set_up(tmp_path, monkeypatch, victim):
    monkeypatch.setattr(
        "bootstrap.job_run.time", clock := types.SimpleNamespace(time=trio.current_time)
    )
    monkeypatch.setattr("bootstrap.service.time", clock)

    async def scenario(network):
        async def outage():
            network.kill(victim)
            await trio.sleep(20)
            network.start(victim)

        if victim:
            when(network, in_round(3), lambda: network.nursery.start_soon(outage))
        return await network.submit()

    report = simulate(plan_for(A), tmp_path / "net", monkeypatch, scenario)
    assert report["setup_seconds"] < 2
    assert 20 <= report["interrupted_seconds"] < 23 if victim else not report["interrupted_seconds"]
