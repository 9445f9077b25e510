"""--verify against peers that cheat, on the virtual network. Peer 2 is always the cheat."""

import msgspec
import numpy as np
import pytest

import peer
from peer.crypto import paillier, proofs
from peer.crypto.pedersen import SCALARS
from peer.errors import JobError
from peer.net.mesh import Mesh
from peer.net.rounds import Contribution
from peer.net.signatures import Signed, digest
from peer.schemes.arithmetic.shares import ShareArithmetic
from peer.schemes.verified import partials
from peer.schemes.verified.accuser import Accuser
from peer.schemes.verified.dealings import Complaint, Dealing, Sharing, Sum
from peer.schemes.verified.findings import Decryption, Finding, Transcript, TwoDealings
from peer.schemes.verified.paillier import VerifiedPaillier
from peer.schemes.verified.shamir import VerifiedShamir
from tests.support.networks import plan_for, solve_in_memory, sum_plan
from tests.support.problems import VALUES, WEIGHTS
from tests.support.reference import direct, dominant, error, textbook_jacobi
from tests.support.simulation import HOST, in_round, restart, results, simulate, when

A, B = dominant(5, density=1), np.arange(10.0).reshape(5, 2) - 3
ORDER_TWO = (2**255 - 20).to_bytes(32, "little")  # the point (0, −1), outside the group


@pytest.fixture
def run(tmp_path, monkeypatch, small_keys):
    """Two rounds among five peers, so each has four helpers and needs three."""

    def run(scheme="shamir", verify=True, **settings):
        async def scenario(network):
            report = await network.submit()
            assert error(results(network), textbook_jacobi(A, B, 2)) < 1e-14
            return report["ignored_helpers"], [tuple(pair) for pair in report["disputes"]]

        plan = plan_for(A, B, scheme=scheme, verify=verify, rounds=2, key_bits=512, **settings)
        return simulate(plan, tmp_path / "net", monkeypatch, scenario)

    return run


@pytest.fixture
def cheat(monkeypatch):
    """Replace a method, at some peers only, with `change(what it gave, *its arguments)`."""

    def cheat(owner, name, change, peers=(2,)):
        honest = getattr(owner, name)

        def altered(found, arguments):
            cheating = HOST.get().name in [f"peer-{p}" for p in peers]
            return change(found, *arguments) if cheating else found

        async def awaited(running, arguments):
            return altered(await running, arguments)

        def method(*arguments):
            found = honest(*arguments)
            return (awaited if hasattr(found, "__await__") else altered)(found, arguments)

        monkeypatch.setattr(owner, name, method)

    return cheat


def bumped(share):
    *others, last = SCALARS.read(share)
    return SCALARS.write([*others, last + 1])


def wrong_sum(reply, *_):
    return Sum(reply.seen, bumped(reply.total))


def redealt(change):
    """A sender that alters its dealing for peer 1, and signs that."""

    def deal(dealt, sharing, sender, _):
        if sharing.committee.receiver != 1:
            return dealt
        dealing, shares = msgspec.msgpack.decode(dealt[0].body, type=Dealing), dealt[1]
        change(dealing, shares)
        dealing.hashes = list(map(digest, shares))
        return sharing.sign("dealing", sender, dealing), shares

    return deal


@pytest.mark.parametrize("scheme", ["shamir", "paillier"])
def test_honest_peers_raise_no_finding(run, scheme):
    assert run(scheme) == ([], [])


def test_a_masked_solve_is_as_accurate_as_without():
    x, _ = solve_in_memory(A, B, peers=3, verify=True)
    assert error(x, direct(A, B)) < 1e-11


def one_bad_share(dealing, shares):
    shares[-1] = bumped(shares[-1])


def short_share(dealing, shares):
    shares[-1] = shares[-1][:-1]


def higher_degree(dealing, shares):
    dealing.commitments.append(dealing.commitments[0])


def outside_the_group(dealing, shares):
    dealing.commitments[1] = ORDER_TWO


@pytest.mark.parametrize(
    ("change", "deed"),
    [
        (one_bad_share, "a share that does not fit its commitments"),
        (short_share, "a malformed share"),
        (higher_degree, "malformed commitments"),
        (outside_the_group, "a commitment that is not in the group"),
    ],
)
def test_a_bad_sender_ends_the_job_with_its_name(run, cheat, change, deed):
    cheat(Sharing, "deal", redealt(change))
    with pytest.raises(JobError, match=f"^peer 2 signed {deed}, in a sum for peer 1. The boot"):
        run()


