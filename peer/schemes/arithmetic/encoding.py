"""From a round's messages to numbers in the field, and from payloads back."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from peer.arrays import Floats
from peer.crypto import field, fixed, integers
from peer.crypto.field import Elements
from peer.net.messages import Committee
from peer.schemes.base import Terms, malformed


def scaled(terms: Terms, committees: Sequence[Committee], degree: int = 0) -> Floats:
    """The messages for `committees`, end to end, in units of the scale and sure not to overflow.

    They are checked as for at least `degree` senders.
    """
    values = _end_to_end(terms, committees)
    fixed.check_range(values, max([degree, *(committee.degree for committee in committees)]))
    return values


def encode_integers(terms: Terms, committees: Sequence[Committee], degree: int) -> list[int]:
    """The same as integers, where no receiver has over `degree` senders."""
    return integers.encode(_end_to_end(terms, committees).tolist(), degree)


def decode_integers(terms: Terms, numbers: Iterable[int]) -> Floats:
    values: Floats = np.array(list(map(integers.decode, numbers))).reshape(terms.shape)
    return values * terms.scale


def _end_to_end(terms: Terms, committees: Sequence[Committee]) -> Floats:
    if not committees:
        return np.empty(0)
    messages = [terms.messages[committee.receiver] for committee in committees]
    values: Floats = (np.concatenate(messages) if len(messages) > 1 else messages[0]) / terms.scale
    return values.ravel()


def in_order(payloads: Mapping[int, bytes], sizes: Mapping[int, int]) -> list[bytes]:
    """The payloads in the order of `sizes`, which gives the bytes that each must have."""
    ordered = list(map(payloads.__getitem__, sizes))
    if list(map(len, ordered)) != list(sizes.values()):
        raise malformed(next(s for s, size in sizes.items() if len(payloads[s]) != size))
    return ordered


def read_elements(payload: bytes, length: int, sender: int) -> Elements:
    if len(payload) != length * field.ELEMENT_BYTES:
        raise malformed(sender)
    return field.from_bytes(payload)
