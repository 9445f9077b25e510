"""Steps S1–S7 with Pedersen's verifiable sharing, in the same two hops."""

from collections import defaultdict
from collections.abc import Mapping
from functools import partial

import numpy as np

from peer.arrays import Floats
from peer.crypto import fixed
from peer.crypto.modular import Vector
from peer.crypto.pedersen import SCALARS
from peer.errors import JobError
from peer.ids import name_peers
from peer.net.messages import Committee
from peer.net.signatures import Signed
from peer.schemes.arithmetic.encoding import scaled
from peer.schemes.base import Scheme, SchemeContext, Terms
from peer.schemes.payloads import swap
from peer.schemes.verified.accuser import Accuser
from peer.schemes.verified.dealings import Sharing
from peer.schemes.verified.findings import Finding, Transcript
from peer.tasks import in_threads

_FRACTION_BITS = 64
_NOTHING = (Signed(), b"")

# By peer and receiver: a dealing, and the share if that peer is a helper.
_Parcels = Mapping[int, Mapping[int, tuple[Signed, bytes]]]


class VerifiedShamir(Scheme):
    def __init__(self, context: SchemeContext) -> None:
        super().__init__(context)
        self._accuser = Accuser(context)
        self._helped = [c for c in self._slice.around if self._slice.peer in c.helpers]
        self._senders = {
            s for committee in (self._slice.own, *self._helped) for s in committee.senders
        }
        self._round = 0

    async def neighbour_sum(self, terms: Terms) -> Floats:
        self._round += 1
        # S1 to S3: send each helper its share, with signed commitments to the polynomial.
        parcels = await swap(
            self._exchange, "V3", await self._deal(terms), self._senders, tuple[Signed, bytes]
        )
        # S4: as a helper, check the shares and add them up.
        sums = await in_threads([partial(self._add, c, terms, parcels) for c in self._helped])
        outgoing = {
            c.receiver: {c.receiver: its} for c, its in zip(self._helped, sums, strict=True)
        }
        own = self._slice.own
        # S5: send each receiver its signed total.
        replies = await swap(self._exchange, "V5", outgoing, own.helpers, Signed)
        if not own.helpers:
            return np.zeros(terms.shape)

        # S6, S7: interpolate the totals that fit the commitments.
        totals = self._check(
            Transcript(
                terms.length,
                [parcels[sender].get(own.receiver, _NOTHING)[0] for sender in own.senders],
            ),
            {helper: its.get(own.receiver, Signed()) for helper, its in replies.items()},
        )
        numbers = list(map(SCALARS.signed, SCALARS.combine(totals, own.threshold)[1:]))
        if any(abs(number) >> 126 for number in numbers):
            raise JobError(f"its sum is out of range, so one of {name_peers(own.senders)} lied.")
        values: Floats = np.array(numbers, np.float64).reshape(terms.shape) * 2.0**-_FRACTION_BITS
        return values * terms.scale

    async def _deal(self, terms: Terms) -> _Parcels:
        def deal(committee: Committee) -> tuple[Signed, list[bytes]]:
            message = [
                fixed.dithered(v, _FRACTION_BITS) for v in scaled(terms, [committee]).tolist()
            ]
            return self._sharing(committee).deal(self._slice.peer, message)

        dealt = await in_threads([partial(deal, committee) for committee in self._slice.around])
        parcels: defaultdict[int, dict[int, tuple[Signed, bytes]]] = defaultdict(dict)
        for committee, (dealing, shares) in zip(self._slice.around, dealt, strict=True):
            for peer, share in [
                (committee.receiver, b""),
                *zip(committee.helpers, shares, strict=True),
            ]:
                parcels[peer][committee.receiver] = (dealing, share)
        return parcels

    def _add(self, committee: Committee, terms: Terms, parcels: _Parcels) -> Signed:
        sharing, peer = self._sharing(committee), self._slice.peer
        its = {
            sender: parcels[sender].get(committee.receiver, _NOTHING)
            for sender in committee.senders
        }
        reply = sharing.add(peer, terms.messages[committee.receiver].size, its)
        return sharing.sign("sum", peer, reply)

    def _check(self, dealt: Transcript, replies: Mapping[int, Signed]) -> dict[int, Vector]:
        """The totals that pass, by their helpers' points."""
        sharing, accuser = self._sharing(self._slice.own), self._accuser

        def report(finding: Finding, helper: int) -> None:
            evidence = Transcript(dealt.length, dealt.dealings, (helper, replies[helper]))
            accuser.report(self._round, finding, evidence)

        try:
            commitments = sharing.commitments(dealt.dealings, dealt.length)
        except Finding as finding:
            accuser.report(self._round, finding, dealt)
            raise JobError(f"{finding}. Find the cause with that peer's operator.") from None
        totals = {}
        for helper in filter(accuser.trusts, replies):
            try:
                totals[helper] = sharing.total(
                    helper, replies[helper], dealt.dealings, dealt.length
                )
            except Finding as finding:
                report(finding, helper)
        for wrong in sharing.wrong_totals(commitments, totals):
            report(wrong, wrong.peer)
            del totals[wrong.peer]
        accuser.require(totals)
        return {sharing.point(helper): total for helper, total in totals.items()}

    def _sharing(self, committee: Committee) -> Sharing:
        return Sharing(self._accuser.keyring, committee, self._round)
