from collections import Counter

import numpy as np
import pytest
import trio

from peer.errors import InputError, JobError
from peer.job_settings import make_settings
from peer.net.round_messages import Posts
from peer.schemes import asynchronous
from tests.support.filtering import distance, pagerank
from tests.support.networks import Wiretap, loopback, plan_for, solve_in_memory
from tests.support.problems import RATINGS, scores, trust_plan
from tests.support.reference import direct, dominant, error, ring_system
from tests.support.shares import integers, interpolate, looks_uniform, real
from tests.support.simulation import in_round, results, simulate, when
from tests.support.straggler import slow_down

pytestmark = pytest.mark.usefixtures("plain_weights")

A = dominant(8, density=0.5, margin=6)
RHS = np.random.default_rng(0).normal(size=(8, 2))


@pytest.mark.parametrize(
    ("peers", "processes", "settings"),
    [
        ("all", 8, {}),
        ("all", 2, {"max_staleness": 1}),
        (1, 1, {}),
        (4, 4, {"scheme": "none", "omega": 0.8}),
        (4, 4, {"scheme": "paillier", "key_bits": 512, "threshold": 2}),
    ],
)
def test_async_jacobi_matches_scipy(peers, processes, settings):
    x, facts = solve_in_memory(A, RHS, peers, processes, mode="async", method="auto", **settings)
    assert error(x, direct(A, RHS)) < 1e-10 and facts["method"] == "jacobi"


def test_async_perturb_stops_at_its_noise_floor():
    x, facts = solve_in_memory(A, RHS, 4, mode="async", scheme="perturb", noise=1e-7)
    assert 1e-10 < error(x, direct(A, RHS)) < 1e-4 and facts["noise_floor"]


def test_async_trust_matches_networkx(tmp_path):
    found = scores(trust_plan(tmp_path, RATINGS, "3", method="jacobi", mode="async", damping=0.5))
    assert distance(found, pagerank(RATINGS, 0.5)) < 1e-10


@pytest.mark.parametrize("off", [1.2, 1e6])
def test_divergence_is_reported_as_such(off):
    with pytest.raises(JobError, match=r"diverges.*--mode sync"):
        solve_in_memory(np.eye(3) + off * (1 - np.eye(3)), mode="async")


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"scheme": "mask"}, "masks cancel only"),
        ({"method": "cg"}, "sums over all peers"),
        ({"method": "gauss-seidel"}, "take turns"),
        ({"rounds": 8}, "no common rounds"),
        *(({"job": job}, "for solve and trust") for job in ("lstsq", "sum", "recommend", "mine")),
    ],
)
def test_what_cannot_be_asynchronous_is_refused_with_the_reason(options, reason):
    with pytest.raises(InputError, match=f"--mode (async cannot be used: .*|is ){reason}"):
        make_settings({"mode": "async"} | options)


@pytest.mark.slow
def test_the_others_do_not_wait_for_a_straggler(tmp_path, monkeypatch):
    """On a virtual clock, where a hop takes 1 ms. The synchronous run is the control."""
    matrix = ring_system(16, reach=2, weight=0.2)
    slow_down(monkeypatch.setattr, lambda peer: 0.05 if peer == 7 else 0.007)

    async def scenario(network):
        for mode in ("async", "sync"):
            began = trio.current_time()
            report = await network.submit(mode=mode)
            times[mode] += trio.current_time() - began
            assert error(results(network), direct(matrix)) < 1e-10
            assert (report["steps"] is None) == (mode == "sync")
            steps.update(report["steps"])

    times, steps = Counter(), Counter()
    # Totals, since the masks and the order of messages move one run's figures by several steps.
    for seed in range(3):
        simulate(
            plan_for(matrix), tmp_path / f"net-{seed}", monkeypatch, scenario, seed, strict=False
        )
    slow = steps.pop("7")
    assert len(steps) == 15 and min(steps.values()) > 3 * slow
    assert times["async"] < times["sync"], times


@pytest.mark.parametrize("bound", [2, 12])
def test_a_stalled_peer_bounds_the_others_and_cannot_pass_for_convergence(
    tmp_path, monkeypatch, bound
):
    matrix, sent = dominant(5, density=1, margin=30), Counter()

    async def scenario(network):
        async def watch():
            network.held["peer-5"] = trio.current_time() + 20
            network.observe = lambda source, target, message: sent.update(
                (post[1], source) for post in getattr(message, "posts", ()) if target == "peer-5"
            )
            await trio.sleep(19)
            network.observe = lambda *_: None
            job = (await network.ask()).job
            assert (job.state, job.waiting_for) == ("running", (5,))

        when(network, in_round(2), lambda: network.nursery.start_soon(watch))
        assert (await network.submit())["epochs"] == 1
        assert error(results(network), direct(matrix)) < 1e-10

    plan = plan_for(matrix, mode="async", max_staleness=bound)
    simulate(plan, tmp_path / "net", monkeypatch, scenario)
    # All that queued up for it in 19 s, in which the others could have taken thousands of steps.
    assert bound - 1 <= sent["request", "peer-1"] <= bound + 1
    assert sent["share", "peer-1"] <= 4 * (bound + 1)


