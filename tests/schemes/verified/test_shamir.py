"""--verify under `shamir`, on the virtual network. Peer 2 is always the cheat."""

import msgspec
import pytest
import trio

from peer.crypto import field
from peer.crypto.field import P
from peer.errors import JobError
from peer.net.mesh import Mesh
from peer.net.signatures import Signed, digest
from peer.schemes.verified.findings import Decryption, Finding, Refusal
from peer.schemes.verified.roles import Helper, Sender
from peer.schemes.verified.shamir import VerifiedShamir
from peer.schemes.verified.statements import (
    Complaint,
    Parcel,
    Response,
    Sharing,
    Sum,
)
from tests.schemes.verified.support import (
    bumped,
    cancelling,
    numbers,
    redeal,
    wrong_sum,
)


def for_peer_1(change):
    """For a constructor: alter the sender or helper that it has made, if it is for peer 1's sum."""

    def made(_, role, *__):
        if role.sharing.committee.receiver == 1:
            change(role)

    return made


def responding(change):
    """A sender that alters its response to peer 1, and signs that."""

    def respond(signed, sender, _):
        if sender.sharing.committee.receiver != 1:
            return signed
        response = msgspec.msgpack.decode(signed.body, type=Response)
        change(response, sender)
        return sender.sharing.sign("response", sender.peer, response)

    return respond


def ends_with_its_name(deed):
    return pytest.raises(JobError, match=f"^peer 2 signed {deed}, in a sum for peer 1. The boot")


# Senders

MISFIT = "a share that does not fit its commitments"
TWO_FACED = "different commitments for one sum"


def bad_share(holder, by=(1,)):
    def change(sender):
        sender.shares[holder] = bumped(sender.shares[holder], by)
        redeal(sender)

    return change


def short_share(sender):
    sender.shares[-1] = sender.shares[-1][:-1]
    redeal(sender)


def higher_degree(sender):
    sender.shares = [bumped(share, [x**3]) for x, share in enumerate(sender.shares, start=1)]
    redeal(sender)


@pytest.mark.parametrize(
    ("change", "deed"),
    [
        (bad_share(3), MISFIT),
        (bad_share(1), MISFIT),
        (bad_share(3, by=(1, 0, 0)), MISFIT),
        (bad_share(3, by=(1, -1)), MISFIT),
        (higher_degree, MISFIT),
        (short_share, "a malformed share"),
        (lambda sender: redeal(sender, spare_hashes=1), "malformed commitments"),
    ],
)
def test_a_bad_dealing_ends_the_job_with_its_senders_name(run, cheat, change, deed):
    cheat(Sender, "__init__", for_peer_1(change))
    with ends_with_its_name(deed):
        run()


def wrong_response(response, _):
    response.combinations = bumped(response.combinations)


def response_of_higher_degree(response, _):
    response.combinations += bytes(field.ELEMENT_BYTES)


def share_changed_after_the_challenge(response, sender):
    sender.shares[-1] = bumped(sender.shares[-1], cancelling(response.seed))
    redeal(sender)
    response.dealing = digest(sender.dealing.body)


@pytest.mark.parametrize(
    ("change", "deed"),
    [
        (wrong_response, MISFIT),
        (response_of_higher_degree, "a malformed response"),
        (share_changed_after_the_challenge, TWO_FACED),
    ],
)
def test_a_bad_response_ends_the_job_with_its_senders_name(run, cheat, change, deed):
    cheat(Sender, "respond", responding(change))
    with ends_with_its_name(deed):
        run()


def test_an_element_beyond_the_prime_is_the_same_to_every_check(run, cheat):
    def unreduced(sender):
        for k, share in enumerate(sender.shares):
            sender.shares[k] = share[:-16] + (numbers(share)[-1] + P).to_bytes(16, "little")
        redeal(sender)

    cheat(Sender, "__init__", for_peer_1(unreduced))
    assert run() == ([], [])


@pytest.mark.parametrize("deceived", [[4], [3, 4, 5], [1]])
def test_different_commitments_for_different_peers_end_the_job(run, cheat, deceived):
    def two_faced(parcels, sender):
        if sender.sharing.committee.receiver != 1:
            return parcels
        other = honest(Sender(sender.sharing, 2, field.from_bytes(bytes(32))))
        return parcels | {peer: other[peer] for peer in deceived}

    honest = Sender.parcels
    cheat(Sender, "parcels", two_faced)
    with ends_with_its_name(TWO_FACED):
        run()


# Helpers


def complaint_of_a_good_share(_, helper, __):
    return Complaint(sender := max(helper.parcels), helper.parcels[sender])


def complaint_of_an_altered_share(_, helper, __):
    dealing, share = helper.parcels[sender := max(helper.parcels)]
    return Complaint(sender, Parcel(dealing, bumped(share)))


