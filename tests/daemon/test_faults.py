"""Seeded schedules of delay, link loss, crash and restart, against the real daemons."""

import contextlib
import random
import re

import networkx as nx
import numpy as np
import pytest
import scipy.sparse
import trio

from bootstrap.epoch import Epoch
from peer.crypto import streams
from peer.errors import JobError
from peer.jobs.beliefs.part import Evidence
from peer.jobs.lstsq.matrix_rows import Regression
from peer.jobs.recommend.part import Questions
from peer.jobs.recommend.ratings import Ratings
from peer.jobs.trust.part import TrustGraph
from peer.local.plan import Plan
from peer.methods.checkpoint import Checkpoint
from peer.net import frames
from peer.net.messages import Heartbeat, Progress
from peer.net.round_messages import Batch
from peer.net.settings import Settings
from peer.schemes.asynchronous import AsyncSums
from peer.store.bootstrap_folder import BootstrapFolder
from peer.store.results import Result
from tests.support.beliefs import direct_beliefs
from tests.support.filtering import pagerank, predict_sealed, users_by_process
from tests.support.networks import plan_for, product_plan, regression_plan, sum_plan
from tests.support.reference import direct, dominant, sums_of_products
from tests.support.simulation import simulate, walled
from tests.support.watch import Openings, Streams

TIMEOUT = 25.0


def make_job(rng):
    """Return a plan, and a function from the peers left out to the right answer."""
    numbers = np.random.default_rng(rng.getrandbits(32))
    kind = rng.choice(["jacobi", "async", "async", "cg", "lstsq", "trust", "sum", "sum"])
    scheme = rng.choice(["shamir"] * 7 + ["mask", "mask", "none", "paillier"])
    scheme = "shamir" if (kind, scheme) == ("async", "mask") else scheme
    common = {
        "scheme": scheme,
        "key_bits": 512,
        "threshold": 2,
        "timeout": TIMEOUT,
        "relay": rng.choice(["auto", "always"]),
    }
    ring = np.roll(np.eye(4), 1, axis=0)
    pattern = ring + ring.T + np.diag([rng.random() < 0.5, 0], 2)
    weak = pattern * numbers.uniform(-0.01, 0.01, (4, 4))
    rhs = numbers.normal(size=(4, 1))

    if kind == "sum":
        weights = (1 - np.eye(5)) * numbers.uniform(1, 2, (5, 5))
        values = numbers.normal(size=(5, 1))
        allow_missing, variant = rng.random() < 0.8, numbers.random()
        if scheme == "shamir" and not allow_missing and variant > 0.5:
            pairs = [
                (r, (r + k) % 5, (r + 2) % 5, weights[r, r - 1 - k])
                for r in range(5)
                for k in (0, 1)
            ]
            del common["key_bits"]
            return product_plan(pairs, values, **common), lambda _: sums_of_products(pairs, values)
        verify = scheme in ("shamir", "paillier") and variant < 0.25
        plan = sum_plan(weights, values, allow_missing=allow_missing, verify=verify, **common)
        return plan, lambda out: weights @ (values * ~np.isin(np.c_[1:6], out))
    if kind == "trust":
        rows = [(str(a), str(b), 1 + weak[a, b]) for a, b in np.argwhere(weak)]
        web = TrustGraph.cleaned("W", list("0123"), np.nonzero(weak), 1 + weak[weak != 0], None)
        mode = "async" if scheme != "mask" and rng.random() < 0.5 else "sync"
        settings = Settings(job="trust", method="jacobi", damping=0.02, mode=mode, **common)
        scores = pagerank(rows, 0.02)
        return Plan.make(web, settings, "all", None), lambda _: np.c_[[scores[k] for k in "0123"]]
    if kind == "lstsq":
        table, rhs = numbers.normal(size=(9, 2)), numbers.normal(size=(9, 1))
        return regression_plan(table, rhs, 3, method="cgls", **common), lambda _: np.linalg.lstsq(
            table, rhs
        )[0]
    matrix = np.eye(4) + (20 * (weak + weak.T) if kind == "cg" else weak)
    options = {"method": "auto" if kind == "cg" else "jacobi"}
    if kind == "async":
        options |= {"mode": "async", "max_staleness": rng.choice([1, 3, 32])}
    plan = plan_for(matrix, rhs, processes=rng.choice([3, 4]), **options, **common)
    return plan, lambda _: direct(matrix, rhs)


