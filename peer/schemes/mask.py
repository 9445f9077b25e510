"""Pairwise masks: a receiver's senders add streams that cancel in the sum. One hop."""

import numpy as np

from peer.arrays import Floats
from peer.crypto import field, fixed
from peer.crypto.field import Elements
from peer.errors import JobError
from peer.schemes.base import Scheme, Seat, Terms, read_elements, scaled


class Mask(Scheme):
    uses_partners = True

    def __init__(self, seat: Seat) -> None:
        super().__init__(seat)
        peer = self._slice.peer
        self._streams = [
            [
                (peer < partner, seat.stream(partner, circle.receiver, *sorted([peer, partner])))
                for partner in circle.partners
            ]
            for circle in self._slice.around
        ]
        self._round = 0

    async def prepare(self) -> None:
        """Sum zeros once: masks that did not cancel would otherwise pass for an answer."""
        lengths = [1] * len(self._slice.around)
        if not field.all_zero(await self._sum(fixed.encode(np.zeros(len(lengths))), lengths, 1)):
            raise JobError("its neighbours' masks do not cancel. The bootstrap is faulty.")

    async def neighbour_sum(self, terms: Terms) -> Floats:
        messages = fixed.encode(scaled(terms, self._slice.around))
        lengths = [terms.messages[circle.receiver].size for circle in self._slice.around]
        total = await self._sum(messages, lengths, terms.shape[0] * terms.shape[1])
        return fixed.decode(total).reshape(terms.shape) * terms.scale

    async def _sum(self, messages: Elements, lengths: list[int], own_length: int) -> Elements:
        self._round += 1
        masked, spans, end = field.Accumulator(len(messages)), {}, 0
        masked.add(messages)
        for circle, streams, length in zip(self._slice.around, self._streams, lengths, strict=True):
            for adds, stream in streams:
                mask = field.from_random(stream.draw(self._round, length * field.ELEMENT_BYTES))
                masked.add(mask if adds else field.negate(mask), end)
            spans[circle.receiver] = slice(end, end := end + length)
        ready = masked.total()

        outgoing = {receiver: ready[span].tobytes() for receiver, span in spans.items()}
        payloads = await self._exchange("masked", outgoing, self._slice.neighbours)
        total = field.Accumulator(own_length)
        for sender, payload in payloads.items():
            total.add(read_elements(payload, own_length, sender))
        return total.total()
