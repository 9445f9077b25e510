"""What makes long rounds quick: shares that both ends draw, and masks outside the field."""

import itertools
from collections import defaultdict

import numpy as np
import pytest

from peer.crypto import planes
from peer.crypto.streams import Stream
from peer.daemon.party_streams import PartyStreams
from peer.errors import JobError, ProtocolError, RangeError
from peer.local.memory_network import run_in_memory
from peer.net.mesh import Mesh
from peer.net.settings import Settings
from peer.schemes.arithmetic.drawn_shares import DrawnShares
from peer.schemes.base import Terms
from tests.support.shares import integers, interpolate, looks_uniform, real

LONG = 1024
STAR = {1: [2, 3, 4, 5, 6]} | {leaf: [1] for leaf in range(2, 7)}


def ring(peers, reach):
    steps = [k for k in range(-reach, reach + 1) if k]
    return {p: sorted((p - 1 + k) % peers + 1 for k in steps) for p in range(1, peers + 1)}


async def constant_sums(topology, rounds=1, value=0.125, length=LONG, hosts=None, **settings):
    async def work(_, node):
        messages = dict.fromkeys(node.neighbours, np.full((length, 1), value))
        for _ in range(rounds):
            total = await node.neighbour_sum(Terms(messages, (length, 1), np.ones(1)))
            assert np.abs(total - value * len(node.neighbours)).max() < 1e-15

    await run_in_memory(topology, Settings(**settings), work, hosts=hosts)


@pytest.fixture
def sent(monkeypatch):
    """By label, (sender, addressee, payload) for all that went from one peer to another."""
    record, exchange = defaultdict(list), Mesh.exchange

    async def recorded(mesh, peer, label, outgoing, *rest):
        record[label] += [(peer, to, payload) for to, payload in outgoing.items() if to != peer]
        return await exchange(mesh, peer, label, outgoing, *rest)

    monkeypatch.setattr(Mesh, "exchange", recorded)
    return record


@pytest.fixture
def drawn(monkeypatch):
    """By receiver, sender, helper and round, the shares that helpers drew."""
    record, draw = {}, DrawnShares.draw

    def recorded(shares, receiver, sender, helper, round_, length):
        share = draw(shares, receiver, sender, helper, round_, length)
        if shares._peer == helper:
            record[receiver, sender, helper, round_] = integers(share)
        return share

    monkeypatch.setattr(DrawnShares, "draw", recorded)
    return record


@pytest.mark.parametrize(
    ("settings", "hosts"),
    [
        ({"scheme": "mask"}, None),
        ({"scheme": "mask"}, 2),
        ({}, None),
        ({}, 2),
        ({}, 1),
        ({"committee": 3}, None),
        ({"thresholds": {1: 2, 2: 4, 3: 1}}, None),
    ],
)
async def test_long_and_short_messages_may_mix_by_receiver_and_round(settings, hosts):
    rng, around = np.random.default_rng(0), ring(7, 2)
    lengths = rng.choice([0, 1, 1, 16, 41, LONG - 1, LONG, LONG, planes.RUN + 1], (8, 8))
    lengths[0], lengths[1], lengths[1, 3], lengths[2, 5] = LONG, 1, LONG, 2 * planes.RUN
    values = rng.normal(size=(8, 2 * planes.RUN, 1)) * 10.0 ** rng.integers(-9, 9, (1, 16384, 1))

    async def work(peer, node):
        for sizes in lengths:
            messages = {r: r * values[peer, : sizes[r]] for r in node.neighbours}
            terms = Terms(messages, (int(sizes[peer]), 1), np.full(1, 0.25))
            total = await node.neighbour_sum(terms)
            terms = peer * values[around[peer], : sizes[peer]]
            slack = 1e-15 * np.abs(terms).sum(axis=0) + 2.0**-64
            assert (np.abs(total - terms.sum(axis=0)) <= slack).all()

    placed = hosts and {peer: peer % hosts for peer in around}
    assert len(await run_in_memory(around, Settings(**settings), work, hosts=placed)) == 7