def make_sealed_job(rng):
    """With four peers one is outside the committee, and with three processes two share one."""
    numbers = np.random.default_rng(rng.getrandbits(32))
    common = {"timeout": TIMEOUT, "relay": rng.choice(["auto", "always"])}
    peers, processes = rng.choice([("3", 3), ("4", 4), ("4", 3)])
    if rng.random() < 0.5:
        table, rhs = numbers.normal(size=(9, 2)), numbers.normal(size=(9, 1))
        problem = Regression("R", scipy.sparse.csr_array(table), rhs, ["a", "b"])
        settings = Settings(job="lstsq", method="sealed", **common)
        return Plan.make(problem, settings, peers, processes), lambda _: np.linalg.lstsq(
            table, rhs
        )[0]
    stars = numbers.integers(0, 5, (6, rng.choice([4, 9]))) + 0.5
    train = [(f"u{u}", f"i{i}", star) for (u, i), star in np.ndenumerate(stars)]
    users, items = (sorted({row[k] for row in train}) for k in (0, 1))
    asked = Questions(np.arange(6), ["i1"] * 6, None)
    problem = Ratings("R", users, items, scipy.sparse.csr_array(stars), asked)
    plan = Plan.make(problem, Settings(job="recommend", model="sealed", **common), peers, processes)
    return plan, lambda _: predict_sealed(train, problem.ids, users_by_process(plan))[:, None]


def make_sealed_iteration(rng):
    """With six peers the threshold is 3, and one is outside the committee."""
    numbers = np.random.default_rng(rng.getrandbits(32))
    common = {"timeout": TIMEOUT, "relay": rng.choice(["auto", "always"]), "method": "sealed"}
    peers, processes = rng.choice([("3", 3), ("4", 4), ("4", 3), ("6", 6)])
    graph, ids = nx.gnm_random_graph(6, 8, rng.getrandbits(32)), list("012345")
    links, rhs = nx.to_scipy_sparse_array(graph, dtype=float), numbers.normal(size=(6, 1))
    kind = rng.choice(["trust"] * 4 + ["beliefs", "jacobi", "cg"])
    if kind == "trust":
        ends, ratings = links.nonzero(), numbers.uniform(1, 2, 16)
        problem, settings = TrustGraph.cleaned("W", ids, ends, ratings, None), {"damping": 0.02}
        rows = [(str(a), str(b), w) for a, b, w in zip(*ends, ratings, strict=True)]
        expected = pagerank([*rows, *((k, k, 1) for k in ids)], 0.02)
    elif kind == "beliefs":
        problem, settings = Evidence("G", links, rhs, ids), {"coupling": 0.01, "tol": 1e-10}
        expected = direct_beliefs(graph, dict(enumerate(rhs[:, 0])), 0.01)
    else:
        matrix = np.eye(4) + (0.01 if kind == "jacobi" else 1) * np.ones((4, 4))
        plan = plan_for(matrix, rhs[:4], min(int(peers), 4), 3, tol=1e-10, **common)
        return plan, lambda _: direct(matrix, rhs[:4])
    plan = Plan.make(problem, Settings(job=kind, **settings, **common), peers, processes)
    return plan, lambda _: np.c_[[expected[id_] for id_ in ids]]


async def inflict(network, rng, fatal):
    """One fault. Unless it is `fatal`, it is over well within the timeout."""
    name = rng.choice([*network.names, *network.hosts, "bootstrap"])
    seconds = rng.choice([2 * TIMEOUT, 1e9]) if fatal else rng.choice([0, 0.01, 0.3, 1.5])
    kind = rng.choice(["crash", "crash", "power cut", "pause"] + ["reset", "hole"] * (not fatal))
    if kind == "pause":
        network.held[name] = trio.current_time() + seconds
    elif kind in ("reset", "hole"):
        for link in rng.sample(list(network.links), min(len(network.links), rng.randint(1, 3))):
            (link.reset if kind == "reset" else link.swallow)()
    elif network.hosts[name].alive:
        network.kill(name, quietly=kind == "power cut")
        await trio.sleep(seconds)
        network.start(name)


