"""Sealed computation: its answers against NumPy's, and what its members can see."""

from collections import defaultdict

import numpy as np
import pytest
import scipy.stats
import trio

from peer.crypto.residues import Ring
from peer.errors import JobError, ProtocolError
from peer.jobs.outlines import link_around
from peer.local.memory_network import run_in_memory
from peer.net.mesh import Mesh
from peer.net.settings import Settings
from peer.sealed import protocols
from peer.sealed.channels import Channels
from peer.sealed.protocols import Protocols
from peer.sealed.seats import committee_of_network
from peer.sealed.spans import EXACT, MODULAR, SNUG, Room

RNG = np.random.default_rng(0)
ROOM, RING = Room(2.0**100, exact=True), Ring.holding(101)


def run(work, peers=5, hubs=None, hosts=None, **settings):
    topology = link_around(hubs or range(1, peers + 1), peers)

    async def main():
        return await run_in_memory(topology, Settings(**settings), work, hosts=hosts)

    return trio.run(main)


class Traffic:
    def __init__(self, patch):
        self.got, self.largest = defaultdict(dict), 0
        file, file_post = Mesh.file_parcel, Mesh.file_post

        def filed(mesh, parcel):
            _, label, sender, receiver, payload = parcel
            self.note(label, sender, receiver, payload)
            file(mesh, parcel)

        def posted(mesh, post):
            self.note(post[1], post[2], post[3], post[6])
            file_post(mesh, post)

        patch.setattr(Mesh, "file_parcel", filed)
        patch.setattr(Mesh, "file_post", posted)

    def note(self, label, sender, receiver, payload):
        self.got[label, sender][receiver] = payload
        self.largest = max(self.largest, len(payload))

    def residues(self, label, sender, receiver, ring=RING):
        return np.frombuffer(self.got[label, sender][receiver], "<i4").reshape(len(ring), -1)

    def interpolated(self, sender, members, fraction):
        """What those members make of the shares that they were sent. Member k is at point k."""
        total = 0
        for x in members:
            weight = 1
            for other in set(members) - {x}:
                weight = weight * other * pow(other - x, -1, RING.modulus)
            total += RING.multiply(self.residues("share", sender, x), RING.from_integers([weight]))
        return RING.decode(RING.reduce(total), fraction)


async def constant(node, values, room):
    return (await node.committee.total(0, 1, 1, room)).constant(values)


def looks_uniform(residues, ring=RING):
    spread = residues / np.array(ring.primes)[:, None] + 0.5
    return scipy.stats.kstest(spread.ravel(), "uniform").pvalue > 1e-9


@pytest.mark.parametrize(
    ("network", "threshold"),
    [
        ({"peers": 3}, 2),
        ({"peers": 4, "threshold": 1}, 2),
        ({"peers": 8}, 3),
        ({"peers": 9, "threshold": 5}, 5),
        ({"peers": 7, "hubs": [2, 4, 7]}, 2),
        ({"peers": 7, "hosts": {1: 1, 2: 1, 3: 1, 4: 2, 5: 2, 6: 3, 7: 3}}, 2),
    ],
)
@pytest.mark.parametrize("chunk", [2**20, 100])
def test_each_peer_gets_its_rows_of_a_product(monkeypatch, network, threshold, chunk):
    monkeypatch.setattr(protocols, "CHUNK", chunk)
    traffic = Traffic(monkeypatch)
    rows = {peer: RNG.normal(size=(peer % 4, 6)) for peer in range(1, network["peers"] + 1)}

    async def work(peer, node):
        assert node.seats.threshold == threshold
        stack = await node.committee.stack(len(rows[peer]))
        z = await node.committee.rows(stack, rows[peer], 10)
        sums = await node.committee.total(rows[peer].sum(axis=0), 30)
        result = await (await (z @ z.T) @ z) - await (z * sums) * 0.75
        return await node.committee.open_rows(result + 1, stack)

    found, z = run(work, **network), np.vstack(list(rows.values()))
    assert [*map(len, found.values())] == [*map(len, rows.values())]
    expected = z @ z.T @ z - 0.75 * z * z.sum(axis=0) + 1
    assert np.abs(np.vstack(list(found.values())) - expected).max() < 1e-9
    assert traffic.largest <= 2 * 4 * chunk