async def test_a_round_of_shares_has_eight_times_the_bytes_of_a_plain_one(sent):
    await constant_sums(ring(8, 3))
    await constant_sums(ring(8, 3), scheme="none")
    size = {label: sum(len(payload) for *_, payload in parcels) for label, parcels in sent.items()}
    assert size["S3"] + size["S5"] == 8 * size["term"] == 8 * 48 * 8 * LONG


@pytest.mark.parametrize("sender", [2, 3, 6])
@pytest.mark.parametrize("threshold", [3, 2])
async def test_drawn_shares_hide_a_message_like_any_others(sent, drawn, threshold, sender):
    await constant_sums(STAR, threshold=threshold)
    held = {h - 1: share for (r, s, h, _), share in drawn.items() if (r, s) == (1, sender)}
    assert len(held) == threshold - 1
    for by, to, payload in sent["S3"]:
        if by == sender and to != 1:
            assert bool(payload) == (to - 1 not in held)
            held.setdefault(to - 1, integers(payload))
    assert len(held) == 4
    for points in itertools.combinations(held, threshold):
        assert real(interpolate({p: held[p] for p in points})) == pytest.approx(0.125, abs=1e-15)
    for pair in itertools.combinations(held, 2):  # the threshold of 2 is the control
        assert looks_uniform(interpolate({p: held[p] for p in pair})) == (threshold == 3)


@pytest.mark.parametrize("bound", [True, False])
async def test_peers_in_one_process_never_draw_the_same_share(monkeypatch, drawn, bound):
    def by_processes_alone(streams, purpose, peer, other, *ids):
        other_key = streams.epoch_keys[streams.proposal.party_of[other]]
        return streams.key.stream(other_key, purpose, end=(peer, *ids))

    if not bound:  # the control
        monkeypatch.setattr(PartyStreams, "between", by_processes_alone)
    await constant_sums(ring(8, 3), rounds=2, hosts={peer: peer % 4 for peer in range(1, 9)})
    values = [value for share in drawn.values() for value in share]
    assert len(drawn) == 2 * 8 * 6 * 2
    assert (len(set(values)) == len(values)) == bound


@pytest.mark.parametrize("masked", [True, False])
async def test_long_masked_messages_are_uniform_and_never_alike(monkeypatch, sent, masked):
    if not masked:  # the control
        monkeypatch.setattr(Stream, "reader", lambda *_: bytes)
    await constant_sums(ring(4, 1), rounds=2, value=0.0, length=planes.RUN + 9, scheme="mask")
    long = [payload for by, _, payload in sent["masked"] if by == 1 and len(payload) > 16]
    values = [value for payload in long for value in integers(payload)]
    assert len(long) == 4
    assert (len(set(values)) == len(values)) == looks_uniform(values[::16]) == masked


def tamper(monkeypatch, label, change):
    exchange = Mesh.exchange

    async def tampered(mesh, peer, sent_label, outgoing, *rest):
        if (peer, sent_label) == (2, label):
            outgoing = {
                to: change(data) if len(data) != 16 else data for to, data in outgoing.items()
            }
        return await exchange(mesh, peer, sent_label, outgoing, *rest)

    monkeypatch.setattr(Mesh, "exchange", tampered)


@pytest.mark.parametrize("label", ["S3", "S5"])
async def test_a_wrong_long_share_or_total_is_noticed(monkeypatch, label):
    tamper(monkeypatch, label, lambda payload: payload and payload[:-16] + bytes(16))
    with pytest.raises(JobError, match="do not agree"):
        await constant_sums(ring(5, 2))


@pytest.mark.parametrize(
    ("scheme", "label"), [("shamir", "S3"), ("shamir", "S5"), ("mask", "masked")]
)
async def test_a_long_payload_of_the_wrong_size_names_its_sender(monkeypatch, scheme, label):
    tamper(monkeypatch, label, lambda payload: payload + bytes(16))
    with pytest.raises(ProtocolError, match="peer 2 sent a message of the wrong size"):
        await constant_sums(STAR, scheme=scheme)


@pytest.mark.parametrize("scheme", ["shamir", "mask"])
@pytest.mark.parametrize("value", [2.0**61, np.nan])
async def test_a_long_message_that_could_overflow_is_refused(scheme, value):
    with pytest.raises(RangeError, match="overflow"):
        await constant_sums(ring(4, 1), value=value, scheme=scheme)
