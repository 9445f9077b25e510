"""The checks of one receiver's sum under `shamir`. They raise Finding, and do no I/O.

A helper, the receiver and the bootstrap run the same code on the same signed bytes. So what an
honest helper found is found again, whatever the challenge was.
"""

from collections.abc import Sequence

import msgspec

from peer.crypto import field, integers
from peer.crypto.challenge import Challenge, extend
from peer.crypto.field import Elements
from peer.net.signatures import Mark, Signed, digest
from peer.schemes.payloads import unpack
from peer.schemes.verified.findings import Finding, Transcript
from peer.schemes.verified.statements import (
    Complaint,
    Dealing,
    Parcel,
    Reply,
    Response,
    Sharing,
    salted_size,
    unsalted,
)


def read_responses(sharing: Sharing, responses: Sequence[Signed]) -> dict[int, Response]:
    """By sender. There must be one for each."""
    committee, read = sharing.committee, {}
    for sender, signed in zip(committee.senders, responses, strict=True):
        if not sharing.holds("response", sender, signed.mark):
            raise Finding(sender, "sent a response that it had not signed", committee.receiver)
        said: Response | None = unpack(signed.body, Response)
        if said is None or len(said.combinations) != committee.threshold * field.ELEMENT_BYTES:
            raise Finding(sender, "signed a malformed response", fatal=True)
        read[sender] = said
    return read


def check_share(
    sharing: Sharing,
    helper: int,
    sender: int,
    parcel: Parcel,
    response: Response,
    challenge: Challenge,
) -> None:
    dealing = _read_dealing(sharing, helper, sender, parcel.dealing, response, challenge.length)
    holder = sharing.holder(helper)
    if digest(parcel.share) != dealing.hashes[holder]:
        raise Finding(sender, "sent a share that it had not signed", helper)
    if len(parcel.share) != salted_size(dealing.length):
        raise Finding(sender, "signed a malformed share", fatal=True)
    expected = extend(integers.from_bytes(response.combinations), holder)
    if challenge.combine(unsalted(parcel.share)) != expected:
        raise Finding(sender, "signed a share that does not fit its commitments", fatal=True)


class Examiner:
    """The receiver or the bootstrap. Making one checks all that the senders said."""

    def __init__(self, sharing: Sharing, said: Transcript) -> None:
        self._sharing, receiver = sharing, sharing.committee.receiver
        self._challenge = Challenge(said.seed, said.length)
        self._responses = read_responses(sharing, said.responses)
        for (sender, response), dealing in zip(self._responses.items(), said.dealings, strict=True):
            _read_dealing(sharing, receiver, sender, dealing, response, said.length)
            if response.seed != said.seed:
                raise Finding(sender, "answered another challenge than it was sent", receiver)
        each = [integers.from_bytes(response.combinations) for response in self._responses.values()]
        self._combinations = [sum(column) for column in zip(*each, strict=True)]
        self.relayed = msgspec.msgpack.encode(said.responses)

    def total(self, helper: int, promise: Mark, signed: Signed) -> Elements:
        """A helper's total, if it is the one promised and fits the sum of the responses."""
        sharing, receiver = self._sharing, self._sharing.committee.receiver
        if not sharing.holds("reply", helper, signed.mark):
            raise Finding(helper, "sent a sum that it had not signed", receiver)
        reply: Reply | None = unpack(signed.body, Reply)
        if reply is None:
            raise Finding(helper, "signed a malformed sum")
        if reply.responses != digest(self.relayed):
            raise Finding(helper, "checked other responses than it was sent", receiver)
        if isinstance(reply.verdict, Complaint):
            raise self._weigh(helper, reply.verdict)
        if len(reply.verdict.total) != salted_size(self._challenge.length):
            raise Finding(helper, "signed a malformed sum")
        total = unsalted(reply.verdict.total)
        if self._challenge.combine(total) != extend(self._combinations, sharing.holder(helper)):
            raise Finding(helper, "signed a wrong sum")
        if promise.digest != digest(reply.verdict.total):
            if sharing.holds("promise", helper, promise):
                raise Finding(helper, "changed its sum after the challenge")
            raise Finding(helper, "signed no promise of its sum", receiver)
        return total

    def _weigh(self, helper: int, complaint: Complaint) -> Finding:
        sender, false = complaint.sender, Finding(helper, "made a false complaint")
        if sender not in self._responses:
            return false
        if complaint.proof is None:
            return Finding(sender, "sent it no signed share of the right size", helper)
        response = self._responses[sender]
        try:
            check_share(self._sharing, helper, sender, complaint.proof, response, self._challenge)
        except Finding as finding:
            return false if finding.accuser else finding
        return false


def _read_dealing(
    sharing: Sharing, reader: int, sender: int, signed: Signed, response: Response, length: int
) -> Dealing:
    if (mark := signed.mark).digest != response.dealing:
        if sharing.holds("dealing", sender, mark):
            raise Finding(sender, "signed different commitments for one sum", fatal=True)
        raise Finding(sender, "sent commitments that it had not signed", reader)
    dealing: Dealing | None = unpack(signed.body, Dealing)
    if dealing is None or len(dealing.hashes) != len(sharing.committee.helpers):
        raise Finding(sender, "signed malformed commitments", fatal=True)
    if dealing.length != length:
        raise Finding(sender, "shared too few or too many values", reader)
    return dealing
