"""Where each share lies when a peer's messages are short, worked out once for their lengths."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

from peer.crypto import field, short
from peer.net.messages import Circle
from peer.schemes.base import Terms, encode_few, joined


class FewShares:
    def __init__(self, peer: int, around: Sequence[Circle], lengths: Sequence[int]) -> None:
        """`around` is in order of receiver, and `lengths` are those of the messages for it."""
        self._around = around
        self._degree = max((circle.degree for circle in around), default=0)
        self._shapes: list[tuple[int, int]] = []
        # For each helper, its places among the shares that this peer makes.
        self._places: defaultdict[int, list[int]] = defaultdict(list)
        # For each sender, the sums that its shares go into.
        sums_of: defaultdict[int, list[int]] = defaultdict(list)
        self._spans: dict[int, slice] = {}
        made = sums = 0
        for circle, length in zip(around, lengths, strict=True):
            count = len(circle.helpers)
            self._shapes += [(circle.threshold, count)] * length
            for k, helper in enumerate(circle.helpers):
                self._places[helper] += range(made + k, made + count * length, count)
            made += count * length
            if peer in circle.helpers:
                for sender in circle.senders:
                    sums_of[sender] += range(sums, sums + length)
                self._spans[circle.receiver] = slice(sums, sums := sums + length)
        self._sizes = {sender: len(its) * field.ELEMENT_BYTES for sender, its in sums_of.items()}
        self._targets, self._sums = [k for its in sums_of.values() for k in its], sums

    def share(self, terms: Terms) -> dict[int, bytes]:
        secrets = encode_few(terms, self._around, self._degree)
        pick = short.split(secrets, self._shapes).__getitem__
        return {helper: b"".join(map(pick, places)) for helper, places in self._places.items()}

    def add(self, payloads: Mapping[int, bytes]) -> dict[int, bytes]:
        sums, shares = [0] * self._sums, short.from_bytes(joined(payloads, self._sizes))
        for target, share in zip(self._targets, shares, strict=True):
            sums[target] += share
        written = short.to_bytes(sums)
        return {receiver: b"".join(written[span]) for receiver, span in self._spans.items()}
