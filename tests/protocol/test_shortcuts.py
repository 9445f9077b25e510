"""What makes short rounds quick: shares from seeds, masks in stock, and the overlapped barrier."""

import itertools
from collections import defaultdict

import numpy as np
import pytest

from peer import JobError, run_in_memory
from peer.cluster import in_memory
from peer.daemon.node import PeerNode
from peer.daemon.progress import PeerProgress
from peer.net.mesh import Mesh
from peer.net.settings import Settings
from peer.schemes.arithmetic.seeds import Seeds
from peer.schemes.arithmetic.shares import ShareArithmetic
from tests.support.networks import plan_for, solve_in_memory
from tests.support.reference import error, ring_system, textbook_jacobi
from tests.support.shares import integers, interpolate, looks_uniform, real
from tests.support.simulation import simulate
from tests.support.straggler import slow_down


@pytest.fixture
def sent(monkeypatch):
    """By label and sender, what went out in each exchange."""
    record, exchange = defaultdict(list), Mesh.exchange

    async def recorded(mesh, peer, label, outgoing, *rest):
        record[label, peer].append(dict(outgoing))
        return await exchange(mesh, peer, label, outgoing, *rest)

    monkeypatch.setattr(Mesh, "exchange", recorded)
    return record


def test_seeds_halve_the_frames_of_shares_on_a_ring(sent):
    matrix, rhs = ring_system(16, reach=3, weight=0.5), np.arange(16.0)[:, None]
    x, _ = solve_in_memory(matrix, rhs, rounds=20)
    assert error(x, textbook_jacobi(matrix, rhs, 20)) < 1e-14
    assert len(sent["seed", 8][0].keys() - {8}) == 12
    assert {frozenset(shares) for shares in sent["S3", 8]} == {frozenset({4, 6, 7, 8, 9, 10, 12})}


@pytest.mark.parametrize("threshold", [3, 2])
def test_seeded_shares_hide_a_message_like_any_others(monkeypatch, threshold):
    held, exchange, draw = defaultdict(list), Mesh.exchange, Seeds.draw
    ends, prepare = {}, ShareArithmetic.prepare

    async def prepared(arithmetic):
        await prepare(arithmetic)
        ends[arithmetic._from_senders] = arithmetic._context.slice.peer

    async def tapped(mesh, peer, label, *rest):
        got = await exchange(mesh, peer, label, *rest)
        if label == "S3" and 2 in got:
            held[peer - 1] += integers(got[2])
        return got

    def drawn(seeds, *rest):
        got = draw(seeds, *rest)
        if seeds in ends and 2 in got:
            held[ends[seeds] - 1] += integers(got[2])
            seeded.add(ends[seeds] - 1)
        return got

    async def job(node, _):
        for _ in range(300):
            await node.neighbour_sum(0.125, scale=1)

    seeded = set()
    monkeypatch.setattr(ShareArithmetic, "prepare", prepared)
    monkeypatch.setattr(Mesh, "exchange", tapped)
    monkeypatch.setattr(Seeds, "draw", drawn)
    star = [(1, leaf) for leaf in range(2, 7)]
    run_in_memory(job, dict.fromkeys(range(1, 7)), edges=star, threshold=threshold)
    assert len(seeded) == threshold - 1 and held.keys() == {1, 2, 3, 4, 5}
    for points in itertools.combinations(held, threshold):
        assert real(interpolate({p: held[p] for p in points})) == pytest.approx(0.125, abs=1e-15)
    for pair in itertools.combinations(held, 2):  # the threshold of 2 is the control
        assert looks_uniform(interpolate({p: held[p] for p in pair})) == (threshold == 3)


@pytest.mark.parametrize("scheme", ["shamir", "mask"])
async def test_lengths_may_differ_by_receiver_and_round(scheme):
    rng = np.random.default_rng(0)
    around = {p: sorted((p - 1 + k) % 9 + 1 for k in (-2, -1, 1, 2)) for p in range(1, 10)}
    lengths = rng.choice([0, 1, 1, 2, 7, 16, 17, 40, 41, 90], (40, 10))
    values = rng.normal(size=(40, 10, 10, 90, 1))

    async def work(peer, node):
        for sizes, terms in zip(lengths, values, strict=True):
            messages = {r: terms[peer, r, : sizes[r]] for r in node.neighbours}
            total = await node.neighbour_sum(messages, (int(sizes[peer]), 1), np.ones(1))
            assert total == pytest.approx(terms[around[peer], peer, : sizes[peer]].sum(axis=0))

    assert len(await in_memory.run_in_memory(around, Settings(scheme=scheme), work)) == 9


