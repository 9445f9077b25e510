"""--verify and the rest of a job: its answer, its failures, recovery and the policy."""

import msgspec
import numpy as np
import pytest

import peer
from peer.errors import JobError
from peer.net.round_messages import Contribution
from peer.schemes.arithmetic.shares import ShareArithmetic
from peer.schemes.verified.accuser import Accuser
from peer.schemes.verified.roles import Helper
from tests.schemes.verified.support import (
    A,
    B,
    wrong_sum,
)
from tests.support.networks import plan_for, solve_in_memory, sum_plan
from tests.support.problems import VALUES, WEIGHTS
from tests.support.reference import direct, dominant, error, textbook_jacobi
from tests.support.simulation import in_round, restart, results, simulate, when


@pytest.mark.parametrize("scheme", ["shamir", "paillier"])
def test_honest_peers_raise_no_finding(run, scheme):
    assert run(scheme) == ([], [])


def test_a_masked_solve_is_as_accurate_as_without():
    x, _ = solve_in_memory(A, B, peers=3, verify=True)
    assert error(x, direct(A, B)) < 1e-11


@pytest.mark.parametrize("threshold", [1, 2, 3])
def test_senders_need_not_be_helpers_nor_sums_be_of_one_length(threshold):
    matrix = dominant(11, density=1)
    x, _ = solve_in_memory(matrix, peers=6, verify=True, committee=3, threshold=threshold, rounds=2)
    plain, _ = solve_in_memory(matrix, peers=6, scheme="none", rounds=2)
    assert error(x, plain) < 1e-14


def test_long_vectors_are_summed_beside_a_peer_with_no_neighbours():
    async def job(node, own):
        return await node.neighbour_sum(own)

    data = dict(enumerate(np.random.default_rng(0).uniform(-1, 1, (4, 9000)), start=1))
    found = peer.run_in_memory(job, data, edges=[(1, 2), (2, 3), (1, 3)], verify=True)
    assert error(found[1], data[2] + data[3]) < 1e-14 and not found[4].any()


def test_a_receiver_that_ends_the_job_speaks_only_for_itself(run, cheat):
    def slander(*_):
        raise peer.errors.MethodError('peer 3 signed a wrong sum."')

    cheat(Accuser, "require", slander)
    with pytest.raises(JobError, match=r'^peer 2 reports: "peer 3 signed a wrong sum.\\""$'):
        run()


def test_a_global_sum_of_the_wrong_size_names_both_sides(tmp_path, monkeypatch):
    def longer(source, message):
        if source == "peer-2" and isinstance(message, Contribution):
            return msgspec.structs.replace(message, masked=message.masked * 2)
        return message

    async def scenario(network):
        network.tamper = longer
        network.delay = lambda source, _: 0.001 if source == "peer-2" else 0.01
        with pytest.raises(
            JobError, match=r"^peer 2 .* and peer \d .* different numbers of values"
        ):
            await network.submit()

    simulate(plan_for(A, verify=True), tmp_path / "net", monkeypatch, scenario)


def test_without_verify_a_spare_share_still_fails_the_job(run, cheat):
    def wrong(sums, *_):
        return {r: bytes([total[0] ^ 1]) + total[1:] for r, total in sums.items()}

    cheat(ShareArithmetic, "add", wrong)
    with pytest.raises(JobError, match="its helpers' sums do not agree"):
        run(verify=False)


def test_a_finding_outlasts_a_crash(tmp_path, monkeypatch, cheat):
    def only_at_first(reply, *_):
        return reply if crashed else wrong_sum(reply)

    async def scenario(network):
        when(network, in_round(2), lambda: (crashed.append(1), restart(network, "peer-4")))
        report = await network.submit()
        assert (report["epochs"], report["ignored_helpers"]) == (2, [2])
        assert error(results(network), textbook_jacobi(A, B, 4)) < 1e-14

    crashed = []
    cheat(Helper, "judge", only_at_first)
    simulate(plan_for(A, B, verify=True, rounds=4), tmp_path / "net", monkeypatch, scenario)


def test_a_sum_without_one_peer_is_verified_too(tmp_path, monkeypatch, cheat):
    async def scenario(network):
        report = await network.submit()
        assert (report["left_out"], report["ignored_helpers"]) == ([6], [2])
        assert error(results(network, range(1, 6)), WEIGHTS[:5, :5] @ VALUES[:5]) < 1e-14

    cheat(Helper, "judge", wrong_sum)
    plan = sum_plan(WEIGHTS, VALUES, verify=True, allow_missing=True, timeout=5)
    simulate(plan, tmp_path / "net", monkeypatch, scenario, without=["peer-6"])


def test_the_organiser_cannot_drop_verify_where_a_policy_asks_for_it(tmp_path, monkeypatch):
    async def scenario(network):
        with pytest.raises(JobError, match="refused the job: it has require_verify = true"):
            await network.submit(verify=False)

    simulate(plan_for(A, verify=True), tmp_path / "net", monkeypatch, scenario)


@pytest.mark.parametrize("options", [{"scheme": "mask"}, {"scheme": "none"}, {"mode": "async"}])
def test_verify_is_refused_where_it_would_check_nothing(options):
    with pytest.raises(peer.InputError, match="--verify"):
        peer.solve(A, verify=True, **options)
