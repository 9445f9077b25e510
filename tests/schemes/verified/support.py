"""Ways to cheat, and one sum taken step by step with no network."""

import msgspec
import numpy as np

from peer.crypto import field, integers
from peer.crypto.challenge import Challenge
from peer.errors import JobError
from peer.net.identity import Identity
from peer.net.messages import Accuse, Committee
from peer.net.signatures import Keyring, digest
from peer.schemes.verified.blame import Findings
from peer.schemes.verified.findings import Transcript
from peer.schemes.verified.roles import Helper, Sender
from peer.schemes.verified.statements import (
    Dealing,
    Sharing,
    Sum,
    unsalted,
)
from tests.support.reference import dominant

A, B = dominant(5, density=1), np.arange(10.0).reshape(5, 2) - 3


def numbers(data):
    """The blinding and the values of a share or total."""
    return integers.from_bytes(unsalted(data).tobytes())


def bumped(data, by=(1,)):
    """With `by` added to its last entries."""
    cut = -field.ELEMENT_BYTES * len(by)
    last = integers.from_bytes(data[cut:])
    return data[:cut] + b"".join(integers.to_bytes(map(sum, zip(last, by, strict=True))))


def cancelling(seed):
    """An error in two values that this challenge cannot see."""
    units = [field.from_bytes(b"".join(integers.to_bytes(row))) for row in ([0, 1, 0], [0, 0, 1])]
    first, second = map(Challenge(seed, 2).combine, units)
    return second, -first


def wrong_sum(verdict, *_):
    return Sum(bumped(verdict.total))


def redeal(sender, spare_hashes=0):
    """Sign the shares as they now are."""
    hashes = [*map(digest, sender.shares), *[digest(b"")] * spare_hashes]
    sender.dealing = sender.sharing.sign("dealing", sender.peer, Dealing(sender.length, hashes))


class ByHand:
    """Peer 1's sum. Peers 2 to 5 are its senders and helpers, and peer p sends the number 10p."""

    def __init__(self, threshold=3):
        peers, own = (2, 3, 4, 5), Identity()
        self.committee = Committee(
            receiver=1, degree=4, parties=4, threshold=threshold, helpers=peers, senders=peers
        )
        # One key signs for all, but a signature holds only for the peer that it names.
        contacts = {"all": own.contact("memory:0", "0" * 16, 1, bytes(32))}
        self.keyring = Keyring(dict.fromkeys((1, *peers), "all"), contacts, own)
        self.sharing = Sharing(self.keyring, self.committee, 1)
        self.senders = {peer: self.sender(peer, 10 * peer) for peer in peers}

    def sender(self, peer, number):
        return Sender(self.sharing, peer, field.from_bytes(*integers.to_bytes([number])))

    def helper(self, peer):
        parcels = {sender: role.parcels()[peer] for sender, role in self.senders.items()}
        return Helper(self.sharing, peer, 1, parcels)

    def ask(self, question=b"any"):
        responses = [sender.respond(question) for sender in self.senders.values()]
        dealings = [sender.dealing for sender in self.senders.values()]
        return Transcript(1, digest(question), dealings, responses)

    def hear(self, evidence):
        """What the bootstrap makes of it: a Finding, or the words that end the job."""
        packed = msgspec.msgpack.encode(evidence)
        accusation = Accuse(job="0" * 16, epoch=1, receiver=1, round=1, evidence=packed)
        try:
            return Findings(512).hear(self.keyring, {1: self.committee}, accusation)
        except JobError as verdict:
            return str(verdict)
