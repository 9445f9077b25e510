"""Pairwise masks: a receiver's senders add streams that cancel in the sum. One hop."""

import numpy as np

from peer.arrays import Floats
from peer.crypto import field, fixed, short
from peer.errors import JobError
from peer.schemes.base import (
    Scheme,
    Seat,
    Terms,
    decode_few,
    encode_few,
    joined,
    read_elements,
    scaled,
)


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
        self._largest_degree = max((circle.degree for circle in seat.slice.around), default=0)
        self._round = 0

    async def prepare(self) -> None:
        """Sum zeros once: masks that did not cancel would otherwise pass for an answer."""
        zeros = {circle.receiver: np.zeros((1, 1)) for circle in self._slice.around}
        if (await self.neighbour_sum(Terms(zeros, (1, 1), np.ones(1)))).any():
            raise JobError("its neighbours' masks do not cancel. The bootstrap is faulty.")

    async def neighbour_sum(self, terms: Terms) -> Floats:
        self._round += 1
        lengths = [terms.messages[circle.receiver].size for circle in self._slice.around]
        mask = self._mask_few if sum(lengths) <= short.MOST else self._mask
        payloads = await self._exchange("masked", mask(terms, lengths), self._slice.neighbours)
        length = terms.shape[0] * terms.shape[1]
        if not payloads:
            return np.zeros(terms.shape)
        if length * len(payloads) <= short.MOST:
            sizes = dict.fromkeys(payloads, length * field.ELEMENT_BYTES)
            few = short.from_bytes(joined(payloads, sizes))
            return decode_few(terms, [sum(few[k::length]) for k in range(length)])
        total = field.total([read_elements(p, length, sender) for sender, p in payloads.items()])
        return fixed.decode(total).reshape(terms.shape) * terms.scale

    def _mask(self, terms: Terms, lengths: list[int]) -> dict[int, bytes]:
        """A mask is any 128 bits, which modulo P is within 2⁻¹²⁶ of uniform."""
        messages, masked = fixed.encode(scaled(terms, self._slice.around)), {}
        for circle, streams, length in zip(self._slice.around, self._streams, lengths, strict=True):
            added, messages = [messages[:length]], messages[length:]
            subtracted: list[field.Elements] = []
            for adds, stream in streams:
                mask = field.from_bytes(stream.draw(self._round, length * field.ELEMENT_BYTES))
                (added if adds else subtracted).append(mask)
            masked[circle.receiver] = field.total(added, subtracted).tobytes()
        return masked

    def _mask_few(self, terms: Terms, lengths: list[int]) -> dict[int, bytes]:
        messages = iter(encode_few(terms, self._slice.around, self._largest_degree))
        round_, masked = self._round, {}
        for circle, streams, length in zip(self._slice.around, self._streams, lengths, strict=True):
            size, pieces = length * field.ELEMENT_BYTES, []
            masks = [(adds, stream.draw(round_, size)) for adds, stream in streams]
            for at in range(0, size, field.ELEMENT_BYTES):
                value = next(messages)
                for adds, mask in masks:
                    number = int.from_bytes(mask[at : at + field.ELEMENT_BYTES], "little")
                    value += number if adds else -number
                pieces.append((value % field.P).to_bytes(field.ELEMENT_BYTES, "little"))
            masked[circle.receiver] = b"".join(pieces)
        return masked