@pytest.mark.parametrize("deceived", [[4], [3, 4, 5], [1]])
def test_different_commitments_for_different_peers_end_the_job(run, cheat, deceived):
    def two_faced(parcels, scheme, _):
        (committee,) = [c for c in scheme._slice.around if c.receiver == 1]
        dealing, shares = scheme._sharing(committee).deal(2, [7, 7])
        share_of = dict(zip(committee.helpers, shares, strict=True))
        for other in deceived:
            parcels[other][1] = (dealing, share_of.get(other, b""))
        return parcels

    cheat(VerifiedShamir, "_deal", two_faced)
    with pytest.raises(JobError, match=r"^peer 2 signed different commitments for different"):
        run()


def made_up_dealing(reply, *_):
    return Sum([mark._replace(digest=digest(b"")) for mark in reply.seen], reply.total)


def complaint_of_a_good_share(_, sharing, helper, length, parcels):
    return Complaint(sender := max(parcels), parcels[sender])


def complaint_of_an_altered_share(_, sharing, helper, length, parcels):
    dealing, share = parcels[sender := max(parcels)]
    return Complaint(sender, (dealing, bumped(share)))


def complaint_of_a_forged_dealing(_, sharing, helper, length, parcels):
    dealing, shares = sharing.deal(sender := max(parcels), [0] * length)  # under its own key
    return Complaint(sender, (dealing, bumped(shares[sharing.point(helper) - 1])))


@pytest.mark.parametrize(
    "change",
    [
        wrong_sum,
        lambda reply, *_: Sum(reply.seen, reply.total[:-32]),
        lambda reply, *_: Sum([], reply.total),
        made_up_dealing,
        complaint_of_a_good_share,
        complaint_of_an_altered_share,
        complaint_of_a_forged_dealing,
        lambda *_: Complaint(99),
    ],
)
def test_a_bad_helper_is_named_and_ignored(run, cheat, change):
    cheat(Sharing, "add", change)
    assert run() == ([2], [])


def test_a_complaint_cannot_replay_an_earlier_round(run, cheat):
    first = {}

    def replay(reply, sharing, helper, length, parcels):
        old = first.setdefault(sharing.committee.receiver, parcels)
        return reply if sharing.round == 1 else Complaint(max(old), old[max(old)])

    cheat(Sharing, "add", replay)
    assert run() == ([2], [])


def test_a_complaint_with_no_proof_blames_no_one(run, cheat):
    cheat(Sharing, "add", lambda reply, _, __, ___, held: Complaint(5) if 5 in held else reply)
    assert run() == ([], [(2, 5)])


@pytest.mark.parametrize(
    ("scheme", "label", "dispute"),
    [("shamir", "V5", (1, 2)), ("paillier", "H5", (1, 2)), ("shamir", "V3", (3, 2))],
)
def test_what_no_one_signed_is_only_a_dispute(run, monkeypatch, scheme, label, dispute):
    exchange = Mesh.exchange

    def garbled(mesh, sender, its_label, outgoing, *rest):
        if (sender, its_label) == (2, label) and label != "V3":
            outgoing = outgoing | {1: b"\xc1"}
        elif (sender, its_label) == (2, label):
            parcels = msgspec.msgpack.decode(outgoing[3])
            parcels[1][1] = bumped(parcels[1][1])
            outgoing = outgoing | {3: msgspec.msgpack.encode(parcels)}
        return exchange(mesh, sender, its_label, outgoing, *rest)

    monkeypatch.setattr(Mesh, "exchange", garbled)
    assert run(scheme) == ([], [dispute])


def test_too_few_honest_helpers_fail_the_job(run, cheat):
    cheat(Sharing, "add", wrong_sum, peers=(2, 3))
    with pytest.raises(JobError, match=r"needs 3 helpers, and has 2: the replies of peers 2.+3"):
        run()


def test_two_bad_helpers_are_survived_where_enough_remain(run, cheat):
    cheat(Sharing, "add", wrong_sum, peers=(2, 3))
    assert run(threshold=2) == ([2, 3], [])


def as_it_was(dealt, replies):
    return Transcript(dealt.length, dealt.dealings, (3, replies[3]))


def two_senders_as_one(dealt, replies):
    return TwoDealings(1, (dealt.dealings[0].mark, dealt.dealings[1].mark))


