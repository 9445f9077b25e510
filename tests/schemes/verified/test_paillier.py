"""--verify under `paillier`, on the virtual network. Peer 2 is always the cheat."""

import msgspec
import pytest

from peer.crypto import paillier, proofs
from peer.errors import JobError
from peer.net.signatures import Signed
from peer.schemes.verified import partials
from peer.schemes.verified.findings import Decryption, Finding
from peer.schemes.verified.paillier import VerifiedPaillier


def test_what_no_one_signed_is_only_a_dispute(run, garble):
    garble("H5", 1, lambda _: b"\xc1")
    assert run("paillier") == ([], [(1, 2)])


@pytest.mark.parametrize(
    ("name", "found"), [("key", ([2], [])), ("proof", ([2], [])), ("ciphertexts", ([], [(1, 2)]))]
)
def test_an_oversized_proof_is_not_worked_through(run, cheat, monkeypatch, name, found):
    def oversized(signed, keyring, place, *_):
        said = msgspec.msgpack.decode(signed.body, type=partials.Partials)
        first, *rest = getattr(said, name)
        larger = {"key": [first * 9, *rest], "proof": [first, b"\xff" * 60_000]}
        setattr(said, name, larger.get(name, [first] * 999))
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
            msgspec.msgpack.decode(reply.body, type=partials.Partials)
            for reply in (first[0], signed)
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