def complaint_of_a_made_up_dealing(_, helper, __):
    dealing, share = helper.parcels[sender := max(helper.parcels)]
    return Complaint(sender, Parcel(dealing._replace(body=b""), share))


def complaint_of_a_forged_dealing(_, helper, __):
    forged = Sender(helper.sharing, max(helper.parcels), field.from_bytes(bytes(32)))  # its own key
    return Complaint(forged.peer, forged.parcels()[helper.peer])


@pytest.mark.parametrize(
    "change",
    [
        wrong_sum,
        lambda verdict, *_: Sum(verdict.total[:-16]),
        lambda *_: None,
        complaint_of_a_good_share,
        complaint_of_an_altered_share,
        complaint_of_a_made_up_dealing,
        complaint_of_a_forged_dealing,
        lambda *_: Complaint(99),
    ],
)
def test_a_bad_helper_is_named_and_ignored(run, cheat, change):
    cheat(Helper, "judge", change)
    assert run() == ([2], [])


def wrong_promise(by=(1,)):
    def change(helper):
        helper.total = bumped(helper.total, by)

    return for_peer_1(change)


def test_a_wrong_total_that_was_promised_is_no_better(run, cheat):
    cheat(Helper, "__init__", wrong_promise())
    assert run() == ([2], [])


def test_a_total_changed_after_the_challenge_so_as_to_pass_it_is_named(run, cheat):
    def late(verdict, _, responses):
        return Sum(bumped(verdict.total, cancelling(responses[2].seed)))

    cheat(Helper, "judge", late)
    assert run() == ([2], [])


def test_a_complaint_cannot_replay_an_earlier_round(run, cheat):
    first = {}

    def replay(verdict, helper, _):
        old = first.setdefault(helper.sharing.committee.receiver, helper.parcels)
        return verdict if helper.sharing.round == 1 else Complaint(max(old), old[max(old)])

    cheat(Helper, "judge", replay)
    assert run() == ([2], [])


def test_too_few_honest_helpers_fail_the_job(run, cheat):
    cheat(Helper, "judge", wrong_sum, peers=(2, 3))
    with pytest.raises(JobError, match=r"needs 3 helpers, and has 2: the replies of peers 2.+3"):
        run()


def test_two_bad_helpers_are_survived_where_enough_remain(run, cheat):
    cheat(Helper, "judge", wrong_sum, peers=(2, 3))
    assert run(threshold=2) == ([2, 3], [])


@pytest.mark.parametrize("role", ["sender", "helper"])
@pytest.mark.parametrize("foreseen", [False, True])
def test_errors_that_cancel_pass_only_a_foreseen_challenge(run, cheat, monkeypatch, role, foreseen):
    errors = cancelling(digest(b"foreseen"))
    if role == "sender":
        cheat(Sender, "__init__", for_peer_1(bad_share(3, errors)))
    else:
        cheat(Helper, "__init__", wrong_promise(errors))
    if foreseen:  # the control: only the spare total is left to show it, and that names no one
        monkeypatch.setattr("peer.schemes.verified.shamir.random_bytes", lambda _: b"foreseen")
        with pytest.raises(JobError, match=r"^peer 1 failed: .its helpers' sums do not agree"):
            run()
    elif role == "sender":
        with ends_with_its_name(MISFIT):
            run()
    else:
        assert run() == ([2], [])


def test_each_challenge_is_new_and_follows_every_promise(run, monkeypatch):
    promised, asked, exchange = set(), [], Mesh.exchange

    async def watched(mesh, sender, label, outgoing, *rest):
        if label == "V1":
            await trio.sleep(0.01 * sender)
            promised.update((mesh._steps[sender] + 1, sender, to) for to in outgoing)
        if label == "V2":
            assert all((mesh._steps[sender], helper, sender) in promised for helper in outgoing)
            asked.extend(set(outgoing.values()))
        return await exchange(mesh, sender, label, outgoing, *rest)

    monkeypatch.setattr(Mesh, "exchange", watched)
    assert run() == ([], []) and len(set(asked)) == len(asked) >= 10


# Senders and helpers together


def test_a_sender_cannot_cover_for_a_wrong_total(run, cheat):
    def cover(response, _):
        response.combinations = bumped(response.combinations, (1, 0, 0))

    cheat(Helper, "__init__", wrong_promise(by=(1, 0, 0)))
    cheat(Sender, "respond", responding(cover))
    with ends_with_its_name(MISFIT):
        run()


def test_a_helper_that_is_silent_about_a_bad_share_answers_for_it(run, cheat):
    cheat(Sender, "__init__", for_peer_1(bad_share(3)))
    cheat(Helper, "judge", lambda _, helper, __: Sum(helper.total), peers=(5,))
    assert run() == ([5], [])


