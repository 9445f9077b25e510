"""Commitments, proofs of decryption, and the primes and fields under them."""

import hashlib
import random

import gmpy2
import pytest
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from peer.crypto import paillier, pedersen, primes, proofs
from peer.crypto.pedersen import SCALARS, Claim
from peer.crypto.shamir import InconsistentShares


def dealt(secrets, threshold=3):
    polynomial = SCALARS.polynomial(secrets, threshold)
    commitments = [pedersen.commit(row) for row in polynomial]
    return [Claim(commitments, x, SCALARS.evaluate(polynomial, x)) for x in range(1, 6)]


def shifted(claim, place, by):
    return claim._replace(share=[v + by * (k == place) for k, v in enumerate(claim.share)])


def test_the_group_and_its_order_are_those_of_openssl():
    seed = bytes(range(32))
    scalar = int.from_bytes(hashlib.sha512(seed).digest()[:32], "little") & (2**254 - 8) | 2**254
    public = Ed25519PrivateKey.from_private_bytes(seed).public_key().public_bytes_raw()
    assert scalar > SCALARS.prime and pedersen.commit([scalar]) == public


def test_commitments_add_and_are_blinded():
    total = pedersen.total([pedersen.commit([5, 1, 0, -2]), pedersen.commit([6, -1, 0, 9])])
    assert total == pedersen.commit([11, 0, 0, 7]) != pedersen.commit([12, 0, 0, 7])
    assert total != pedersen.commit([11, 0, 7, 0])


def test_one_wrong_value_in_a_batch_of_vectors_is_caught():
    claims = dealt(list(range(20))) + dealt([0] * 20, threshold=1)
    assert pedersen.hold(claims)
    for place in (0, 7, 19):
        assert not pedersen.hold([*claims[1:], shifted(claims[0], place, 1)])


def test_errors_that_would_cancel_are_caught():
    first, second, *_ = dealt([1, 2, 3])
    assert not pedersen.hold([shifted(first, 1, 1), shifted(second, 1, -1)])
    assert not pedersen.hold([shifted(shifted(first, 1, 1), 2, -1)])


def test_a_commitment_with_a_part_of_order_two_never_passes():
    claim = dealt([1, 2])[1]  # at x = 2, where that part would vanish
    odd = pedersen.total([claim.commitments[1], (2**255 - 20).to_bytes(32, "little")])
    assert pedersen.is_point(claim.commitments[1]) and not pedersen.is_point(odd)
    spoilt = claim._replace(commitments=[claim.commitments[0], odd, claim.commitments[2]])
    assert not any(pedersen.hold([spoilt]) for _ in range(20))


def test_any_three_shares_open_and_a_spare_one_is_checked():
    claims = dealt([5, -7])
    shares = {claim.x: claim.share for claim in claims}
    for points in ([1, 2, 3], [5, 2, 4], [1, 2, 3, 4, 5]):
        opened = SCALARS.combine({x: shares[x] for x in points}, 3)
        assert list(map(SCALARS.signed, opened)) == [5, -7]
    with pytest.raises(InconsistentShares):
        SCALARS.combine(shares | {5: shifted(claims[4], 1, 1).share}, 3)


def test_safe_primes_are_safe_and_of_full_length():
    p, q = primes.safe_prime(256), primes.safe_prime(256)
    assert p != q and (p * q).bit_length() == 512
    assert all(gmpy2.is_strong_bpsw_prp(n) for n in (p, q, p // 2, q // 2))


@pytest.fixture(scope="module")
def decryption():
    key, shares = paillier.deal(512, 2, 3, safe=True)
    v, *checks = proofs.verification_keys(key.n, shares)
    ciphertexts = [paillier.Encryptor(key).encrypt(m) for m in (11, 12, 13)]
    partials = [paillier.decrypt_partly(key, shares[0], c) for c in ciphertexts]
    return key, shares, checks, proofs.Statement(key.n, v, checks[0], ciphertexts, partials, b"now")


def test_a_proof_holds_only_for_its_own_statement(decryption):
    _, shares, checks, true = decryption
    proof = proofs.prove(true, shares[0])
    assert proofs.holds(true, *proof)
    for change in [
        {"context": b"later"},
        {"check": checks[1]},
        {"partials": true.partials[:2]},
        {"partials": true.partials[::-1], "ciphertexts": true.ciphertexts[::-1]},
    ]:
        assert not proofs.holds(true._replace(**change), *proof)


def test_the_share_cannot_prove_a_wrong_partial(decryption):
    key, shares, _, true = decryption
    first, second, third = true.partials
    error = 1 + key.n * random.Random(0).randrange(key.n)
    for partials in [
        [first, second, third * error % key.square],
        [first * error % key.square, second * pow(error, -1, key.square) % key.square, third],
        [first, second, 0],
        [first, second, key.n],
    ]:
        false = true._replace(partials=partials)
        assert not proofs.holds(false, *proofs.prove(false, shares[0]))


def test_a_negated_partial_which_no_proof_can_see_changes_nothing(decryption):
    key, shares, _, true = decryption
    other = paillier.decrypt_partly(key, shares[2], true.ciphertexts[0])
    assert paillier.combine(key, {0: key.square - true.partials[0], 2: other}, 3) == 11
