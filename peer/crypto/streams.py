"""Randomness: fresh from the system, or a key stream that two parties share."""

import math
import mmap
import os
from collections.abc import Callable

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
# Never written to, so every page of it is the system's one page of zeros, and stays in the cache.
_ZEROS = memoryview(
    mmap.mmap(-1, 2**24, flags=mmap.MAP_PRIVATE, prot=mmap.PROT_READ)
    if hasattr(mmap, "MAP_PRIVATE")
    else bytes(2**24)
)
# One AES-GCM key may carry about 362 GiB (RFC 8446, 5.5). Short messages each cost a little more.
KEY_BYTES = 2**36


class Stream:
    """AES-256-CTR, where a round's stretch starts at the counter (round, 0) and is drawn once."""

    def __init__(self, key: bytes) -> None:
        self._cipher = Cipher(algorithms.AES(key), modes.CTR(bytes(16))).encryptor()
        self._last_round = -1

    def draw(self, round_: int, size: int) -> bytes:
        return self.reader(round_)(size)

    def reader(self, round_: int) -> Callable[[int], bytes]:
        """Draw a round in pieces of any size, all before the next round."""
        if round_ <= self._last_round:
            raise RuntimeError("a key stream was about to be used twice")
        self._last_round = round_
        self._cipher.reset_nonce((round_ << 64).to_bytes(16, "big"))
        return self._read

    def _read(self, size: int) -> bytes:
        return self._cipher.update(_ZEROS[:size] if size <= len(_ZEROS) else bytes(size))


class Replayable:
    """Secret bytes that follow from a key, for noise that must be the same at a second attempt."""

    def __init__(self, key: bytes) -> None:
        self._key, self.read = key, Stream(key).reader(0)

    def under(self, *labels: str) -> "Replayable":
        """Another, which has nothing to do with this one or with that of other labels."""
        return Replayable(derived_key(self._key, "noise", *labels))

    def below(self, limit: int) -> int:
        bits = limit.bit_length()
        while (drawn := int.from_bytes(self.read(-(-bits // 8))) >> -bits % 8) >= limit:
            pass
        return drawn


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

    def __init__(self, job: str, epoch: int, secret: bytes | None = None) -> None:
        """With a `secret`, the same key can be made again."""
        self._context = ("peersum stream", job, epoch)
        key = X25519PrivateKey
        self._private = key.generate() if secret is None else key.from_private_bytes(secret)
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


def derived_key(key: bytes, purpose: str, *labels: str) -> bytes:
    return HKDF(hashes.SHA256(), 32, None, msgpack.packb((f"peersum {purpose}", *labels))).derive(
        key
    )


def random_bytes(size: int) -> bytes:
    return os.urandom(size) if size <= _DIRECT_LIMIT else Stream(os.urandom(32)).draw(0, size)


def random_words(count: int) -> NDArray[np.uint64]:
    return np.frombuffer(random_bytes(8 * count), np.uint64)


def uniform(shape: tuple[int, ...]) -> Floats:
    """Secret floats, uniform on the open interval (−1, 1)."""
    words = random_words(math.prod(shape)).view(np.int64)
    return (((words >> 10) | 1) * 2.0**-53).reshape(shape)


def normal(shape: tuple[int, ...]) -> Floats:
    """Secret standard normal floats, by Box and Muller. SciPy's inverse is slow to load."""
    size = math.prod(shape)
    u, v = uniform((2, (size + 1) // 2))
    radius, angle = np.sqrt(-2 * np.log(np.abs(u))), np.pi * v
    values: Floats = np.r_[radius * np.cos(angle), radius * np.sin(angle)]
    return values[:size].reshape(shape)
