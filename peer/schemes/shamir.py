"""The paper's steps S1–S7, with weights applied by the sender."""

from collections import defaultdict

import numpy as np

from peer.arrays import Floats
from peer.crypto import field, fixed, shamir
from peer.crypto.field import Elements
from peer.errors import JobError, name_peers
from peer.net.messages import Circle, Slice
from peer.schemes.base import Scheme, Seat, Terms, read_elements, scaled


class Shamir(Scheme):
    uses_helpers = True

    def __init__(self, seat: Seat) -> None:
        super().__init__(seat)
        # A payload is its shares in order of receiver, which both ends can work out.
        self._around = sorted(self._slice.around, key=lambda circle: circle.receiver)
        self._alike: defaultdict[tuple[int, int], list[Circle]] = defaultdict(list)
        self._helped: list[int] = []
        self._receivers_of: defaultdict[int, list[int]] = defaultdict(list)
        for circle in self._around:
            self._alike[circle.threshold, len(circle.helpers)].append(circle)
            if self._slice.peer in circle.helpers:
                self._helped.append(circle.receiver)
                for sender in circle.senders:
                    self._receivers_of[sender].append(circle.receiver)

    @classmethod
    def contacts(cls, slice_: Slice) -> set[int]:
        return {
            peer
            for circle in slice_.around
            for peer in (circle.receiver, *circle.helpers, *circle.senders)
        }

    async def neighbour_sum(self, terms: Terms) -> Floats:
        shares = await self._exchange("S3", self._share(terms), self._receivers_of)
        sums = await self._exchange("S5", self._add(terms, shares), self._slice.own.helpers)
        return self._open(terms, sums)

    def _share(self, terms: Terms) -> dict[int, bytes]:
        """S1, S2: evaluate a fresh polynomial for each message at its receiver's helpers."""
        shares: dict[int, Elements] = {}
        for (threshold, helpers), circles in self._alike.items():
            values = [scaled(terms, circle.receiver, circle.degree) for circle in circles]
            batch = shamir.split(fixed.encode(np.concatenate(values)), threshold, helpers)
            at = 0
            for circle, message in zip(circles, values, strict=True):
                shares[circle.receiver] = batch[:, at : at + len(message)]
                at += len(message)

        pieces: defaultdict[int, list[memoryview]] = defaultdict(list)
        for circle in self._around:
            for helper, share in zip(circle.helpers, shares[circle.receiver], strict=True):
                pieces[helper].append(share.data)
        return {helper: b"".join(parts) for helper, parts in pieces.items()}

    def _add(self, terms: Terms, payloads: dict[int, bytes]) -> dict[int, bytes]:
        """S4: as a helper, add up the shares for each receiver."""
        length = {receiver: terms.messages[receiver].size for receiver in self._helped}
        start, end = {}, 0
        for receiver in self._helped:
            start[receiver], end = end, end + length[receiver]

        sums = field.Accumulator(end)
        for sender, receivers in self._receivers_of.items():
            shares = read_elements(payloads[sender], sum(length[r] for r in receivers), sender)
            at = 0
            for receiver in receivers:
                sums.add(shares[at : at + length[receiver]], start[receiver])
                at += length[receiver]
        total = sums.total()
        return {r: total[start[r] : start[r] + length[r]].tobytes() for r in self._helped}

    def _open(self, terms: Terms, payloads: dict[int, bytes]) -> Floats:
        """S6, S7: interpolate the helpers' sums at zero."""
        own = self._slice.own
        if not own.helpers:
            return np.zeros(terms.shape)
        length = terms.shape[0] * terms.shape[1]
        sums = np.stack([read_elements(payloads[h], length, h) for h in own.helpers])
        try:
            total = shamir.combine(sums, range(len(sums)), own.threshold)
        except shamir.InconsistentShares:
            raise JobError(
                f"its helpers' sums do not agree, so one of {name_peers(own.senders)} is faulty."
            ) from None
        return fixed.decode(total).reshape(terms.shape) * terms.scale
