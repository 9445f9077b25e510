"""Steps S1–S7 in six hops, with shares and totals tested on one random linear combination.

Hashes fix every share and total before the challenge is drawn. All is signed, so whoever fails a
check has left the proof.
"""

from collections import defaultdict
from collections.abc import Collection, Mapping
from typing import TypeVar

import msgspec
import trio

from peer.arrays import Floats
from peer.crypto import fixed
from peer.crypto.challenge import SEED_BYTES
from peer.crypto.field import Elements
from peer.crypto.streams import random_bytes
from peer.errors import JobError
from peer.net.messages import Committee
from peer.net.signatures import Mark, Signed, digest
from peer.schemes.arithmetic.encoding import scaled
from peer.schemes.arithmetic.shares import interpolate
from peer.schemes.base import Scheme, SchemeContext, Terms
from peer.schemes.payloads import swap, unpack
from peer.schemes.verified.accuser import Accuser
from peer.schemes.verified.checks import Examiner
from peer.schemes.verified.findings import Finding, Refusal, Transcript
from peer.schemes.verified.roles import Helper, Sender
from peer.schemes.verified.statements import Parcel, Sharing

T = TypeVar("T")

_UNSIGNED, _NO_PROMISE = Signed(), Mark(b"", b"")


class VerifiedShamir(Scheme):
    """Each peer is at once a sender, a helper of some neighbours, and a receiver."""

    def __init__(self, context: SchemeContext) -> None:
        super().__init__(context)
        self._accuser = Accuser(context)
        self._helped = self._slice.helped
        self._senders = {
            s for committee in (self._slice.own, *self._helped) for s in committee.senders
        }
        self._round = 0

    async def neighbour_sum(self, terms: Terms) -> Floats:
        self._round += 1
        own = self._slice.own
        # V0 (S1 to S3): send each helper its share, with the signed hashes of all the shares.
        sending = {c.receiver: self._as_sender(c, terms) for c in self._slice.around}
        parcels = await self._deal(sending)
        # V1 (S4): as a helper, add up the shares, and promise each receiver its total.
        helping = {c.receiver: self._as_helper(c, terms, parcels) for c in self._helped}
        promised = {receiver: helper.promise() for receiver, helper in helping.items()}
        promises = await self._swap("V1", promised, own.helpers, _NO_PROMISE)
        # V2: as a receiver, draw the challenge, now that nothing it tests can change.
        question = random_bytes(SEED_BYTES)
        questions = await self._exchange("V2", dict.fromkeys(own.senders, question), sending)
        # V3: as a sender, respond with the polynomial on which the shares' combinations lie.
        answers = {
            receiver: sending[receiver].respond(asked) for receiver, asked in questions.items()
        }
        responses = await self._swap("V3", answers, own.senders, _UNSIGNED)
        # V4: pass the responses on to the helpers. If senders did, one that had seen the challenge
        # could keep its response from the helpers whose shares do not fit.
        said = Transcript(
            terms.length,
            digest(question),
            [parcels[own.receiver][sender].dealing for sender in own.senders],
            [responses[sender] for sender in own.senders],
        )
        examiner = self._examine(said)
        relayed = await self._exchange("V4", dict.fromkeys(own.helpers, examiner.relayed), helping)
        # V5 (S5): as a helper, test the shares, and send the total or a complaint.
        replies = await self._swap(
            "V5", await self._reply(helping, relayed), own.helpers, _UNSIGNED
        )
        # S6, S7: interpolate the totals that fit the sum of the responses, without their blindings.
        totals = self.check(examiner, said, promises, replies)
        return interpolate(terms, own, {h: total[1:].tobytes() for h, total in totals.items()})

    def _as_sender(self, committee: Committee, terms: Terms) -> Sender:
        message = fixed.encode(scaled(terms, [committee]))
        return Sender(self._sharing(committee), self._slice.peer, message)

    def _as_helper(
        self, committee: Committee, terms: Terms, parcels: Mapping[int, Mapping[int, Parcel]]
    ) -> Helper:
        length = terms.messages[committee.receiver].size
        return Helper(
            self._sharing(committee), self._slice.peer, length, parcels[committee.receiver]
        )

    async def _deal(self, sending: Mapping[int, Sender]) -> dict[int, dict[int, Parcel]]:
        """Return the parcels for this peer, by receiver and sender. Any missing one is empty."""
        outgoing: defaultdict[int, dict[int, Parcel]] = defaultdict(dict)
        for receiver, sender in sending.items():
            for peer, parcel in sender.parcels().items():
                outgoing[peer][receiver] = parcel
        held = await swap(self._exchange, "V0", outgoing, self._senders, Parcel)
        return {
            c.receiver: {sender: held[sender].get(c.receiver, Parcel()) for sender in c.senders}
            for c in (self._slice.own, *self._helped)
        }

    def _examine(self, said: Transcript) -> Examiner:
        try:
            return Examiner(self._sharing(self._slice.own), said)
        except Finding as finding:
            self._accuser.report(self._round, finding, said)
            raise JobError(f"{finding}. Find the cause with that peer's operator.") from None

    async def _reply(
        self, helping: Mapping[int, Helper], relayed: Mapping[int, bytes]
    ) -> dict[int, Signed]:
        replies = {}
        for receiver, helper in helping.items():
            try:
                replies[receiver] = helper.reply(relayed[receiver])
            except Finding as finding:
                self._accuser.report(self._round, finding, Refusal(receiver))
                replies[receiver] = _UNSIGNED
            await trio.lowlevel.checkpoint()  # among many senders, heartbeats must not wait for all
        return replies

    def check(
        self,
        examiner: Examiner,
        said: Transcript,
        promises: Mapping[int, Mark],
        replies: Mapping[int, Signed],
    ) -> dict[int, Elements]:
        """The totals that pass, by helper."""
        totals = {}
        for helper in filter(self._accuser.trusts, self._slice.own.helpers):
            reply = (helper, promises[helper], replies[helper])
            try:
                totals[helper] = examiner.total(*reply)
            except Finding as finding:
                evidence = msgspec.structs.replace(said, reply=reply)
                self._accuser.report(self._round, finding, evidence)
        self._accuser.require(totals)
        return totals

    async def _swap(
        self, label: str, outgoing: Mapping[int, object], senders: Collection[int], blank: T
    ) -> dict[int, T]:
        """What is not of the same form as `blank` becomes that, which no check lets pass."""
        packed = {peer: msgspec.msgpack.encode(content) for peer, content in outgoing.items()}
        payloads = await self._exchange(label, packed, senders)
        return {sender: unpack(data, type(blank)) or blank for sender, data in payloads.items()}

    def _sharing(self, committee: Committee) -> Sharing:
        return Sharing(self._accuser.keyring, committee, self._round)