def test_a_gram_matrix_is_exact_and_zeros_are_found():
    rows = {peer: RNG.integers(-(2**45), 2**45, (30, 3)) for peer in range(1, 6)}
    whole = np.vstack(list(rows.values())).astype(object)
    guess = whole.T @ whole + np.array([[0, 1, 0], [0, 0, 0], [-1, 0, 0]], object)

    async def work(peer, node):
        committee, blocks = node.committee, iter(np.split(rows[peer].astype(float), 3))
        gram = await committee.gram(blocks, (3, 3), 2**96, 1)
        return await committee.is_zero(gram - await committee.total(guess * (peer == 2), 2**99, 1))

    for found in run(work).values():
        assert (found == (guess == whole.T @ whole)).all()


def test_noise_has_its_size_and_reaches_the_last_bit(monkeypatch):
    opened = []
    monkeypatch.setattr(
        Ring, "decode", lambda *given, decode=Ring.decode: opened.append(given[1]) or decode(*given)
    )

    async def work(peer, node):
        ones = await node.committee.total(np.full(20_000, peer == 1), 1, 2.0**-90, ROOM)
        return await node.committee.open_to_all(ones.noisy(0.02))

    found = run(work)
    assert all((seen == found[1]).all() for seen in found.values())
    assert found[1].mean() == pytest.approx(1, abs=1e-3)
    assert found[1].std() == pytest.approx(0.02, rel=0.05)
    assert 0.45 < (RING.digits(opened[0])[0] % 2).mean() < 0.55


def test_fewer_than_t_members_see_only_uniform_shares(monkeypatch):
    traffic, secret = Traffic(monkeypatch), np.full((1, 3000), 4.5)

    async def work(peer, node):
        await node.committee.rows(await node.committee.stack(1), secret, 5, 2.0**-10, ROOM)

    run(work, peers=6)
    assert looks_uniform(traffic.residues("share", 6, 1))
    assert looks_uniform(
        RING.reduce(2 * traffic.residues("share", 6, 1) - traffic.residues("share", 6, 2))
    )
    assert (traffic.interpolated(6, [1, 2, 5], 10) == 4.5).all()  # the control: T of them


@pytest.mark.parametrize("masked", [True, False])
def test_the_whole_committee_gets_a_total_and_no_term(monkeypatch, masked):
    """Peers 6 and 7 share a process. With no masks, the control, each term shows."""
    traffic = Traffic(monkeypatch)
    if not masked:
        monkeypatch.setattr(Protocols, "zero", lambda _, length, network: RING.zeros((length,)))

    async def work(peer, node):
        await node.committee.total(np.full(50, peer), 7, 2.0**-10, ROOM)

    run(work, peers=7, hosts={peer: min(peer, 6) for peer in range(1, 8)})
    for peer in (4, 6, 7):
        assert (traffic.interpolated(peer, [1, 2, 3, 4, 5], 10) == peer).any() != masked


@pytest.mark.parametrize("masked", [True, False])
def test_an_opening_shows_nothing_of_the_polynomial(monkeypatch, masked):
    """A constant's shares all equal it, so with no masks, the control, they show."""
    traffic = Traffic(monkeypatch)
    if not masked:
        monkeypatch.setattr(Protocols, "zero", lambda _, length, network: RING.zeros((length,)))

    async def work(peer, node):
        await node.committee.open_to_all(await constant(node, np.full(3000, 2.0**70), ROOM))

    run(work, peers=6)
    assert looks_uniform(traffic.residues("open", 1, 6)) == masked


@pytest.mark.parametrize("masked", [True, False])
def test_a_truncation_opens_only_a_masked_value(monkeypatch, masked):
    if not masked:
        monkeypatch.setattr(protocols, "random_digits", lambda shape, *_: np.zeros((1, *shape)))
    seen = []
    monkeypatch.setattr(
        Ring, "digits", lambda *given, digits=Ring.digits: seen.append(digits(*given)) or seen[-1]
    )
    values = RNG.uniform(-1, 1, (1, 2000))

    async def work(peer, node):
        await (await node.committee.total(values * (peer == 1), 1, 2.0**-97)).rounded(2.0**-20)

    run(work, peers=3)
    opened = sum(digit * 2.0 ** (21 * k) for k, digit in enumerate(seen[0]))
    assert (abs(np.corrcoef(opened, values[0])[0, 1]) < 0.2) == masked


