import itertools
import math

import phe
import pytest
from gmpy2 import mpz
from hypothesis import given, settings
from hypothesis import strategies as st

from peer.crypto import packing, paillier


def partials(key, shares, ciphertext):
    return {k: paillier.decrypt_partly(key, s, mpz(ciphertext)) for k, s in enumerate(shares)}


def test_we_open_what_phe_encrypts():
    key, shares = paillier.deal(2048, 3, 5)
    assert key.n.bit_length() == 2048
    theirs = phe.PaillierPublicKey(key.n)
    total = theirs.encrypt(1234) * 3 + theirs.encrypt(-5000)
    for ciphertext, expected in [(total.ciphertext(), -1298), (theirs.raw_encrypt(7), 7)]:
        found = partials(key, shares, ciphertext)
        assert paillier.combine(key, {k: found[k] for k in (4, 0, 2)}, 5) == expected % key.n


def test_phe_opens_what_we_encrypt(monkeypatch):
    primes, prime = [], paillier.blum_prime
    monkeypatch.setattr(
        paillier, "blum_prime", lambda bits: primes.append(prime(bits)) or primes[-1]
    )
    key, _ = paillier.deal(1024, 2, 2)
    private = phe.PaillierPrivateKey(phe.PaillierPublicKey(key.n), primes[0], primes[-1])
    encryptor = paillier.Encryptor(key)
    encryptor.precompute()
    ciphertexts = [encryptor.encrypt(-42) for _ in range(4)]
    assert len(set(ciphertexts)) == 4
    assert {private.raw_decrypt(int(c)) for c in ciphertexts} == {key.n - 42}


@settings(max_examples=25)
@given(st.data())
def test_every_t_subset_decrypts_and_no_smaller_one(data):
    helpers = data.draw(st.integers(1, 6))
    threshold = data.draw(st.integers(1, helpers))
    message = data.draw(st.integers(-(2**500), 2**500))
    key, shares = paillier.deal(512, threshold, helpers)
    found = partials(key, shares, paillier.Encryptor(key).encrypt(message))
    for size in range(1, helpers + 1):
        for subset in map(dict, itertools.combinations(found.items(), size)):
            if size >= threshold:
                assert paillier.combine(key, subset, helpers) == message % key.n
            else:
                with pytest.raises(paillier.WrongPartials):
                    paillier.combine(key, subset, helpers)


def test_shares_are_far_larger_than_the_exponent_they_hide():
    key, shares = paillier.deal(512, 2, 3)
    assert min(shares) > math.factorial(3) * key.n**2 << 64


KEY, SHARES = paillier.deal(1024, 2, 2)


@given(st.sampled_from([127, 255]), st.data())
def test_packed_slots_survive_at_their_limits(width, data):
    count, half = packing.slots(KEY.n, width), 2 ** (width - 1)
    slot = st.sampled_from([-half, half - 1, -1, 0, 1]) | st.integers(-half, half - 1)
    values = data.draw(st.lists(slot, min_size=count, max_size=count))
    encrypt = paillier.Encryptor(KEY).encrypt
    # Each arrives as −3a + b.
    a, b = ([f(value) for value in values] for f in (lambda v: -(v // 3), lambda v: v % 3))
    terms = [(encrypt(packing.pack(a, width)), -3), (encrypt(packing.pack(b, width)), 1)]
    opened = paillier.combine(KEY, partials(KEY, SHARES, paillier.weighted_sum(KEY, terms)), 2)
    assert packing.unpack(opened, KEY.n, width, count) == values


def test_a_plaintext_that_is_not_packed_is_noticed():
    with pytest.raises(ValueError, match="spills"):
        packing.unpack(KEY.n // 2, KEY.n, 255, 4)