def test_a_slow_link_to_a_helper_cannot_fill(tmp_path, monkeypatch):
    """Peers 2 and 3 are not neighbours, so neither needs the other in order to step."""
    matrix, longest = np.eye(6), 0
    matrix[0, 1:] = matrix[1:, 0] = 0.1

    async def scenario(network):
        def observe(source, target, message):
            nonlocal longest
            longest = max(longest, *(len(link.inbox) for link in network.links))

        network.delay = lambda *ends: 0.5 if ends == ("peer-2", "peer-3") else 0.001
        network.observe = observe
        await network.submit()

    simulate(plan_for(matrix, mode="async", max_staleness=2), tmp_path / "n", monkeypatch, scenario)
    assert 4 <= longest <= 10


def test_values_on_a_slow_link_do_not_pass_for_a_rounding_floor(tmp_path, monkeypatch):
    matrix, rhs = np.eye(3) - 0.5 * np.roll(np.eye(3), 1, axis=1), np.c_[[1.0, -2, 0.7]]

    async def scenario(network):
        network.delay = lambda *ends: 0.05 if set(ends) == {"peer-1", "peer-2"} else 0.001
        assert (await network.submit())["residual"] <= 1e-12
        assert error(results(network), direct(matrix, rhs)) < 1e-11

    simulate(
        plan_for(matrix, rhs, mode="async", scheme="none"), tmp_path / "n", monkeypatch, scenario
    )


def test_a_tolerance_below_rounding_ends_at_the_floor():
    x, facts = solve_in_memory(A, RHS, 3, mode="async", tol=1e-30)
    assert facts["converged"] and error(x, direct(A, RHS)) < 1e-14


async def test_async_trust_needs_each_operators_consent(tmp_path):
    async with loopback(
        trust_plan(tmp_path, RATINGS, "2", method="jacobi"), tmp_path / "net"
    ) as network:
        with pytest.raises(JobError, match="async_trust = true"):
            await network.submit(mode="async")


def test_only_the_synchronous_check_can_end_a_job(monkeypatch):
    monkeypatch.setattr("peer.methods.async_jacobi.square_of", lambda *_: 0.0)
    assert error(solve_in_memory(A, RHS, 3, mode="async")[0], direct(A, RHS)) < 1e-10


@pytest.mark.parametrize("mixing", [False, True])
def test_shares_of_different_versions_never_mix(tmp_path, monkeypatch, mixing):
    """Delays put the helpers at different versions. Using their latest is the control."""
    answer = asynchronous.ShamirSums.answer

    async def careless(self, requests):
        for receiver in requests:
            latest = [max(held, default=1) for held in self._shares[receiver].values()]
            requests[receiver] = np.array(latest, "<i8").tobytes()
        return await answer(self, requests)

    async def scenario(network):
        network.jitter = 0.2
        await network.submit()
        assert error(results(network), direct(matrix)) < 1e-10

    matrix = dominant(5, density=1, margin=10)
    plan = plan_for(matrix, mode="async", max_rounds=60)
    if mixing:
        monkeypatch.setattr(asynchronous.ShamirSums, "answer", careless)
        with pytest.raises(JobError):
            simulate(plan, tmp_path / "net", monkeypatch, scenario)
    else:
        simulate(plan, tmp_path / "net", monkeypatch, scenario)


async def test_posts_carry_only_shares(tmp_path, monkeypatch):
    matrix = np.eye(5)
    matrix[0, 1:] = 0.25
    tap = Wiretap(monkeypatch)
    plan = plan_for(matrix, np.full((5, 400), 0.5), mode="async", start="zero")
    async with loopback(plan, tmp_path / "net") as network:
        await network.submit()
    posts = [post for batch in tap.of_kind(Posts) for post in batch.posts]
    first = min(post[0] for post in posts)
    held = {
        helper - 1: integers(body)
        for step, label, sender, helper, about, version, body in posts
        if (step, label, sender, about, version) == (first, "share", 2, 1, 1)
    }
    assert not any(post[6] for post in posts if post[1] in ("version", "taken"))
    assert looks_uniform(interpolate({k: held[k] for k in (2, 3)}))
    assert len(held) == 3 and real(interpolate(held)) * 2 == pytest.approx(0.125)