@pytest.mark.parametrize(("peers", "largest"), [(3, 1), (5, 21), (3, 2**40)])
def test_a_comparison_is_exact(peers, largest):
    values = np.clip([[*range(-21, 22), -largest, largest, 1 - largest]], -largest, largest)

    async def work(peer, node):
        total = await node.committee.total(values * (peer == 1), largest, 1, SNUG)
        return await node.committee.open_to_all(await (total.assuming(largest) < 0))

    assert all((found == (values < 0)).all() for found in run(work, peers).values())


@pytest.mark.parametrize(("peers", "fraction"), [(3, 0), (5, 20), (3, 100)])
def test_rounding_down_is_exact(peers, fraction):
    values = np.array([[0, 1, -1, 7, -(2**30)]]) + np.array([[0], [0.5], [2**-20], [-(2**-20)]])
    values = values if fraction else values.round()

    async def work(peer, node):
        total = await node.committee.total(values * (peer == 1), 2**31, 2.0**-fraction)
        product = await (total * total.constant(1))
        return [await node.committee.open_to_all(await a.floor()) for a in (total, product)]

    assert all((found == np.floor(values)).all() for found in run(work, peers).values())


@pytest.mark.parametrize("masked", [True, False])
def test_a_comparison_opens_only_a_masked_value(monkeypatch, masked):
    opened, digits = [], Ring.digits
    monkeypatch.setattr(Ring, "digits", lambda *given: opened.append(digits(*given)) or opened[-1])

    async def no_bits(steps, length):
        return steps.ring.zeros((length,))

    if not masked:
        monkeypatch.setattr(Protocols, "random_bits", no_bits)

    async def work(peer, node):
        await (await node.committee.total(np.ones(4000), 2, 1) < 0)

    run(work, 3)
    low, high = opened[0][0].astype(int) % 8, opened[0][1].astype(int) % 8
    assert np.bincount(high).min() > 350 and (np.bincount(low, minlength=8).min() > 350) == masked


@pytest.mark.parametrize("room", [None, MODULAR, "control"])
def test_a_test_for_zero_does_not_show_a_multiple_of_a_prime(monkeypatch, room):
    """The control blinds it modulo each prime, as if it were below them all."""
    opened, open_to_all = [], Protocols.open_to_all

    async def watched(steps, shares):
        opened.append(await open_to_all(steps, shares))
        return opened[-1]

    async def work(peer, node):
        own = np.array([0, 1, *RING.primes[:3]]) * (peer == 1)
        x = await node.committee.total(own, 2**21, 1, EXACT if room == "control" else room)
        x = x.assuming(1) if room == "control" else x
        return [await node.committee.is_zero(x), await node.committee.has_zero(x[:, None] * [1, 2])]

    monkeypatch.setattr(Protocols, "open_to_all", watched)
    assert (np.array([*run(work, 3).values()]) == [True, False, False, False, False]).all()
    assert any((residues[:, 1:] == 0).any() for residues in opened) == (room == "control")


def test_a_long_computation_leaves_no_other_peer_out_of_step():
    async def work(peer, node):
        x = await node.committee.total(0.1)
        if peer == 6:
            await trio.sleep(0.2)
        for _ in range(40):
            x = await (await (x * x.constant(0.5)) * 2).rounded()
        return (await node.committee.open_to_all(x)).item()

    assert list(run(work, peers=6).values()) == pytest.approx([0.6] * 6)


@pytest.mark.parametrize("fault", ["short", "garbled"])
def test_a_bad_message_ends_the_job(monkeypatch, fault):
    down = Channels.down

    async def spoilt(channels, label, payloads):
        if channels.peer == 2 and label == "open":
            payloads = {
                p: data[4:] if fault == "short" else data[::-1] for p, data in payloads.items()
            }
        return await down(channels, label, payloads)

    async def work(peer, node):
        await node.committee.open_to_all(await constant(node, np.ones((9, 9)), ROOM))

    monkeypatch.setattr(Channels, "down", spoilt)
    error, text = (ProtocolError, "peer 2 sent") if fault == "short" else (JobError, "faulty")
    with pytest.raises(error, match=text):
        run(work)


def test_a_committee_takes_three_parties_with_a_hub():
    apart, settings = {peer: peer for peer in range(1, 7)}, Settings()
    assert committee_of_network(link_around([1, 2], 6), apart, settings) is None
    assert committee_of_network(link_around([1, 2, 3], 6), apart | {2: 1}, settings) is None
    committee = committee_of_network(link_around([1, 2, 3, 6], 6), apart | {2: 1}, settings)
    assert committee.members == (1, 3, 6)
