"""What a sender and a helper keep and say during one receiver's sum under `shamir`. No I/O."""

from collections.abc import Mapping

from peer.crypto import field, integers, shamir
from peer.crypto.challenge import Challenge, blinded
from peer.crypto.field import Elements
from peer.net.signatures import Mark, Signed, digest
from peer.schemes.payloads import unpack
from peer.schemes.verified.checks import check_share, read_responses
from peer.schemes.verified.findings import Finding, Refusal
from peer.schemes.verified.statements import (
    Complaint,
    Dealing,
    Parcel,
    Reply,
    Response,
    Sharing,
    Sum,
    salted,
    salted_size,
    unsalted,
)


class Sender:
    def __init__(self, sharing: Sharing, peer: int, message: Elements) -> None:
        self.sharing, self.peer, self.length = sharing, peer, len(message)
        threshold, helpers = sharing.committee.threshold, len(sharing.committee.helpers)
        self.shares = list(map(salted, shamir.split(blinded(message), threshold, helpers)))
        dealing = Dealing(self.length, list(map(digest, self.shares)))
        self.dealing = sharing.sign("dealing", peer, dealing)
        self._answered = False

    def parcels(self) -> dict[int, Parcel]:
        """For the receiver and each helper."""
        committee = self.sharing.committee
        shares = {committee.receiver: b"", **dict(zip(committee.helpers, self.shares, strict=True))}
        return {peer: Parcel(self.dealing, share) for peer, share in shares.items()}

    def respond(self, question: bytes) -> Signed:
        """Any challenge is safe to answer, but the blinding hides only one answer."""
        if self._answered:
            raise RuntimeError("a blinding was about to be used twice")
        self._answered = True
        challenge = Challenge(digest(question), self.length)
        first = self.shares[: self.sharing.committee.threshold]
        combinations = integers.to_bytes(challenge.combine(unsalted(share)) for share in first)
        response = Response(digest(self.dealing.body), challenge.seed, b"".join(combinations))
        return self.sharing.sign("response", self.peer, response)


class Helper:
    """It adds every sender's share or none: a sum without one would show that one."""

    def __init__(
        self, sharing: Sharing, peer: int, length: int, parcels: Mapping[int, Parcel]
    ) -> None:
        self.sharing, self.peer, self.length, self.parcels = sharing, peer, length, parcels
        shares = [parcels[sender].share for sender in sharing.committee.senders]
        self.total = b""  # if it stays so, `judge` will find a share to complain of
        if all(len(share) == salted_size(length) for share in shares):
            self.total = salted(field.total(list(map(unsalted, shares))))

    def promise(self) -> Mark:
        """It fixes the total, and does not show it."""
        return self.sharing.sign("promise", self.peer, self.total).mark

    def reply(self, relayed: bytes) -> Signed:
        """Raise Finding unless every sender has signed a response to one and the same challenge.

        The totals hold the sum of the blindings. Taken from responses to different challenges,
        that would leave a sum of the messages in which the receiver had weighted each apart.
        """
        committee = self.sharing.committee
        refusal = Refusal(committee.receiver).finding(self.peer)
        signed: list[Signed] = unpack(relayed, list[Signed]) or []
        if len(signed) != len(committee.senders):
            raise refusal
        try:
            responses = read_responses(self.sharing, signed)
        except Finding:
            raise refusal from None
        if len({response.seed for response in responses.values()}) > 1:
            raise refusal
        return self.sharing.sign("reply", self.peer, Reply(digest(relayed), self.judge(responses)))

    def judge(self, responses: Mapping[int, Response]) -> Sum | Complaint:
        challenge = Challenge(responses[self.peer].seed, self.length)
        for sender, response in responses.items():
            parcel = self.parcels[sender]
            try:
                check_share(self.sharing, self.peer, sender, parcel, response, challenge)
            except Finding as finding:
                return Complaint(sender, None if finding.accuser else parcel)
        return Sum(self.total)
