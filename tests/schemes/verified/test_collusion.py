"""What a receiver, senders and helpers can and cannot do together under `shamir`."""

from itertools import product

import msgspec

from peer.crypto import integers
from peer.crypto.field import P
from peer.crypto.shamir import lagrange
from peer.net.signatures import digest
from peer.schemes.verified.checks import Examiner
from peer.schemes.verified.findings import Finding
from peer.schemes.verified.statements import (
    Reply,
    Response,
    Sum,
)
from tests.schemes.verified.support import (
    ByHand,
    bumped,
    redeal,
)


def test_a_second_response_from_an_ally_frames_no_helper():
    sum_ = ByHand()
    helper, said = sum_.helper(4), sum_.ask()
    said.reply = (4, helper.promise(), helper.reply(msgspec.msgpack.encode(said.responses)))
    second = msgspec.msgpack.decode(said.responses[0].body, type=Response)
    second.combinations = bumped(second.combinations)  # by which that helper's total is wrong
    said.responses[0] = sum_.sharing.sign("response", 2, second)
    found = sum_.hear(said)
    assert (found.peer, found.accuser) == (4, 1)


def test_no_mixture_of_an_allys_statements_frames_anyone():
    """Peer 2 signs whatever the receiver likes, for a helper and then for the bootstrap."""
    sum_ = ByHand()
    said, versions = sum_.ask(), []
    for change in [bytes, bytes, bumped, lambda share: share[:-1]]:
        ally = sum_.sender(2, 7)
        ally.shares[3] = change(ally.shares[3])
        redeal(ally)
        versions.append((ally, ally.respond(b"any")))
    ally = sum_.sender(2, 7)
    versions.append((ally, ally.respond(b"another")))

    outcomes = set()
    for (dealer, _), (_, relayed), (shown, _), (_, response) in product(versions, repeat=4):
        sum_.senders[2] = dealer
        helper = sum_.helper(5)
        try:
            reply = helper.reply(msgspec.msgpack.encode([relayed, *said.responses[1:]]))
        except Finding:
            continue
        said.dealings[0], said.responses[0] = shown.dealing, response
        said.reply = (5, helper.promise(), reply)
        found = sum_.hear(said)
        outcomes.add(found[:6] if isinstance(found, str) else (found.accuser, found.peer))
    assert outcomes == {"peer 1", "peer 2", (1, 2), (1, 5)}


def test_with_under_t_honest_helpers_a_covered_total_is_a_lie_about_the_cheats_own_message():
    """The limit of the check: no honest peer holds the share that would show this."""
    sum_ = ByHand(threshold=4)
    helpers = [sum_.helper(peer) for peer in (2, 3, 4, 5)]
    step = pow(lagrange([1, 2, 3, 4], 0)[0], -1, P)  # in its share, for 1 in its message
    helpers[0].total = bumped(helpers[0].total, [step])
    promises = [helper.promise() for helper in helpers]
    sum_.senders[2].shares[0] = bumped(sum_.senders[2].shares[0], [step])
    examiner = Examiner(sum_.sharing, sum_.ask())

    own = Reply(digest(examiner.relayed), Sum(helpers[0].total))
    replies = [
        sum_.sharing.sign("reply", 2, own),
        *(h.reply(examiner.relayed) for h in helpers[1:]),
    ]
    totals = map(examiner.total, (2, 3, 4, 5), promises, replies)
    values = [integers.from_bytes(total.tobytes())[1] for total in totals]
    assert integers.combine(values, (0, 1, 2, 3), 4) == 21 + 30 + 40 + 50
