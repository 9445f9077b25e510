"""The bootstrap as the relay of last resort."""

import contextlib
import itertools
import os
import socket

import numpy as np
import pytest
import trio
import trio.testing

import peer.daemon.enrolment
from bootstrap.carrier import Carrier
from peer.crypto import streams
from peer.crypto.streams import Seal
from peer.daemon.relay import LARGEST_BOX, Relay
from peer.errors import JobError, LinkError, ProtocolError, RefusedError
from peer.local.plan import peer_folder
from peer.net import frames, link
from peer.net.identity import Identity
from peer.net.link import Link
from peer.net.messages import AskBox, Fetch, Go, Gone, Heartbeat, Hello, Moved, Start
from peer.net.polling import Poller
from peer.net.round_messages import Batch, Relayed
from peer.net.settings import Settings
from peer.tasks import open_nursery
from tests.support.hospitals import MODEL, founded, hospitals  # noqa: F401
from tests.support.networks import Wiretap, loopback, plan_for
from tests.support.reference import direct, dominant, error
from tests.support.simulation import restart, results, simulate, walled

A = dominant(4, density=1)
HELLO = Hello(job="job", epoch=1)
KEYS = {name: name * 64 for name in "abc"}


def seen_by_the_bootstrap(network):
    messages = []
    network.observe = lambda *sent: messages.append(sent[2]) if "bootstrap" in sent[:2] else None
    return messages


@pytest.mark.parametrize("sealed", [True, False])
def test_it_cannot_read_what_it_carries(tmp_path, monkeypatch, sealed):
    """A seal that does nothing is the control."""
    payloads, unseal = [], Relay.unseal

    def watched(end, piece):
        if batch := unseal(end, piece):
            payloads.extend(parcel[4] for parcel in batch.parcels if len(parcel[4]) >= 16)
        return batch

    monkeypatch.setattr(Relay, "unseal", watched)
    for method in () if sealed else ("close", "open"):
        monkeypatch.setattr(Seal, method, lambda _, content: content)

    async def scenario(network):
        network.blocked, messages = walled, seen_by_the_bootstrap(network)
        await network.submit()
        return b"".join(map(frames.pack, messages))

    plan = plan_for(A, np.ones((4, 20)), rounds=2)
    seen = simulate(plan, tmp_path / "net", monkeypatch, scenario)
    assert len(payloads) > 50 and {payload[-16:] in seen for payload in payloads} == {not sealed}


def test_nor_put_a_key_of_its_own_between_a_pair(tmp_path, monkeypatch):
    def tamper(source, message):
        if not isinstance(message, Start):
            return message
        own = {"epoch_key": streams.EpochKey(message.job, message.epoch).public}
        contacts = {party: c.model_copy(update=own) for party, c in message.contacts.items()}
        return message.model_copy(update={"contacts": contacts})

    async def scenario(network):
        network.blocked, network.tamper, messages = walled, tamper, seen_by_the_bootstrap(network)
        with pytest.raises(JobError, match="a key that its owner has not signed"):
            await network.submit()
        assert not any(isinstance(message, Relayed) for message in messages)

    simulate(plan_for(A), tmp_path / "net", monkeypatch, scenario)


def test_sizes_do_not_count_the_values_that_a_pair_shares(tmp_path):
    """The messages before they are padded are the control."""

    def sizes(shared):
        matrix, plain, seal = (
            np.eye(12) + 0.01 * np.kron(1 - np.eye(3), np.diag(shared)),
            [],
            Relay.seal,
        )

        def noted(end, target, message):
            plain.append(len(frames.pack(message)))
            return seal(end, target, message)

        async def scenario(network):
            network.blocked, messages = walled, seen_by_the_bootstrap(network)
            await network.submit()
            return sorted(len(m.box) for m in messages if isinstance(m, Relayed)), sorted(plain)

        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(Relay, "seal", noted)
            plan = plan_for(matrix, peers=3, rounds=2)
            return simulate(plan, tmp_path / str(sum(shared)), patch, scenario)

    (few, few_plain), (many, many_plain) = sizes([1, 0, 0, 0]), sizes([1, 1, 1, 1])
    assert few and few == many and few_plain != many_plain


async def linking_up(network):
    """The seconds that it takes in one more job, and how many pairs are relayed."""
    times = {}
    network.observe = lambda _, __, message: times.setdefault(type(message), trio.current_time())
    report = await network.submit()
    assert report["epochs"] == 1 and error(results(network), direct(A)) < 1e-10
    return times[Go] - times[Start], report["relayed_links"]


@pytest.mark.parametrize("open_", ["no one", "peer-1", "peer-2", "peer-3", "peer-4"])
def test_only_the_first_job_waits_for_dials_that_fail(tmp_path, monkeypatch, open_):
    async def scenario(network):
        network.blocked = lambda _, called: called not in ("bootstrap", open_)
        (first, relayed), second, third = [await linking_up(network) for _ in range(3)]
        assert first >= 3 and relayed == (6 if open_ == "no one" else 3)
        assert second == third == (pytest.approx(0, abs=0.05), relayed)

    simulate(plan_for(A), tmp_path / "net", monkeypatch, scenario)


