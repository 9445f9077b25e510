"""Signatures that tie a peer to what it said in one place of one epoch."""

import hashlib
from collections.abc import Mapping
from typing import NamedTuple

from peer.net.identity import Identity, signer_of, statement
from peer.net.messages import Contact


class Place(NamedTuple):
    """An honest peer signs just one thing in each."""

    label: str
    round: int
    receiver: int
    signer: int


class Mark(NamedTuple):
    digest: bytes
    signature: bytes


class Signed(NamedTuple):
    body: bytes = b""
    signature: bytes = b""

    @property
    def mark(self) -> Mark:
        return Mark(digest(self.body), self.signature)


def digest(data: bytes) -> bytes:
    return hashlib.sha256(data).digest()


class Keyring:
    def __init__(
        self, party_of: Mapping[int, str], contacts: Mapping[str, Contact], own: Identity
    ) -> None:
        self._party_of, self._contacts, self._own = party_of, contacts, own

    def context(self, place: Place) -> bytes:
        """The signer's epoch key is its own fresh choice, so no one can make a place come twice."""
        return statement("statement", self._of(place).epoch_key, *place)

    def sign(self, place: Place, body: bytes) -> Signed:
        return Signed(body, self._own.sign(self.context(place) + digest(body)))

    def holds(self, place: Place, mark: Mark) -> bool:
        said = self.context(place) + mark.digest
        return signer_of(said, mark.signature, self._of(place).identity) is not None

    def _of(self, place: Place) -> Contact:
        return self._contacts[self._party_of[place.signer]]
