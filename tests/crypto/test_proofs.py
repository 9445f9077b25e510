"""Proofs of decryption, and the primes under them."""

import random

import gmpy2
import pytest

from peer.crypto import paillier, primes, proofs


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