def a_helper_as_a_decryptor(dealt, replies):
    return Decryption(99, replies[3])


@pytest.mark.parametrize("evidence", [as_it_was, two_senders_as_one, a_helper_as_a_decryptor])
def test_a_receiver_whose_evidence_shows_nothing_is_itself_named(run, cheat, evidence):
    def slander(totals, scheme, dealt, replies):
        scheme._accuser.report(scheme._round, Finding(3, "cheated"), evidence(dealt, replies))
        return totals

    cheat(VerifiedShamir, "_check", slander)
    with pytest.raises(JobError, match=r"^peer 2 made an accusation that its evidence refutes"):
        run()


@pytest.mark.parametrize("forgery", ["sum", "length", "round"])
def test_a_receiver_that_forges_evidence_gets_no_one_blamed(run, cheat, forgery):
    def slander(totals, scheme, dealt, replies):
        evidence, round_ = as_it_was(dealt, replies), scheme._round + (forgery == "round")
        if forgery == "sum":
            evidence.reply = (3, Signed(replies[3].body[:-1] + b"x", replies[3].signature))
        evidence.length += forgery == "length"
        scheme._accuser.report(round_, Finding(3, "cheated", 2), evidence)
        return totals

    cheat(VerifiedShamir, "_check", slander)
    ignored, ((accuser, _),) = run()
    assert ignored == [] and accuser == 2


def test_a_receiver_that_ends_the_job_speaks_only_for_itself(run, cheat):
    def slander(*_):
        raise peer.errors.MethodError('peer 3 signed a wrong sum."')

    cheat(Accuser, "require", slander)
    with pytest.raises(JobError, match=r'^peer 2 reports: "peer 3 signed a wrong sum.\\""$'):
        run()


@pytest.mark.parametrize("depth", [1, 940])
@pytest.mark.parametrize("label", ["dealing", "sum"])
def test_a_field_that_only_some_could_parse_frames_no_one(run, cheat, label, depth):
    def padded(signed, sharing, its_label, signer, _):
        body = bytes([signed.body[0] + 1]) + signed.body[1:] + b"\xa1x" + b"\x91" * depth + b"\0"
        return (
            sharing.keyring.sign(sharing._place(label, signer), body)
            if its_label == label
            else signed
        )

    cheat(Sharing, "sign", padded)
    if label == "sum":
        assert run() == ([2], [])
    else:
        with pytest.raises(JobError, match=r"^peer 2 signed malformed commitments"):
            run()


def test_a_global_sum_of_the_wrong_size_names_both_sides(tmp_path, monkeypatch):
    def longer(source, message):
        if source == "peer-2" and isinstance(message, Contribution):
            return msgspec.structs.replace(message, masked=message.masked * 2)
        return message

    async def scenario(network):
        network.tamper = longer
        network.delay = lambda source, _: 0.001 if source == "peer-2" else 0.01
        with pytest.raises(
            JobError, match=r"^peer 2 .* and peer \d .* different numbers of values"
        ):
            await network.submit()

    simulate(plan_for(A, verify=True), tmp_path / "net", monkeypatch, scenario)


@pytest.mark.parametrize(
    ("field", "found"), [("key", ([2], [])), ("proof", ([2], [])), ("ciphertexts", ([], [(1, 2)]))]
)
def test_an_oversized_proof_is_not_worked_through(run, cheat, monkeypatch, field, found):
    def oversized(signed, keyring, place, *_):
        said = msgspec.msgpack.decode(signed.body, type=partials.Partials)
        first, *rest = getattr(said, field)
        larger = {"key": [first * 9, *rest], "proof": [first, b"\xff" * 60_000]}
        setattr(said, field, larger.get(field, [first] * 999))
        return keyring.sign(place, msgspec.msgpack.encode(said)) if place.receiver == 1 else signed

    def counted(statement, *proof):
        verdicts.append(holds(statement, *proof))
        return verdicts[-1]

    verdicts, holds = [], proofs.holds
    monkeypatch.setattr(proofs, "holds", counted)
    cheat(partials, "vouch", oversized)
    assert run("paillier") == found and verdicts and all(verdicts)


def shifted_partial(found, key, *_):
    """With Δ = 4!, this moves the sum a little, and leaves nothing for the plain checks to see."""
    return found * (1 + (24**2 * key.n << 180)) % key.square


def test_a_bad_partial_decryption_is_named_and_ignored(run, cheat):
    cheat(paillier, "decrypt_partly", shifted_partial)
    assert run("paillier") == ([2], [])