def test_bad_shares_that_cancel_in_the_total_still_end_the_job(run, cheat):
    cheat(Sender, "__init__", for_peer_1(bad_share(3)))
    cheat(Sender, "__init__", for_peer_1(bad_share(3, by=(-1,))), peers=(3,))
    with ends_with_its_name(MISFIT):
        run()


# What no one signed


def test_a_complaint_with_no_proof_blames_no_one(run, cheat):
    cheat(Helper, "judge", lambda verdict, _, held: Complaint(5) if 5 in held else verdict)
    assert run() == ([], [(2, 5)])


def altered_share(payload):
    parcels = msgspec.msgpack.decode(payload)
    parcels[1][1] = bumped(parcels[1][1])
    return msgspec.msgpack.encode(parcels)


def test_a_share_that_no_one_signed_is_only_a_dispute(run, garble):
    garble("V0", 3, altered_share)
    assert run() == ([], [(3, 2)])


@pytest.mark.parametrize(
    ("label", "disputes"), [("V1", [(1, 2)]), ("V4", [(1, 2), (2, 1)]), ("V5", [(1, 2)])]
)
def test_what_no_one_signed_is_only_a_dispute(run, garble, label, disputes):
    garble(label, 1, lambda _: b"\xc1")
    assert run() == ([], disputes)


@pytest.mark.parametrize(
    ("label", "words"),
    [
        ("V0", "peer 1 says that peer 2 sent commitments that it had not signed"),
        ("V2", "peer 2 says that peer 1 answered another challenge"),
        ("V3", "peer 1 says that peer 2 sent a response that it had not signed"),
    ],
)
def test_without_a_senders_word_the_job_ends_and_no_one_is_blamed(run, garble, label, words):
    garble(label, 1, lambda _: b"\xc1")
    with pytest.raises(JobError, match=rf'^peer \d failed: "{words}.* no proof of which'):
        run()


@pytest.mark.parametrize("depth", [1, 940])
@pytest.mark.parametrize("label", ["dealing", "response", "reply"])
def test_a_field_that_only_some_could_parse_frames_no_one(run, cheat, label, depth):
    def padded(signed, sharing, signed_label, signer, _):
        if signed_label != label:
            return signed
        body = bytes([signed.body[0] + 1]) + signed.body[1:] + b"\xa1x" + b"\x91" * depth + b"\0"
        return sharing.keyring.sign(sharing._place(label, signer), body)

    cheat(Sharing, "sign", padded)
    if label == "reply":
        assert run() == ([2], [])
    else:
        with pytest.raises(JobError, match=r"^peer 2 signed (a )?malformed (commitments|response)"):
            run()


# Receivers


def slandering(forge, later=0):
    def slander(totals, scheme, _, said, promises, replies):
        evidence = msgspec.structs.replace(said, reply=(3, promises[3], replies[3]))
        scheme._accuser.report(scheme._round + later, Finding(3, "cheated", 2), forge(evidence))
        return totals

    return slander


def changed(**fields):
    return lambda said: msgspec.structs.replace(said, **{k: f(said) for k, f in fields.items()})


@pytest.mark.parametrize(
    "forge",
    [
        changed(),
        changed(responses=lambda said: said.responses[1:]),
        lambda said: Decryption(99, said.reply[2]),
        lambda _: Refusal(99),
        lambda _: Refusal(2),
    ],
)
def test_a_receiver_whose_evidence_shows_nothing_is_itself_named(run, cheat, forge):
    cheat(VerifiedShamir, "check", slandering(forge))
    with pytest.raises(JobError, match=r"^peer 2 made an accusation that its evidence refutes"):
        run()


def altered_reply(said):
    helper, promise, (body, signature) = said.reply
    return helper, promise, Signed(bumped(body), signature)


def altered_promise(said):
    helper, promise, reply = said.reply
    return helper, promise._replace(digest=digest(b"")), reply


@pytest.mark.parametrize(
    "slander",
    [
        slandering(changed(reply=altered_reply)),
        slandering(changed(reply=altered_promise)),
        slandering(changed(length=lambda _: 2**60)),
        slandering(changed(seed=lambda _: bytes(32))),
        slandering(changed(dealings=lambda said: said.dealings[::-1])),
        slandering(changed(responses=lambda said: said.responses[::-1])),
        slandering(changed(), later=1),
    ],
)
def test_a_receiver_that_forges_evidence_gets_no_one_blamed(run, cheat, slander):
    cheat(VerifiedShamir, "check", slander)
    ignored, ((accuser, _),) = run()
    assert ignored == [] and accuser == 2
