"""The arithmetic of pairwise masks, through NumPy or, for short messages, Python's integers.

Long messages are not in the field, but in `planes`. Both ends tell that from the length.
"""

from collections.abc import Mapping
from itertools import chain, compress, islice, repeat
from operator import add

import numpy as np

from peer.arrays import Floats
from peer.crypto import field, fixed, integers, planes
from peer.crypto.field import Elements
from peer.crypto.streams import random_words
from peer.net.messages import Committee
from peer.schemes.arithmetic.encoding import (
    decode_integers,
    encode_integers,
    in_order,
    read_elements,
    scaled,
)
from peer.schemes.base import SchemeContext, Terms

# Messages of up to `integers.MOST` values take their masks from a stock of this many.
STOCK = 64
# From this length, masks skip the field.
LONG = 1024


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

    def from_stock(self, length: int) -> list[int]:
        if len(self._stock) < length:
            self._stock = integers.from_bytes(self._drawn(np.zeros((STOCK, 2), "<u8")))
        taken, self._stock = self._stock[:length], self._stock[length:]
        return taken

    def hide(self, message: Elements) -> bytes:
        if len(message) > integers.MOST:
            return self._drawn(message)
        plain = integers.from_bytes(message.tobytes())
        return b"".join(integers.to_bytes(map(add, plain, self.from_stock(len(message)))))

    def hide_long(self, values: Floats) -> bytes:
        """A run at a time, so that each mask is used while it is in cache."""
        self._draws += 1
        readers = [(adds, stream.reader(self._draws)) for adds, stream in self._streams]
        random, masked = random_words(len(values)), []
        for start in range(0, len(values), planes.RUN):
            at = slice(start, start + planes.RUN)
            run = planes.encode(values[at], random[at])
            masks = ((adds, planes.from_bytes(read(run.nbytes))) for adds, read in readers)
            masked.append(planes.add_to(run, masks).data)
        return b"".join(masked)

    def _drawn(self, message: Elements) -> bytes:
        self._draws += 1
        added, subtracted = [message], list[Elements]()
        for adds, stream in self._streams:
            mask = field.from_bytes(stream.draw(self._draws, message.nbytes))
            (added if adds else subtracted).append(mask)
        return field.total(added, subtracted).tobytes()


class MaskArithmetic:
    """One peer's, for one epoch."""

    def __init__(self, context: SchemeContext) -> None:
        self._around = context.slice.around
        self._masks = {committee.receiver: _Masks(context, committee) for committee in self._around}
        self._largest_degree = max((committee.degree for committee in self._around), default=0)

    def hide(self, terms: Terms) -> dict[int, bytes]:
        """Each receiver's message, plus the masks that this peer shares with its partners there."""
        lengths = [terms.messages[receiver].size for receiver in self._masks]
        path = self._hide_integers if sum(lengths) <= integers.MOST else self._hide_vectors
        return path(terms, lengths)

    def add(self, terms: Terms, payloads: Mapping[int, bytes]) -> Floats:
        length = terms.length
        if not payloads:
            return np.zeros(terms.shape)
        if length * len(payloads) <= integers.MOST:
            sizes = dict.fromkeys(payloads, length * field.ELEMENT_BYTES)
            masked = integers.from_bytes(b"".join(in_order(payloads, sizes)))
            return decode_integers(terms, [sum(masked[k::length]) for k in range(length)])
        if length >= LONG:
            return _add_long(payloads, length).reshape(terms.shape) * terms.scale
        total = field.total([read_elements(p, length, sender) for sender, p in payloads.items()])
        return fixed.decode(total).reshape(terms.shape) * terms.scale

    def _hide_vectors(self, terms: Terms, lengths: list[int]) -> dict[int, bytes]:
        degree, masked = self._largest_degree, {}
        short = list(compress(self._around, (length < LONG for length in lengths)))
        messages, end = fixed.encode(scaled(terms, short, degree)), 0
        for committee, length in zip(self._around, lengths, strict=True):
            masks = self._masks[committee.receiver]
            if length < LONG:
                masked[committee.receiver] = masks.hide(messages[end : (end := end + length)])
            else:
                masked[committee.receiver] = masks.hide_long(scaled(terms, [committee], degree))
        return masked

    def _hide_integers(self, terms: Terms, lengths: list[int]) -> dict[int, bytes]:
        messages = encode_integers(terms, self._around, self._largest_degree)
        masks = chain.from_iterable(map(_Masks.from_stock, self._masks.values(), lengths))
        masked = iter(integers.to_bytes(map(add, messages, masks)))
        return {r: b"".join(islice(masked, n)) for r, n in zip(self._masks, lengths, strict=True)}


def _add_long(payloads: Mapping[int, bytes], length: int) -> Floats:
    whole, sums = in_order(payloads, dict.fromkeys(payloads, 16 * length)), []
    for at in range(0, 16 * length, planes.RUN_BYTES):
        first, *rest = (planes.from_bytes(memoryview(p)[at : at + planes.RUN_BYTES]) for p in whole)
        sums.append(planes.decode(planes.add_to(first.copy(), zip(repeat(True), rest))))
    return np.concatenate(sums)
