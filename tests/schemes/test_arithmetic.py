"""What makes short rounds quick: shares from seeds, and masks in stock."""

import itertools
from collections import defaultdict

import numpy as np
import pytest

from peer import run_in_memory
from peer.local import memory_network
from peer.net.mesh import Mesh
from peer.net.settings import Settings
from peer.schemes.arithmetic.seeds import Seeds
from peer.schemes.arithmetic.shares import ShareArithmetic
from peer.schemes.base import Terms
from tests.support.networks import solve_in_memory
from tests.support.reference import error, ring_system, textbook_jacobi
from tests.support.shares import integers, interpolate, looks_uniform, real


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
            total = await node.neighbour_sum(Terms(messages, (int(sizes[peer]), 1), np.ones(1)))
            assert total == pytest.approx(terms[around[peer], peer, : sizes[peer]].sum(axis=0))

    assert len(await memory_network.run_in_memory(around, Settings(scheme=scheme), work)) == 9


def test_no_mask_from_the_stock_is_used_twice(sent):
    async def job(node, _):
        for length in [1, 3, 40, 41, 1] * 20:
            await node.neighbour_sum(np.zeros(length), scale=1)

    run_in_memory(job, dict.fromkeys(range(1, 5)), scheme="mask")
    masks = [m for out in sent["masked", 1] for payload in out.values() for m in integers(payload)]
    assert len(set(masks)) == len(masks) > 5000 and looks_uniform(masks)