@pytest.mark.parametrize("opened", [["peer-2"], ["peer-1", "peer-2", "peer-3", "peer-4"]])
def test_a_port_that_is_opened_later_is_found(tmp_path, monkeypatch, opened):
    async def scenario(network):
        network.blocked = walled
        await linking_up(network)
        network.blocked = lambda _, called: called not in ("bootstrap", *opened)
        *_, last = [await linking_up(network) for _ in range(3)]
        assert last == (pytest.approx(0, abs=0.05), 3 if len(opened) == 1 else 0)

    simulate(plan_for(A), tmp_path / "net", monkeypatch, scenario)


@pytest.mark.parametrize("fault", ["reset", "swallow"])
@pytest.mark.parametrize("end", ["peer-2", "bootstrap"])
def test_a_lost_link_to_the_relay_costs_an_epoch(tmp_path, monkeypatch, fault, end):
    async def scenario(network):
        count = itertools.count()

        def observe(source, target, message):
            if isinstance(message, Relayed) and next(count) == 200:
                ends = [x for x in network.links if "peer-2" in (x.host.name, x.other.host.name)]
                getattr([x for x in ends if x.host.name == end][-1], fault)()

        network.blocked, network.observe = walled, observe
        assert (await network.submit())["epochs"] == 2
        assert error(results(network), direct(A)) < 1e-10

    simulate(plan_for(A, timeout=10), tmp_path / "net", monkeypatch, scenario)


def test_a_path_that_loses_all_but_the_handshake_is_left_for_a_relay(tmp_path, monkeypatch):
    async def scenario(network):
        def observe(source, target, message):
            if isinstance(message, Batch) and (source, target) == ("peer-1", "peer-2"):
                for end in network.links:
                    end.cut |= (end.host.name, end.other.host.name) == (source, target)

        network.observe = observe
        reports = [await network.submit() for _ in range(2)]
        assert [(r["epochs"], r["relayed_links"]) for r in reports] == [(3, 1), (1, 1)]
        assert error(results(network), direct(A)) < 1e-10

    simulate(plan_for(A, timeout=10), tmp_path / "net", monkeypatch, scenario)


def test_a_study_waits_while_a_member_can_open_no_new_link(hospitals):  # noqa: F811
    """As under a proxy that is told to stop, and serves its old connections for a while."""

    async def scenario(network):
        network.refused = lambda caller, called: caller == "peer-2" or walled(caller, called)
        job, messages = await network.study({"main": MODEL}), seen_by_the_bootstrap(network)
        await network.approve(job)
        await trio.sleep(150)
        assert ((status := await network.status(job)).state, status.away) == ("waiting", (2,))
        assert "nothing answers" in network.story(2, job).latest.reason
        assert b"nothing answers" not in b"".join(map(frames.pack, messages))
        network.refused = walled
        assert (await network.fetch(job)).each["main"].result

    hospitals(scenario)


@pytest.mark.parametrize("fault", [None, "altered", "misaddressed"])
def test_paillier_keys_come_through_it_in_a_box(tmp_path, monkeypatch, small_keys, fault):
    boxes = []

    def tamper(source, message):
        if not (isinstance(message, Fetch) and (boxed := message.boxed)):
            return message
        boxes.append(boxed)
        wrong = boxed.model_copy(update={"box": bytes([boxed.box[0] ^ 1]) + boxed.box[1:]})
        choice = {None: boxed, "altered": wrong, "misaddressed": boxes[0]}
        return message.model_copy(update={"boxed": choice[fault]})

    async def scenario(network):
        network.blocked, network.tamper, messages = walled, tamper, seen_by_the_bootstrap(network)
        if fault:
            with pytest.raises(JobError, match="keys were altered on their way"):
                await network.submit()
            return
        assert (await network.submit())["keys_dealt"] and len(boxes) == 3
        assert error(results(network), direct(matrix)) < 1e-10
        seen = b"".join(map(frames.pack, messages))
        keyset = next(message.keyset for message in messages if message.kind == "deal")
        bundles = [peer_folder(network.folder, peer).keys(keyset) for peer in (1, 2, 3, 4)]
        shares = [key.share.encode() for bundle in bundles for key in bundle.keys if key.share]
        assert shares and not any(share in seen for share in shares)
        assert all(share in b"".join(map(frames.pack, bundles)) for share in shares)
        restart(network, "peer-1")
        assert not (await network.submit())["keys_dealt"]

    matrix = np.eye(4) + 0.001 * (1 - np.eye(4))
    plan = plan_for(matrix, processes=3, scheme="paillier", key_bits=512, threshold=2)
    simulate(plan, tmp_path / "net", monkeypatch, scenario)


