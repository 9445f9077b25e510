"""Randomness: fresh from the system, or a key stream that two parties share."""

import math
import mmap
import os

import msgpack
import numpy as np
from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey, X25519PublicKey
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from cryptography.hazmat.primitives.kdf.hkdf import HKDF
from numpy.typing import NDArray

from peer.arrays import Floats

# Above this many bytes, keying AES is quicker than asking the system for them all.
_DIRECT_LIMIT = 4096
# Draws up to this size are made for several rounds at once.
_SHORT, _ROUNDS_AHEAD = 1024, 16
# Never written to, so every page of it is the system's one page of zeros, and stays in the cache.
_ZEROS = memoryview(
    mmap.mmap(-1, 2**24, flags=mmap.MAP_PRIVATE, prot=mmap.PROT_READ)
    if hasattr(mmap, "MAP_PRIVATE")
    else bytes(2**24)
)
# One AES-GCM key may carry about 362 GiB (RFC 8446, 5.5). Short messages each cost a little more.
KEY_BYTES = 2**36


class Stream:
    """AES-256-CTR, with a stretch of its own for each round. A round can be drawn only once.

    A long draw starts at the counter (round, 0). Short ones of s blocks lie end to end, from
    (2⁶³ + s, round × s), so that one call to the cipher serves many rounds.
    """

    def __init__(self, key: bytes) -> None:
        self._key = key
        self._cipher = Cipher(algorithms.AES(key), modes.CTR(bytes(16))).encryptor()
        self._last_round = -1
        self._ahead: dict[int, tuple[int, bytes]] = {}  # by blocks: the first round, and the bytes

    def draw(self, round_: int, size: int) -> bytes:
        if round_ <= self._last_round:
            raise RuntimeError("a key stream was about to be used twice")
        self._last_round = round_
        if size > _SHORT:
            return self._from(round_, 0, size)
        blocks = (size + 15) >> 4
        first, ahead = self._ahead.get(blocks) or (-_ROUNDS_AHEAD, b"")
        if round_ - first >= _ROUNDS_AHEAD:
            first, ahead = (
                round_,
                self._from(2**63 + blocks, round_ * blocks, 16 * blocks * _ROUNDS_AHEAD),
            )
            self._ahead[blocks] = first, ahead
        start = (round_ - first) * blocks << 4
        return ahead[start : start + size]

    def reader(self, round_: int) -> "Reader":
        """For megabytes. It uses the round up, as `draw` does, but gives other bytes."""
        self.draw(round_, 0)
        return Reader(self._key, round_)

    def _from(self, high: int, low: int, size: int) -> bytes:
        self._cipher.reset_nonce((high << 64 | low).to_bytes(16, "big"))
        if size <= len(_ZEROS):
            return self._cipher.update(_ZEROS[:size])
        return self._cipher.update(bytes(size))


class Reader:
    """One round's stretch of a stream, from the counter (round, 2), in pieces of any size.

    That is what GCM adds to a message, and OpenSSL has wider instructions for GCM than for CTR.
    No tag is ever made.
    """

    def __init__(self, key: bytes, round_: int) -> None:
        nonce = (round_ << 32).to_bytes(12, "big")
        self._cipher = Cipher(algorithms.AES(key), modes.GCM(nonce)).encryptor()

    def read(self, size: int) -> memoryview:
        # Unlike `update`, this does not clear the memory first. It may want a block to spare.
        out = np.empty(size + 16, np.uint8).data
        for at in range(0, size, len(_ZEROS)):
            self._cipher.update_into(_ZEROS[: size - at], out[at:])
        return out[:size]


class Seal:
    """AES-256-GCM with a counter that is never sent, so a replay or a gap fails like a change.

    Both ends count the same bytes, and so move to the next key at the same message.
    """

    def __init__(self, key: bytes) -> None:
        self._key, self._cipher = key, AESGCM(key)
        self._count = self._carried = 0

    def close(self, content: bytes) -> bytes:
        box = self._cipher.encrypt(self._nonce(), content, None)
        self._wear(len(box))
        return box

    def open(self, box: bytes) -> bytes:
        """Raise ValueError unless `box` is the next one that the other end closed."""
        try:
            content = self._cipher.decrypt(self._nonce(), box, None)
        except InvalidTag:
            raise ValueError("the seal is broken") from None
        self._wear(len(box))
        return content

    def _nonce(self) -> bytes:
        self._count += 1
        return self._count.to_bytes(12, "big")

    def _wear(self, size: int) -> None:
        self._carried += size
        if self._carried >= KEY_BYTES:
            self._key = HKDF(hashes.SHA256(), 32, None, b"peersum next key").derive(self._key)
            self._cipher, self._carried = AESGCM(self._key), 0


class EpochKey:
    """One party's X25519 key for one epoch of one job, and the streams that follow from it."""

    def __init__(self, job: str, epoch: int) -> None:
        self._context = ("peersum stream", job, epoch)
        self._private = X25519PrivateKey.generate()
        self._secrets: dict[bytes, bytes] = {}
        self._issued: set[tuple[object, ...]] = set()
        self.public = self._private.public_key().public_bytes_raw()

    def stream(self, other: bytes, purpose: str, *peers: int, end: int = 0) -> Stream:
        """Return the stream that the holder of `other` gets for the same purpose and peers.

        Each is handed out once. `end` tells the two ends apart when this party hosts both.
        """
        return Stream(self._derive(other, purpose, peers, end))

    def seal(self, other: bytes, *, sending: bool) -> Seal:
        """Return this end of one direction of a channel with the holder of `other`."""
        return Seal(self._derive(other, "relay", (int((self.public < other) == sending),), 0))

    def _derive(self, other: bytes, purpose: str, peers: tuple[int, ...], end: int) -> bytes:
        if (other, purpose, peers, end) in self._issued:
            raise RuntimeError("a key stream was about to be used twice")
        self._issued.add((other, purpose, peers, end))
        if other not in self._secrets:
            self._secrets[other] = self._private.exchange(X25519PublicKey.from_public_bytes(other))
        info = msgpack.packb((*self._context, sorted([self.public, other]), purpose, peers))
        return HKDF(hashes.SHA256(), 32, salt=None, info=info).derive(self._secrets[other])


def random_bytes(size: int) -> bytes:
    return os.urandom(size) if size <= _DIRECT_LIMIT else Stream(os.urandom(32)).draw(0, size)


def random_words(count: int) -> NDArray[np.uint64]:
    size = 8 * count
    random = os.urandom(size) if size <= _DIRECT_LIMIT else Reader(os.urandom(32), 0).read(size)
    return np.frombuffer(random, np.uint64)


def uniform(shape: tuple[int, ...]) -> Floats:
    """Secret floats, uniform on the open interval (−1, 1)."""
    words = np.frombuffer(random_bytes(8 * math.prod(shape)), np.int64)
    return (((words >> 10) | 1) * 2.0**-53).reshape(shape)


def normal(shape: tuple[int, ...]) -> Floats:
    """Secret standard normal floats, by Box and Muller. SciPy's inverse is slow to load."""
    size = math.prod(shape)
    u, v = uniform((2, (size + 1) // 2))
    radius, angle = np.sqrt(-2 * np.log(np.abs(u))), np.pi * v
    values: Floats = np.r_[radius * np.cos(angle), radius * np.sin(angle)]
    return values[:size].reshape(shape)
