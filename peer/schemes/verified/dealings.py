"""Verifiable sharing for one receiver's sum: what is sent, and how anyone checks it. No I/O.

A sender's *dealing* has a commitment to each coefficient, and a hash of each helper's share. It is
signed, and so is each helper's reply, so whoever fails a check has left the proof.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated

import msgspec
from msgspec import Meta

from peer.crypto import pedersen
from peer.crypto.modular import Vector
from peer.crypto.pedersen import SCALARS, Claim
from peer.net.messages import Committee
from peer.net.signatures import Keyring, Mark, Place, Signed, digest
from peer.schemes.payloads import Form, unpack
from peer.schemes.verified.findings import Finding, TwoDealings

_Point = Annotated[bytes, Meta(min_length=pedersen.POINT_BYTES, max_length=pedersen.POINT_BYTES)]


class Dealing(Form):
    length: Annotated[int, Meta(ge=0)]  # of the message. A share has one more, for the blinding
    commitments: list[_Point]
    hashes: list[bytes]


class Sum(Form, tag=True):
    seen: list[Mark]  # each sender's dealing
    total: bytes


class Complaint(Form, tag=True):
    sender: int
    proof: tuple[Signed, bytes] | None = None  # its dealing and share, if they show it at fault


@dataclass(frozen=True)
class Sharing:
    keyring: Keyring
    committee: Committee
    round: int

    # As a sender

    def deal(self, sender: int, message: Vector) -> tuple[Signed, list[bytes]]:
        """Return the dealing, and each helper's share."""
        polynomial = SCALARS.polynomial([*SCALARS.random(1), *message], self.committee.threshold)
        shares = [
            SCALARS.write(SCALARS.evaluate(polynomial, self.point(helper)))
            for helper in self.committee.helpers
        ]
        commitments = list(map(pedersen.commit, polynomial))
        dealing = Dealing(len(message), commitments, list(map(digest, shares)))
        return self.sign("dealing", sender, dealing), shares

    # As a helper

    def add(
        self, helper: int, length: int, parcels: Mapping[int, tuple[Signed, bytes]]
    ) -> Sum | Complaint:
        """It adds every sender's share or none: a sum without one would show that one."""
        claims = {}
        for sender in self.committee.senders:
            try:
                claims[sender] = self._claim(helper, sender, *parcels[sender])
            except Finding as finding:
                return Complaint(sender, None if finding.accuser else parcels[sender])
            if len(claims[sender].share) != length + 1:
                return Complaint(sender)
        if not pedersen.hold(list(claims.values())):
            sender = next(s for s, claim in claims.items() if not pedersen.hold([claim]))
            return Complaint(sender, parcels[sender])
        total = SCALARS.weighted([claim.share for claim in claims.values()], [1] * len(claims))
        return Sum([parcels[sender][0].mark for sender in claims], SCALARS.write(total))

    # As the receiver, or the bootstrap. These raise Finding.

    def commitments(self, dealings: Sequence[Signed], length: int) -> list[bytes]:
        """Those of the sum of all the senders' polynomials."""
        each = []
        for sender, signed in zip(self.committee.senders, dealings, strict=True):
            dealing = self._dealing(self.committee.receiver, sender, signed)
            if not all(map(pedersen.is_point, dealing.commitments)):
                raise Finding(sender, "signed a commitment that is not in the group", fatal=True)
            if dealing.length != length:
                raise Finding(sender, "shared too few or too many values", self.committee.receiver)
            each.append(dealing.commitments)
        return list(map(pedersen.total, zip(*each, strict=True)))

    def total(self, helper: int, reply: Signed, dealings: Sequence[Signed], length: int) -> Vector:
        """A helper's total, if it is over these dealings. `wrong_totals` checks its value."""
        if not self.keyring.holds(self._place("sum", helper), reply.mark):
            raise Finding(helper, "sent a sum that it had not signed", self.committee.receiver)
        said: Sum | Complaint | None = unpack(reply.body, Sum | Complaint)
        if isinstance(said, Complaint):
            raise self._weigh(helper, said)
        if said is None or len(said.seen) != len(dealings):
            raise Finding(helper, "signed a malformed sum")
        for sender, seen, dealing in zip(self.committee.senders, said.seen, dealings, strict=True):
            if seen.digest != (own := dealing.mark).digest:
                self.compare(TwoDealings(sender, (seen, own)))
                raise Finding(helper, "made up a sender's commitments")
        if len(said.total) != (length + 1) * SCALARS.size:
            raise Finding(helper, "signed a malformed sum")
        return SCALARS.read(said.total)

    def wrong_totals(self, commitments: list[bytes], totals: Mapping[int, Vector]) -> list[Finding]:
        claims = {h: Claim(commitments, self.point(h), total) for h, total in totals.items()}
        if pedersen.hold(list(claims.values())):
            return []
        return [Finding(h, "signed a wrong sum") for h in claims if not pedersen.hold([claims[h]])]

    def compare(self, two: TwoDealings) -> None:
        first, second = two.marks
        place = self._place("dealing", two.sender)
        if first.digest != second.digest and all(self.keyring.holds(place, m) for m in two.marks):
            deed = "signed different commitments for different peers"
            raise Finding(two.sender, deed, fatal=True, evidence=two)

    def point(self, helper: int) -> int:
        return self.committee.helpers.index(helper) + 1

    def sign(self, label: str, signer: int, content: Form) -> Signed:
        return self.keyring.sign(self._place(label, signer), msgspec.msgpack.encode(content))

    def _weigh(self, helper: int, complaint: Complaint) -> Finding:
        sender, false = complaint.sender, Finding(helper, "made a false complaint")
        if sender not in self.committee.senders:
            return false
        if complaint.proof is None:
            return Finding(sender, "sent it no signed share of the right size", helper)
        try:
            if pedersen.hold([self._claim(helper, sender, *complaint.proof)]):
                return false
        except Finding as finding:
            return false if finding.accuser else finding
        return Finding(sender, "signed a share that does not fit its commitments", fatal=True)

    def _claim(self, helper: int, sender: int, signed: Signed, share: bytes) -> Claim:
        dealing, x = self._dealing(helper, sender, signed), self.point(helper)
        if digest(share) != dealing.hashes[x - 1]:
            raise Finding(sender, "sent a share that it had not signed", helper)
        if len(share) != (dealing.length + 1) * SCALARS.size:
            raise Finding(sender, "signed a malformed share", fatal=True)
        return Claim(dealing.commitments, x, SCALARS.read(share))

    def _dealing(self, reader: int, sender: int, signed: Signed) -> Dealing:
        if not self.keyring.holds(self._place("dealing", sender), signed.mark):
            raise Finding(sender, "sent commitments that it had not signed", reader)
        dealing: Dealing | None = unpack(signed.body, Dealing)
        shape = (self.committee.threshold, len(self.committee.helpers))
        if dealing is None or (len(dealing.commitments), len(dealing.hashes)) != shape:
            raise Finding(sender, "signed malformed commitments", fatal=True)
        return dealing

    def _place(self, label: str, signer: int) -> Place:
        return Place(label, self.round, self.committee.receiver, signer)