@pytest.mark.parametrize("kind", [AskBox, Fetch])
def test_it_cannot_pose_as_the_peer_or_the_dealer(tmp_path, monkeypatch, small_keys, kind):
    def tamper(source, message):
        if not isinstance(message, kind):
            return message
        key = streams.EpochKey(message.job, message.epoch).public
        own = Identity().contact("nowhere:0", message.job, message.epoch, key)
        if kind is AskBox:
            return message.model_copy(update={"contact": own})
        boxed = message.boxed and message.boxed.model_copy(update={"sender": own})
        return message.model_copy(update={"boxed": boxed})

    async def scenario(network):
        network.blocked, network.tamper = walled, tamper
        why = (
            "no keys for the party" if kind is AskBox else "not dealt by the dealer that it trusts"
        )
        with pytest.raises(JobError, match=why):
            await network.submit()
        assert not [*network.folder.glob("peer-*/keys/*")]

    simulate(plan_for(A, scheme="paillier", key_bits=512), tmp_path / "n", monkeypatch, scenario)


async def test_a_worn_link_to_it_is_replaced(tmp_path, monkeypatch):
    dial, wire = peer.daemon.enrolment.dial, Wiretap(monkeypatch)

    async def only_the_bootstrap(address, *rest):
        if address != network.service.address:
            raise LinkError("nothing answers")
        return await dial(address, *rest)

    monkeypatch.setattr(peer.daemon.enrolment, "dial", only_the_bootstrap)
    monkeypatch.setattr(Settings, "beat", 0.02)
    monkeypatch.setattr(link, "WORN_BYTES", 200_000)
    matrix, rhs = dominant(3, density=1), np.random.default_rng(0).normal(size=(3, 2000))
    async with loopback(plan_for(matrix, rhs, rounds=60, start="zero"), tmp_path / "n") as network:
        report = await network.submit()
        assert report["epochs"] == 1 and error(network.solution(), direct(matrix, rhs)) < 1e-10
        assert report["relayed_links"] == 3 and len(wire.of_kind(Moved)) >= 6


class Ends:
    """Parties by hand, on TLS over sockets."""

    def __init__(self, folder, nursery):
        self.credentials, self.nursery, self.far, self.near = folder.credentials(), nursery, {}, {}
        self.carrier = Carrier({KEYS["a"]: [KEYS["b"]], KEYS["b"]: [KEYS["a"]]}, Settings())
        self.refusals = []

    async def attach(self, name):
        ours, theirs = socket.socketpair()
        near = Link(ours, self.credentials.context(server=False), server=False)
        far = Link(theirs, self.credentials.context(server=True), server=True)
        self.near[name], self.far[name] = near, far
        self.nursery.start_soon(self._serve, name, far)
        await near.handshake()
        await trio.testing.wait_all_tasks_blocked()
        return near

    async def _serve(self, name, far):
        with contextlib.closing(far):
            await far.handshake()
            try:
                await self.carrier.answer(KEYS[name], far, HELLO, Poller())
            except (RefusedError, ProtocolError) as refusal:
                self.refusals.append(str(refusal))


@contextlib.asynccontextmanager
async def by_hand(tmp_path):
    async with loopback(plan_for(np.eye(1)), tmp_path / "net") as network:
        await network.submit()
    async with open_nursery() as nursery:
        ends = Ends(peer_folder(tmp_path / "net", 1), nursery)
        with trio.fail_after(120):
            yield ends
        nursery.cancel_scope.cancel()
    for near in ends.near.values():
        near.close()


async def next_news(near):
    while isinstance(message := await near.receive(), Heartbeat | Hello):
        pass
    return message


@pytest.mark.parametrize("bounded", [True, False])
async def test_a_slow_member_costs_it_no_memory(tmp_path, monkeypatch, bounded):
    """Not looking whether the receiver is behind is the control."""
    if not bounded:
        monkeypatch.setattr("peer.net.line.Line.behind", False)
    boxes = [os.urandom(LARGEST_BOX) for _ in range(64)]
    async with by_hand(tmp_path) as ends:
        sender = await ends.attach("a")
        for box in boxes:
            sender.send(Relayed(KEYS["a"], KEYS["b"], box))
        await trio.testing.wait_all_tasks_blocked(0.1)
        assert sender.behind  # its receiver has yet to come
        receiver = await ends.attach("b")
        await trio.testing.wait_all_tasks_blocked(0.1)
        # What it has taken on includes what the system's sockets hold.
        assert (ends.carrier.bytes_carried <= 4 * LARGEST_BOX) == sender.behind == bounded
        assert [(await next_news(receiver)).box for _ in boxes] == boxes


@pytest.mark.parametrize(
    ("piece", "why"),
    [
        (Relayed(KEYS["b"], KEYS["a"], b"forged"), "not the bootstrap's to relay"),
        (Relayed(KEYS["a"], KEYS["c"], b"astray"), "not the bootstrap's to relay"),
        (Relayed(KEYS["a"], KEYS["b"], bytes(2**20)), "over the limit"),
        (Go(job="job", epoch=1, relays={}, chain=bytes(32)), "out of turn"),
    ],
    ids=["forged", "astray", "long", "other"],
)
async def test_it_carries_nothing_else(tmp_path, piece, why):
    async with by_hand(tmp_path) as ends:
        sender, receiver, _ = [await ends.attach(name) for name in "abc"]
        assert ends.refusals == ["it has nothing to relay for this key now"]
        sender.send(piece)
        gone = await next_news(receiver)
        assert isinstance(gone, Gone) and gone.party == KEYS["a"] and why in gone.how
