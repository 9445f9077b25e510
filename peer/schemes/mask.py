"""Pairwise masks: a receiver's senders add streams that cancel in the sum. One hop."""

from itertools import chain, islice
from operator import add

import numpy as np

from peer.arrays import Floats
from peer.crypto import field, fixed, integers
from peer.crypto.field import Elements
from peer.errors import JobError
from peer.net.messages import Committee
from peer.schemes.base import (
    Scheme,
    SchemeContext,
    Terms,
    decode_few,
    encode_few,
    joined,
    read_elements,
    scaled,
)

# Messages up to this long take their masks from a stock, which is refilled this many at a time.
_SHORT, _STOCK = integers.MOST, 64


class _Masks:
    """What a sender adds for one receiver. Its partners take the same lengths in the same order.

    A mask is any 128 bits, which modulo P is within 2⁻¹²⁶ of uniform.
    """

    def __init__(self, context: SchemeContext, committee: Committee) -> None:
        peer = context.slice.peer
        self._streams = [
            (peer < partner, context.stream(partner, committee.receiver, *sorted([peer, partner])))
            for partner in committee.partners
        ]
        self._draws = 0
        self._stock: list[int] = []

    def few(self, length: int) -> list[int]:
        if len(self._stock) < length:
            self._stock = integers.from_bytes(self._drawn(np.zeros((_STOCK, 2), "<u8")))
        taken, self._stock = self._stock[:length], self._stock[length:]
        return taken

    def hide(self, message: Elements) -> bytes:
        if len(message) > _SHORT:
            return self._drawn(message)
        plain = integers.from_bytes(message.tobytes())
        return b"".join(integers.to_bytes(map(add, plain, self.few(len(message)))))

    def _drawn(self, message: Elements) -> bytes:
        self._draws += 1
        added, subtracted = [message], list[Elements]()
        for adds, stream in self._streams:
            mask = field.from_bytes(stream.draw(self._draws, message.nbytes))
            (added if adds else subtracted).append(mask)
        return field.total(added, subtracted).tobytes()


class Mask(Scheme):
    uses_partners = True

    def __init__(self, context: SchemeContext) -> None:
        super().__init__(context)
        self._masks = {
            committee.receiver: _Masks(context, committee) for committee in self._slice.around
        }
        self._largest_degree = max(
            (committee.degree for committee in context.slice.around), default=0
        )

    async def prepare(self) -> None:
        """Sum zeros once: masks that did not cancel would otherwise pass for an answer."""
        zeros = {committee.receiver: np.zeros((1, 1)) for committee in self._slice.around}
        if (await self.neighbour_sum(Terms(zeros, (1, 1), np.ones(1)))).any():
            raise JobError("its neighbours' masks do not cancel. The bootstrap is faulty.")

    async def neighbour_sum(self, terms: Terms) -> Floats:
        lengths = [terms.messages[receiver].size for receiver in self._masks]
        mask = self._mask_few if sum(lengths) <= integers.MOST else self._mask
        payloads = await self._exchange("masked", mask(terms, lengths), self._slice.neighbours)
        length = terms.shape[0] * terms.shape[1]
        if not payloads:
            return np.zeros(terms.shape)
        if length * len(payloads) <= integers.MOST:
            sizes = dict.fromkeys(payloads, length * field.ELEMENT_BYTES)
            few = integers.from_bytes(joined(payloads, sizes))
            return decode_few(terms, [sum(few[k::length]) for k in range(length)])
        total = field.total([read_elements(p, length, sender) for sender, p in payloads.items()])
        return fixed.decode(total).reshape(terms.shape) * terms.scale

    def _mask(self, terms: Terms, lengths: list[int]) -> dict[int, bytes]:
        messages, end = fixed.encode(scaled(terms, self._slice.around)), 0
        return {
            receiver: masks.hide(messages[end : (end := end + length)])
            for (receiver, masks), length in zip(self._masks.items(), lengths, strict=True)
        }

    def _mask_few(self, terms: Terms, lengths: list[int]) -> dict[int, bytes]:
        messages = encode_few(terms, self._slice.around, self._largest_degree)
        masks = chain.from_iterable(map(_Masks.few, self._masks.values(), lengths))
        masked = iter(integers.to_bytes(map(add, messages, masks)))
        return {r: b"".join(islice(masked, n)) for r, n in zip(self._masks, lengths, strict=True)}
