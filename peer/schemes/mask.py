"""Pairwise masks: a receiver's senders add streams that cancel in the sum. One hop."""

import numpy as np

from peer.arrays import Floats
from peer.errors import JobError
from peer.schemes.arithmetic.masks import MaskArithmetic
from peer.schemes.base import Scheme, SchemeContext, Terms


class Mask(Scheme):
    uses_partners = True

    def __init__(self, context: SchemeContext) -> None:
        super().__init__(context)
        self._arithmetic = MaskArithmetic(context)

    async def prepare(self) -> None:
        """Sum zeros once: masks that did not cancel would otherwise pass for an answer."""
        zeros = {committee.receiver: np.zeros((1, 1)) for committee in self._slice.around}
        if (await self.neighbour_sum(Terms(zeros, (1, 1), np.ones(1)))).any():
            raise JobError("its neighbours' masks do not cancel. The bootstrap is faulty.")

    async def neighbour_sum(self, terms: Terms) -> Floats:
        # M1: for each partner, add a mask that the partner subtracts, or the other way round.
        masked = self._arithmetic.hide(terms)
        # M2: send each receiver its masked message.
        received = await self._exchange("masked", masked, self._slice.neighbours)
        # M3: add them up. The masks cancel.
        return self._arithmetic.add(terms, received)