def run_schedule(seed, folder, patch, make=make_job):
    """Return how the job ended. Faults strike at chosen messages, so they reach every stage."""
    rng = random.Random(seed)
    plan, answer = make(rng)
    for module in ("baselines", "sealed"):  # so that there is one right answer
        patch.setattr(f"peer.jobs.recommend.{module}.NOISE", 0)
    watchers = Streams(patch), Openings(patch)
    fatal = rng.random() < (0.5 if plan.settings.allow_missing else 0.15)
    span = 260 if plan.settings.job in ("sum", "product") else rng.choice([150, 700])
    if make is make_sealed_job:
        span = rng.choice([300, 600 if plan.settings.job == "recommend" else 1200])
    elif make is make_sealed_iteration:
        span = rng.choice([400, 1000, 2500])
    moments = sorted(rng.sample(range(1, span), rng.randint(1, 3)))
    count = 0

    async def scenario(network):
        def observe(source, target, message):
            nonlocal count
            count += not isinstance(message, Heartbeat | Progress)
            if moments and count >= moments[0]:
                moments.pop(0)
                network.nursery.start_soon(inflict, network, rng, fatal and not moments)

        network.observe, network.jitter = observe, rng.choice([0, 0.01, 0.2])
        if seed % 3 == 2:
            network.blocked = walled
        try:
            return await network.submit()
        except JobError as error:
            return error

    bugs = []
    for module in ("peer.net.listener", "peer.daemon.session", "bootstrap.job_run"):
        patch.setattr(f"{module}.log_bug", bugs.append)
    report = simulate(plan, folder, patch, scenario, seed, local=True)
    assert not bugs
    for watcher in watchers:
        watcher.check()

    # Whatever result any peer holds must be right, even after a failure.
    failed = isinstance(report, JobError)
    record = BootstrapFolder(folder / "bootstrap").record()
    left_out = list(record.sealed or ()) if record else []
    expected = dict(zip(plan.problem.ids or "1234", answer(left_out)[:, 0], strict=False))
    written = {p: file for p in plan.parts if (file := folder / f"peer-{p}/result.csv").exists()}
    error = 2e-3 if plan.settings.job == "recommend" else 1e-9  # its residuals have 10 bits
    for peer, file in written.items():
        result = Result.gather([file])
        assert result.values[:, 0] == pytest.approx([expected[i] for i in result.ids], abs=error)
        assert len(list(file.parent.glob("results/*.csv"))) == 1 and peer not in left_out
    if failed:
        assert fatal, report
        assert re.search(r"peers? \d|the bootstrap|dealer", str(report)), report
        assert "internal" not in str(report)
        return "failed"
    assert watchers[0].uses and watchers[1].times
    assert not report["ignored_helpers"] and not report["disputes"]
    assert report["left_out"] == left_out and (fatal or not left_out)
    assert written.keys() >= plan.parts.keys() - {*left_out, *report["unfinished"]}
    return "left out" if left_out else "recovered" if report["epochs"] > 1 else "undisturbed"


def run_schedules(seeds, tmp_path, make=make_job):
    endings = []
    for seed in seeds:
        with pytest.MonkeyPatch.context() as patch:
            try:
                endings.append(run_schedule(seed, tmp_path / str(seed), patch, make))
            except BaseException as error:
                error.add_note(f"in the schedule with seed {seed}")
                raise
    assert endings.count("recovered") >= len(seeds) / 5, endings


@pytest.mark.parametrize(
    "first", [0, 25, *(pytest.param(n, marks=pytest.mark.long) for n in range(50, 200, 25))]
)
def test_schedules(tmp_path, small_keys, first):
    run_schedules(range(first, first + 25), tmp_path)


@pytest.mark.parametrize(
    "first",
    [
        0,
        *(
            pytest.param(n, marks=pytest.mark.slow if n < 36 else pytest.mark.long)
            for n in range(12, 60, 12)
        ),
    ],
)
def test_schedules_of_sealed_jobs(tmp_path, first):
    run_schedules(range(first, first + 12), tmp_path, make_sealed_job)


@pytest.mark.parametrize(
    "first", [0, *(pytest.param(n, marks=pytest.mark.long) for n in range(12, 312, 12))]
)
def test_schedules_of_sealed_iterations(tmp_path, first):
    run_schedules(range(first, first + 12), tmp_path, make_sealed_iteration)


