"""Secret sharing: the paper's steps S1–S7, with weights applied by the sender."""

from peer.arrays import Floats
from peer.net.messages import Slice
from peer.schemes.arithmetic.shares import ShareArithmetic, interpolate
from peer.schemes.base import Factors, Gate, Scheme, SchemeContext, Terms
from peer.schemes.products import multiply


class Shamir(Scheme):
    """Each peer is at once a sender, a helper of some neighbours, and a receiver."""

    uses_helpers = True

    def __init__(self, context: SchemeContext) -> None:
        super().__init__(context)
        self._arithmetic = ShareArithmetic(context)

    @classmethod
    def contacts(cls, slice_: Slice) -> set[int]:
        return {
            peer
            for committee in slice_.around
            for peer in (committee.receiver, *committee.helpers, *committee.senders)
        }

    async def prepare(self) -> None:
        await self._arithmetic.prepare()

    async def neighbour_sum(self, terms: Terms, gate: Gate | None = None) -> Floats:
        own, arithmetic = self._slice.own, self._arithmetic
        # S1, S2: put each message in the constant of a random polynomial of degree T − 1, and
        # evaluate that at the points of its receiver's helpers.
        shares = arithmetic.split(terms)
        # S3: send each helper its shares.
        held = await self._exchange("S3", shares, arithmetic.senders)
        # S4: as a helper, add up the shares for each receiver.
        totals = arithmetic.add(held)
        del shares, held  # they may be many times the size of the messages
        if gate:
            await gate()
        # S5: send each receiver its total.
        replies = await self._exchange("S5", totals, own.helpers, own.threshold if gate else None)
        # S6, S7: the totals lie on one polynomial, whose constant is the sum.
        return interpolate(terms, own, replies)

    async def last_sum(self, terms: Terms, gate: Gate) -> Floats:
        """The shares are out before the gate, so after it any T helpers are all that is needed."""
        return await self.neighbour_sum(terms, gate)

    async def neighbour_product(self, factors: Factors) -> Floats:
        return await multiply(self._context, factors)