def test_no_mask_from_the_stock_is_used_twice(sent):
    async def job(node, _):
        for length in [1, 3, 40, 41, 1] * 20:
            await node.neighbour_sum(np.zeros(length), scale=1)

    run_in_memory(job, dict.fromkeys(range(1, 5)), scheme="mask")
    masks = [m for out in sent["masked", 1] for payload in out.values() for m in integers(payload)]
    assert len(set(masks)) == len(masks) > 5000 and looks_uniform(masks)


def test_a_steady_round_overlaps_its_barrier_and_changes_no_answer(monkeypatch):
    calls = []
    for name in ("neighbour_sum", "poll", "total_of"):
        method = getattr(PeerNode, name)

        def noted(node, *arguments, name=name, method=method):
            calls.extend(name[0] * (node.id == 1))
            return method(node, *arguments)

        monkeypatch.setattr(PeerNode, name, noted)
    matrix, rhs = ring_system(6, reach=1, weight=0.5), np.arange(6.0)[:, None]
    x, _ = solve_in_memory(matrix, rhs, rounds=7)
    assert "".join(calls) == "npt" * 4 + "n" + "pnt" * 2 + "pt"
    assert error(x, textbook_jacobi(matrix, rhs, 7)) < 1e-14
    x, facts = solve_in_memory(matrix, rhs, start="zero", tol=1e-3)
    assert error(x, textbook_jacobi(matrix, rhs, facts["rounds"])) < 1e-14


@pytest.mark.parametrize("weight", [0.1, 0.5, 0.95])
def test_skipped_barriers_change_neither_the_answer_nor_the_last_round(monkeypatch, weight):
    matrix, rhs = ring_system(4, reach=1, weight=weight), np.arange(4.0)[:, None]
    checked, progress = [], PeerProgress.report
    monkeypatch.setattr(
        PeerProgress, "report", lambda n, *at: (checked.append(at[0]), progress(n, *at))
    )
    x, facts = solve_in_memory(matrix, rhs, start="zero", scheme="none")
    assert error(x, textbook_jacobi(matrix, rhs, facts["rounds"])) < 1e-14
    assert len(set(checked)) < 25 + facts["rounds"] / 3
    monkeypatch.setattr("peer.methods.stopping._MOST_UNCHECKED", 0)
    # A global sum is dithered in its last place.
    facts["residual"] = pytest.approx(facts["residual"], rel=1e-14, abs=0)
    assert solve_in_memory(matrix, rhs, start="zero", scheme="none")[1] == facts


@pytest.mark.parametrize("rounds", [11, 12, 19, 41])
def test_skipped_barriers_keep_to_a_number_of_rounds(rounds):
    matrix, rhs = ring_system(4, reach=1, weight=0.9), np.arange(4.0)[:, None]
    x, _ = solve_in_memory(matrix, rhs, rounds=rounds)
    assert error(x, textbook_jacobi(matrix, rhs, rounds)) < 1e-14
    with pytest.raises(JobError, match=f"has not converged in {rounds} rounds"):
        solve_in_memory(matrix, rhs, max_rounds=rounds)


@pytest.mark.parametrize("start", ["zero", "masked"])
def test_auto_survives_a_divergence_that_shows_late(start):
    """From zero, b takes a dozen steady rounds to reach the unstable pair at the chain's end."""
    matrix, rhs = np.eye(13) - 0.8 * np.eye(13, k=-1), np.eye(13, 1)
    matrix[-1, -2], matrix[-2, -1] = -30_000, 20_000
    x, facts = solve_in_memory(matrix, rhs, method="auto", start=start)
    assert "Jacobi diverges" in facts["method_reason"]
    assert error(x, np.linalg.solve(matrix, rhs)) < 1e-12


def test_the_history_times_each_round_at_its_own_barrier(tmp_path, monkeypatch):
    slow_down(monkeypatch.setattr, lambda _: 1)
    plan = plan_for(ring_system(3, reach=1, weight=0.9), rounds=30)
    report = simulate(plan, tmp_path / "net", monkeypatch, lambda network: network.submit())
    rounds, seconds, _ = np.transpose(report["history"])
    assert rounds[-1] == 30 and np.diff(seconds) == pytest.approx(np.diff(rounds), abs=0.1)