def test_control_without_verify_that_partial_spoils_the_answer(run, cheat):
    cheat(paillier, "decrypt_partly", shifted_partial)
    with pytest.raises(AssertionError, match="< 1e-14"):
        run("paillier", verify=False)


@pytest.mark.parametrize(
    ("replayed", "found"), [("proof", ([2], [])), ("content", ([2], [])), ("reply", ([], [(1, 2)]))]
)
def test_a_replayed_proof_is_not_believed(run, cheat, replayed, found):
    first = []

    def replay(signed, keyring, place, *_):
        if place.receiver != 1 or place.round == 1:
            first.extend([signed] * (place.receiver == 1))
            return signed
        old, new = (
            msgspec.msgpack.decode(its.body, type=partials.Partials) for its in (first[0], signed)
        )
        new.proof = old.proof
        body = msgspec.msgpack.encode(new if replayed == "proof" else old)
        return first[0] if replayed == "reply" else keyring.sign(place, body)

    cheat(partials, "vouch", replay)
    assert run("paillier") == found


def test_a_true_proof_about_another_share_is_not_used(run, cheat):
    def other_share(signed, keyring, place, statement, share):
        square = statement.n**2
        found = [pow(int(c), 5, square) for c in statement.ciphertexts]
        other = statement._replace(check=pow(statement.v, 5, square), partials=found)
        return vouch(keyring, place, other, 5) if place.receiver == 1 else signed

    vouch = partials.vouch
    cheat(partials, "vouch", other_share)
    assert run("paillier") == ([], [(1, 2)])


def test_a_receiver_cannot_blame_a_true_partial_decryption(run, cheat):
    def slander(total, scheme, terms, replies, blinds):
        evidence = Decryption(3, msgspec.msgpack.decode(replies[3], type=Signed))
        scheme._accuser.report(scheme._round, Finding(3, "cheated"), evidence)
        return total

    cheat(VerifiedPaillier, "combine", slander)
    with pytest.raises(JobError, match=r"^peer 2 made an accusation that its evidence refutes"):
        run("paillier")


def test_without_verify_a_spare_share_still_fails_the_job(run, cheat):
    def wrong(sums, *_):
        return {r: bytes([its[0] ^ 1]) + its[1:] for r, its in sums.items()}

    cheat(ShareArithmetic, "add", wrong)
    with pytest.raises(JobError, match="its helpers' sums do not agree"):
        run(verify=False)


def test_a_finding_outlasts_a_crash(tmp_path, monkeypatch, cheat):
    def only_at_first(reply, *_):
        return reply if crashed else wrong_sum(reply)

    async def scenario(network):
        when(network, in_round(2), lambda: (crashed.append(1), restart(network, "peer-4")))
        report = await network.submit()
        assert (report["epochs"], report["ignored_helpers"]) == (2, [2])
        assert error(results(network), textbook_jacobi(A, B, 4)) < 1e-14

    crashed = []
    cheat(Sharing, "add", only_at_first)
    simulate(plan_for(A, B, verify=True, rounds=4), tmp_path / "net", monkeypatch, scenario)


def test_a_sum_without_one_peer_is_verified_too(tmp_path, monkeypatch, cheat):
    async def scenario(network):
        report = await network.submit()
        assert (report["left_out"], report["ignored_helpers"]) == ([6], [2])
        assert error(results(network, range(1, 6)), WEIGHTS[:5, :5] @ VALUES[:5]) < 1e-14

    cheat(Sharing, "add", wrong_sum)
    plan = sum_plan(WEIGHTS, VALUES, verify=True, allow_missing=True, timeout=5)
    simulate(plan, tmp_path / "net", monkeypatch, scenario, without=["peer-6"])


def test_the_organiser_cannot_drop_verify_where_a_policy_asks_for_it(tmp_path, monkeypatch):
    async def scenario(network):
        with pytest.raises(JobError, match="refused the job: it has require_verify = true"):
            await network.submit(verify=False)

    simulate(plan_for(A, verify=True), tmp_path / "net", monkeypatch, scenario)


@pytest.mark.parametrize("options", [{"scheme": "mask"}, {"scheme": "none"}, {"mode": "async"}])
def test_verify_is_refused_where_it_would_check_nothing(options):
    with pytest.raises(peer.InputError, match="--verify"):
        peer.solve(A, verify=True, **options)
