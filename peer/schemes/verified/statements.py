"""What is signed in one receiver's sum under `shamir`, and in what form."""

from dataclasses import dataclass
from typing import Annotated, NamedTuple

import msgspec
from msgspec import Meta

from peer.crypto import field
from peer.crypto.challenge import SEED_BYTES
from peer.crypto.field import Elements
from peer.crypto.streams import random_bytes
from peer.net.messages import Committee
from peer.net.signatures import Keyring, Mark, Place, Signed
from peer.schemes.payloads import Form

_SALT_ELEMENTS = 2


class Dealing(Form):
    """A sender's commitments."""

    length: Annotated[int, Meta(ge=0)]  # of the message
    hashes: list[bytes]  # of each helper's salted share


class Parcel(NamedTuple):
    dealing: Signed = Signed()
    share: bytes = b""  # salted. The receiver gets none


class Response(Form):
    """A sender's. Its signature also vouches for the dealing, which saves checking that one's."""

    dealing: bytes  # the digest
    seed: Annotated[bytes, Meta(min_length=SEED_BYTES, max_length=SEED_BYTES)]  # of the challenge
    combinations: bytes  # of the first T shares, which fix those of the others


class Sum(Form, tag=True):
    total: bytes  # salted


class Complaint(Form, tag=True):
    sender: int
    proof: Parcel | None = None  # only if it shows the sender at fault


class Reply(Form):
    """A helper's. It names the responses, so that it cannot be held against any others."""

    responses: bytes  # the digest of their list
    verdict: Sum | Complaint


@dataclass(frozen=True)
class Sharing:
    """One receiver's sum in one round, outside which no signature of it holds."""

    keyring: Keyring
    committee: Committee
    round: int

    def sign(self, label: str, signer: int, content: Form | bytes) -> Signed:
        body = content if isinstance(content, bytes) else msgspec.msgpack.encode(content)
        return self.keyring.sign(self._place(label, signer), body)

    def holds(self, label: str, signer: int, mark: Mark) -> bool:
        return self.keyring.holds(self._place(label, signer), mark)

    def holder(self, helper: int) -> int:
        return self.committee.helpers.index(helper)

    def _place(self, label: str, signer: int) -> Place:
        return Place(label, self.round, self.committee.receiver, signer)


def salted(vector: Elements) -> bytes:
    """The blinding is no salt. A response ties it to the message, so a hash would test guesses."""
    return random_bytes(_SALT_ELEMENTS * field.ELEMENT_BYTES) + vector.tobytes()


def unsalted(data: bytes) -> Elements:
    return field.from_bytes(data)[_SALT_ELEMENTS:]


def salted_size(length: int) -> int:
    """In bytes, for `length` values and their blinding."""
    return (_SALT_ELEMENTS + 1 + length) * field.ELEMENT_BYTES