def test_a_dealer_cut_off_while_it_enrols_is_waited_for(tmp_path, small_keys, monkeypatch):
    assert run_schedule(3640, tmp_path / "net", monkeypatch) != "failed"


def test_a_dead_peers_last_words_do_not_lock_out_its_restart(tmp_path, monkeypatch):
    async def scenario(network):
        await network.submit()
        (old,) = [x for x in network.links if x.host.name == "peer-2"]
        network.kill("peer-2", quietly=True)
        old.other.inbox.append((trio.current_time() + 0.5, frames.pack(Heartbeat())))
        old.other.stir()
        network.start("peer-2")
        await trio.sleep(20)
        return await network.submit()

    assert simulate(plan_for(dominant(3)), tmp_path / "net", monkeypatch, scenario)["converged"]


@pytest.mark.long
@pytest.mark.parametrize("first", range(200, 5200, 100))
def test_many_more_schedules(tmp_path, small_keys, first):
    run_schedules(range(first, first + 100), tmp_path)
    run_schedules(range(first, first + 10), tmp_path / "sealed", make_sealed_job)


# Controls: each check of the suite catches the fault that it is there for.


def test_the_suite_sees_a_stream_used_twice(tmp_path, monkeypatch):
    monkeypatch.setattr(streams.EpochKey, "stream", lambda *_, **__: streams.Stream(bytes(32)))
    watcher = Streams(monkeypatch)
    simulate(plan_for(dominant(3, density=1)), tmp_path / "n", monkeypatch, lambda n: n.submit())
    with pytest.raises(AssertionError, match="used twice"):
        watcher.check()


def test_the_suite_sees_a_sum_opened_twice(tmp_path, monkeypatch):
    monkeypatch.setattr(AsyncSums, "may_take", lambda flow: all(flow._versions.values()))
    watcher, plan = (
        Openings(monkeypatch),
        plan_for(dominant(3, density=1), mode="async", scheme="none"),
    )
    with contextlib.suppress(JobError):
        simulate(plan, tmp_path / "n", monkeypatch, lambda n: n.submit(max_rounds=5))
    with pytest.raises(AssertionError, match="opened twice"):
        watcher.check()


def test_the_suite_sees_a_hang(tmp_path, monkeypatch):
    async def stuck(epoch, consents):
        await trio.sleep_forever()

    monkeypatch.setattr(Epoch, "run", stuck)
    monkeypatch.setattr("tests.support.simulation.PATIENCE", 30)
    with pytest.raises(trio.TooSlowError):
        simulate(plan_for(np.eye(1)), tmp_path / "n", monkeypatch, lambda n: n.submit())


def without_seal(record, registry, topology, absent, seal, *rest):
    return Epoch(record, registry, topology, absent, lambda: None, *rest)


@pytest.mark.parametrize("guards", ["both", "the peers'", "none"])
def test_a_sum_is_never_opened_over_a_second_set_of_senders(tmp_path, monkeypatch, guards):
    """Peer 5 and the bootstrap die as the sums are opened. No guards is the control."""
    if guards != "both":
        monkeypatch.setattr("bootstrap.job_run.Epoch", without_seal)
    if guards == "none":
        monkeypatch.setattr(Checkpoint, "for_epoch", lambda *_: Checkpoint())
    watcher = Openings(monkeypatch)

    async def scenario(network):
        def observe(source, target, message):
            if isinstance(message, Batch) and message.parcels[0][1] == "S5":
                network.observe = lambda *_: None
                network.kill("peer-5")
                network.kill("bootstrap")
                network.start("bootstrap")

        network.observe = observe
        return await network.submit()

    plan = sum_plan(1 - np.eye(5), np.ones((5, 1)), allow_missing=True, timeout=TIMEOUT)
    if guards == "none":
        assert simulate(plan, tmp_path / "n", monkeypatch, scenario)["left_out"] == [5]
        with pytest.raises(AssertionError, match="two sets of senders"):
            watcher.check()
    else:
        why = "peer 5 .*cannot be left out" if guards == "both" else "over other senders"
        with pytest.raises(JobError, match=why):
            simulate(plan, tmp_path / "n", monkeypatch, scenario)
        watcher.check()
