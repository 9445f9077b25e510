"""Statistics on a network of tables: the operators' guards, their budgets, and the bootstrap."""

import json

import numpy as np
import pytest
import statsmodels.formula.api as smf
import structlog
import trio

from bootstrap.service import Service
from peer.cli.oversight import jobs
from peer.daemon import budget
from peer.daemon.config import read_config
from peer.errors import InputError, JobError
from peer.net import frames
from peer.net.messages import Failure, Finished
from peer.net.round_messages import Batch, Posts
from peer.stats.describe import private
from tests.support.leaks import shows
from tests.support.networks import Wiretap
from tests.support.statistics import changed, clinic, unevenly
from tests.support.tables import consortium
from tests.tables.test_refusals import refused  # noqa: F401

NOISY = {"bounds": ["age=0:100"]}


def fill(network, frame):
    for peer, part in zip((3, 7, 42), unevenly(frame), strict=True):
        network.add(peer, part)


async def test_the_answer_reaches_the_analyst_and_each_peer_keeps_its_rows(tmp_path, monkeypatch):
    frame = changed(clinic(), "ward", [0], "secret").replace({"ward": {"east": "eastern"}})
    frame = frame.assign(died=frame.died * (frame.ward != "eastern"))
    tap = Wiretap(monkeypatch)
    with structlog.testing.capture_logs() as logs:
        async with consortium(tmp_path) as network:
            fill(network, frame)
            fit, _ = await network.ask({"formula": "days ~ age * sex"}, job="glm")
            counts, _ = await network.ask({"columns": ("ward", "age")}, job="describe")
            axes, report = await network.ask({"columns": ("age", "dose")}, job="pca", share=True)
            fill(network, frame[1:])
            with pytest.raises(JobError, match="separated by 'ward':"):
                await network.ask({"formula": "died ~ ward", "family": "binomial"}, job="glm")
    expected = smf.ols("days ~ age * sex", frame).fit()
    np.testing.assert_allclose(fit.values[:, :2].T, [expected.params, expected.bse], rtol=1e-9)
    assert fit.summary["r_squared"] == pytest.approx(expected.rsquared)
    assert ("ward", "count[eastern]") in counts.ids and axes.per_row is None
    assert network.own(3).per_row(report["id"]).ids == ["1", "2", "3"]
    assert network.own(7).summary(report["id"]) == axes.summary

    seen = b"".join(
        frames.pack(message) for message in tap.messages if not isinstance(message, Batch | Posts)
    )
    seen += b"".join(file.read_bytes() for file in network.home.path.rglob("*.*"))
    values = np.r_[fit.values[:, :2].ravel(), axes.summary["means"], axes.values.ravel()]
    assert not shows(seen, values, 6) and not shows(repr(logs).encode(), values, 6)
    # The levels are public, but not which of them is rare, or separates.
    logs = [line for line in logs if "under this dictionary" not in line["event"]]
    told = repr([*tap.of_kind((Failure, Finished)), logs])
    assert "eastern" not in told and "secret" not in told and "separated by" in told
    assert shows(
        b"".join(map(type(tmp_path).read_bytes, network.own(3).path.glob("results/*"))), values, 6
    )


async def test_one_operators_guard_holds_for_all(tmp_path):
    async with consortium(tmp_path) as network:
        network.allow(7, max_parameters=0.02)
        with pytest.raises(JobError, match=r"need 100 pooled rows.*max_parameters is 0\.02"):
            await network.ask({"formula": "days ~ age"}, job="glm")


async def test_a_filters_column_needs_the_operators_leave(tmp_path, refused):  # noqa: F811
    async with consortium(tmp_path) as network:
        network.allow(7, columns=["age", "days"])
        with refused("peer 7 refused .*do not include 'ward'"):
            await network.ask({"formula": "days ~ age", "where": "ward = 'east'"}, job="glm")


async def test_a_budget_is_spent_before_any_opening_and_outlasts_a_restart(
    tmp_path,
    monkeypatch,
    capsys,
    refused,  # noqa: F811
):
    recorded, add_up = [], private.seal_counts

    async def watched(committee, own):
        # Nothing can be opened without this peer's part, whichever peer gets here first.
        recorded.append(budget.spent(network.own(committee.peer).record, print))
        return await add_up(committee, own)

    monkeypatch.setattr(private, "seal_counts", watched)
    async with consortium(tmp_path) as network:
        with refused("above 2 needs an epsilon_budget"):
            await network.ask(NOISY | {"epsilon": 50}, job="describe")
        network.allow(7, epsilon_budget=0.3, require_epsilon=True)
        for job, query in [("describe", {}), ("glm", {"formula": "days ~ age"})]:
            with refused("peer 7 refused .*require_epsilon = true"):
                await network.ask(query, job=job)
        result, _ = await network.ask(NOISY | {"epsilon": 0.1}, job="describe")
        assert result.header[-2:] == ["low", "high"] and {*map(float, recorded)} == {0.1}

        await network.stop(7)
        network.start_peer(7)
        with refused("peer 7 refused .*over its budget: 0.2 is left"):
            await network.ask(NOISY | {"epsilon": 0.25}, job="describe")
        await network.ask(NOISY | {"epsilon": 0.2}, job="describe")  # 0.1 + 0.2 is exactly 0.3
        with refused("0 is left"):
            await network.ask(NOISY | {"epsilon": 0.001}, job="describe")

        capsys.readouterr()
        jobs(folder=network.own(7).path, as_json=True)
        assert json.loads(capsys.readouterr().out)["epsilon_spent"] == 0.3
        record = network.own(7).record.file
        record.write_text(record.read_text().replace('"epsilon": 0.2,', '"epsilon": ?.2,'))
        with refused("peer 7 .*record is damaged"):
            await network.ask(NOISY | {"epsilon": 0.1}, job="describe")


async def test_a_users_job_cannot_hide_behind_a_statistics_name(tmp_path):
    async with consortium(tmp_path, peers=(3,)) as network:
        network.allow(3, custom={"pca": {"file": "ours.py", "function": "pca"}})
        with pytest.raises(InputError, match="pca, one of peersum's own jobs"):
            read_config(network.own(3))


async def test_a_failure_that_comes_after_its_interruption_is_still_the_reason(
    tmp_path, monkeypatch
):
    """As when the others miss a peer's links before the bootstrap has read why it stopped."""
    take = Service.take

    async def later(*args):
        await trio.sleep(0.01)
        take(*args)

    def overtaken(self, member, message):
        if isinstance(message, Failure) and message.cause == "method":
            trio.lowlevel.spawn_system_task(later, self, member, message)
            message = message.model_copy(update={"cause": "link", "reason": "it lost a peer."})
        return take(self, member, message)

    monkeypatch.setattr(Service, "take", overtaken)
    async with consortium(tmp_path) as network:
        fill(network, clinic().assign(one=1))
        with pytest.raises(JobError, match=r"^there is only one value in 'one'"):
            await network.ask({"columns": ("age", "one"), "standardise": True}, job="pca")


@pytest.mark.parametrize("size", [1e-130, 1e130])
async def test_least_squares_takes_values_as_large_and_small_as_on_a_fixed_network(tmp_path, size):
    frame = clinic().assign(days=clinic().days * size)
    async with consortium(tmp_path) as network:
        fill(network, frame)
        await network.check_fit()
