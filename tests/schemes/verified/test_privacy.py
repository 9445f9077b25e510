"""The checks under `shamir` show nothing of one sender's message. Each test has its control."""

import copy
from contextlib import nullcontext

import msgspec
import pytest

from peer.crypto import field, integers
from peer.crypto.challenge import Challenge
from peer.crypto.field import P
from peer.crypto.shamir import lagrange
from peer.errors import JobError
from peer.net.signatures import digest
from peer.schemes.verified.blame import Findings
from peer.schemes.verified.findings import Finding
from peer.schemes.verified.roles import Helper, Sender
from peer.schemes.verified.statements import (
    Complaint,
    Dealing,
    Reply,
    Response,
    Sum,
)
from tests.schemes.verified.support import (
    ByHand,
    bumped,
    numbers,
    redeal,
)


def weight(question):
    unit = field.from_bytes(b"".join(integers.to_bytes([0, 1])))
    return Challenge(digest(question), 1).combine(unit)


def combinations(signed):
    return integers.from_bytes(msgspec.msgpack.decode(signed.body, type=Response).combinations)


def constant(shares):
    return integers.combine(shares, (0, 1, 2), 3)


def divide(a, b):
    return a * pow(b, -1, P) % P


@pytest.mark.parametrize("blinding", [True, False])
def test_only_its_blinding_keeps_a_response_from_showing_the_message(monkeypatch, blinding):
    if not blinding:
        monkeypatch.setattr("peer.crypto.challenge.random_bytes", bytes)
    sum_ = ByHand()
    responses = [sum_.sender(2, 20).respond(b"chosen") for _ in range(5)]
    guesses = {
        divide(constant(combinations(response)), weight(b"chosen")) for response in responses
    }
    assert (len(guesses), 20 in guesses) == ((5, False) if blinding else (1, True))


def test_a_sender_responds_once_since_twice_would_show_its_message():
    sender = ByHand().senders[2]
    unasked = copy.copy(sender)
    first = constant(combinations(sender.respond(b"one")))
    with pytest.raises(RuntimeError, match="used twice"):
        sender.respond(b"two")

    second = constant(combinations(unasked.respond(b"two")))
    assert divide(first - second, weight(b"one") - weight(b"two")) == 20


def test_a_receiver_with_two_challenges_gets_no_total_since_they_would_show_a_message():
    sum_ = ByHand()
    helpers = [sum_.helper(peer) for peer in (2, 3, 4, 5)]
    responses = [role.respond(b"one" if p == 3 else b"two") for p, role in sum_.senders.items()]
    # It may also hide the odd one out: leave it out, or forge it with an ally's key.
    forged = msgspec.msgpack.decode(responses[1].body, type=Response)
    forged.seed = digest(b"two")
    for odd in [[responses[1]], [], [sum_.sharing.sign("response", 2, forged)]]:
        for helper in helpers:
            with pytest.raises(Finding, match="peer 1 passed on no signed responses"):
                helper.reply(msgspec.msgpack.encode([responses[0], *odd, *responses[2:]]))

    blindings, total = map(constant, zip(*(numbers(h.total) for h in helpers[:3]), strict=True))
    rest = sum(constant(combinations(response)) for response in responses) - blindings
    assert divide(rest - weight(b"two") * total, weight(b"one") - weight(b"two")) == 30


@pytest.mark.parametrize("salt", [True, False])
def test_only_its_salt_keeps_a_hash_from_testing_guesses(monkeypatch, salt):
    """Helpers 2 and 3 guess peer 5's message, work out helper 4's share, and try its hash."""
    if not salt:
        monkeypatch.setattr("peer.schemes.verified.statements.random_bytes", bytes)
    sender = ByHand().senders[5]
    hashes = msgspec.msgpack.decode(sender.dealing.body, type=Dealing).hashes
    combination, held = combinations(sender.respond(b"any"))[2], sender.shares[:2]

    def share(guess):
        known = [guess, *(numbers(kept)[1] for kept in held)]
        value = sum(a * b for a, b in zip(known, lagrange([0, 1, 2], 3), strict=True))
        return b"".join(integers.to_bytes([combination - weight(b"any") * value, value]))

    assert sender.shares[2].endswith(share(50))
    salts = [b"", *(kept[:-32] for kept in held)]
    found = {g for g in range(100) for salt in salts if digest(salt + share(g)) == hashes[2]}
    assert found == (set() if salt else {50})


@pytest.mark.parametrize("salt", [True, False])
def test_only_its_salt_keeps_a_promise_from_showing_a_total_that_is_withheld(monkeypatch, salt):
    if not salt:
        monkeypatch.setattr("peer.schemes.verified.statements.random_bytes", bytes)
    sum_ = ByHand()
    assert (sum_.helper(3).promise().digest != sum_.helper(3).promise().digest) == salt


@pytest.mark.parametrize("lost", [b"", bytes(64)])
def test_a_helper_that_lacks_one_share_sends_nothing_of_the_others(lost):
    sum_ = ByHand()
    whole = sum_.helper(3)
    lacking = Helper(sum_.sharing, 3, 1, whole.parcels | {5: whole.parcels[5]._replace(share=lost)})
    relayed = msgspec.msgpack.encode(sum_.ask().responses)
    verdicts = [
        msgspec.msgpack.decode(h.reply(relayed).body, type=Reply).verdict for h in (lacking, whole)
    ]
    assert verdicts == [Complaint(5), Sum(whole.total)]


@pytest.mark.parametrize("role", ["sender", "helper"])
def test_evidence_holds_no_share_or_total_but_the_cheats(run, cheat, monkeypatch, role):
    def dealt(_, sender, *__):
        if (role, sender.peer) == ("sender", 2):
            sender.shares[-1] = bumped(sender.shares[-1])
            redeal(sender)
        held[sender.peer].extend(sender.shares)

    def added(_, helper, *__):
        if (role, helper.peer) == ("helper", 2):
            helper.total = bumped(helper.total)
        held[helper.peer].append(helper.total)

    def heard(findings, keyring, committees, accusation):
        evidence.append(accusation.evidence)
        return hear(findings, keyring, committees, accusation)

    held, evidence, hear = {peer: [] for peer in range(1, 6)}, [], Findings.hear
    monkeypatch.setattr(Findings, "hear", heard)
    cheat(Sender, "__init__", dealt, peers=held)
    cheat(Helper, "__init__", added, peers=held)
    with pytest.raises(JobError, match=r"^peer 2 signed") if role == "sender" else nullcontext():
        run()
    shown = b"".join(evidence)
    assert [peer for peer, shares in held.items() if any(x[-16:] in shown for x in shares)] == [2]
