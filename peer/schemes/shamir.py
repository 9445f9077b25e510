"""The paper's steps S1–S7, with weights applied by the sender."""

from collections import defaultdict
from collections.abc import Awaitable, Callable, Mapping, Sequence
from functools import lru_cache, partial

import numpy as np

from peer.arrays import Floats
from peer.crypto import field, fixed, shamir, short
from peer.errors import JobError, name_peers
from peer.net.messages import Circle, Slice
from peer.schemes.base import Scheme, Seat, Terms, decode_few, malformed, read_elements, scaled
from peer.schemes.few_shares import FewShares


class Shamir(Scheme):
    """A payload holds its shares in order of receiver, which both ends can work out."""

    uses_helpers = True

    def __init__(self, seat: Seat) -> None:
        super().__init__(seat)
        self._around = sorted(self._slice.around, key=lambda circle: circle.receiver)

        self._few = lru_cache(8)(partial(FewShares, self._slice.peer, self._around))

        # For each sender, the helped circles that it has a share for.
        self._helped = [circle for circle in self._around if self._slice.peer in circle.helpers]
        self._senders: defaultdict[int, list[int]] = defaultdict(list)
        for index, circle in enumerate(self._helped):
            for sender in circle.senders:
                self._senders[sender].append(index)

    @classmethod
    def contacts(cls, slice_: Slice) -> set[int]:
        return {
            peer
            for circle in slice_.around
            for peer in (circle.receiver, *circle.helpers, *circle.senders)
        }

    async def neighbour_sum(self, terms: Terms) -> Floats:
        sums = await self._exchange("S5", await self._help(terms), self._slice.own.helpers)
        return interpolate(terms, self._slice.own, sums)

    async def last_sum(self, terms: Terms, gate: Callable[[], Awaitable[None]]) -> Floats:
        """The shares are out before the gate, so after it any T helpers are all that is needed."""
        own, helped = self._slice.own, await self._help(terms)
        await gate()
        sums = await self._exchange("S5", helped, own.helpers, own.threshold)
        return interpolate(terms, own, sums)

    async def _help(self, terms: Terms) -> dict[int, bytes]:
        """S1 to S4: send shares, and as a helper add up those for each receiver."""
        lengths = tuple([terms.messages[circle.receiver].size for circle in self._around])
        if sum(lengths) > short.MOST:
            return self._add(terms, await self._exchange("S3", self._share(terms), self._senders))
        few = self._few(lengths)
        return few.add(await self._exchange("S3", few.share(terms), self._senders))

    def _share(self, terms: Terms) -> dict[int, bytes]:
        shares = split(terms, self._around)
        pieces: defaultdict[int, list[memoryview]] = defaultdict(list)
        for circle in self._around:
            for helper, share in zip(circle.helpers, shares[circle.receiver], strict=True):
                pieces[helper].append(share)
        return {helper: b"".join(parts) for helper, parts in pieces.items()}

    def _add(self, terms: Terms, payloads: dict[int, bytes]) -> dict[int, bytes]:
        lengths = [terms.messages[circle.receiver].size for circle in self._helped]
        held: list[list[field.Elements]] = [[] for _ in lengths]
        for sender, circles in self._senders.items():
            shares, end = (
                read_elements(payloads[sender], sum(lengths[k] for k in circles), sender),
                0,
            )
            for k in circles:
                held[k].append(shares[end : (end := end + lengths[k])])
        return {
            circle.receiver: field.total(its).tobytes()
            for circle, its in zip(self._helped, held, strict=True)
        }


def split(terms: Terms, circles: Sequence[Circle]) -> dict[int, list[memoryview]]:
    """S1, S2: evaluate a fresh polynomial for each message at its receiver's helpers."""
    by_threshold: defaultdict[int, list[Circle]] = defaultdict(list)
    for circle in circles:
        by_threshold[circle.threshold].append(circle)
    shares = {}
    for threshold, alike in by_threshold.items():
        secrets = fixed.encode(scaled(terms, alike))
        most = max(len(circle.helpers) for circle in alike)
        rows = [row.ravel().data for row in shamir.split(secrets, threshold, most)]
        end = 0
        for circle in alike:
            start, end = end, end + 2 * terms.messages[circle.receiver].size
            shares[circle.receiver] = [row[start:end] for row in rows[: len(circle.helpers)]]
    return shares


def interpolate(terms: Terms, own: Circle, payloads: Mapping[int, bytes]) -> Floats:
    """S6, S7: interpolate the sums of T or more helpers at zero."""
    if not own.helpers:
        return np.zeros(terms.shape)
    length = terms.shape[0] * terms.shape[1]
    for helper, payload in payloads.items():
        if len(payload) != length * field.ELEMENT_BYTES:
            raise malformed(helper)
    holders = tuple([k for k, helper in enumerate(own.helpers) if helper in payloads])
    joined = b"".join([payloads[own.helpers[k]] for k in holders])
    try:
        if length * len(holders) <= short.MOST:
            few = short.from_bytes(joined)
            opened = [short.combine(few[k::length], holders, own.threshold) for k in range(length)]
            return decode_few(terms, opened)
        sums = field.from_bytes(joined).reshape(len(holders), length, 2)
        total = shamir.combine(sums, holders, own.threshold)
    except shamir.InconsistentShares:
        raise JobError(
            f"its helpers' sums do not agree, so one of {name_peers(own.senders)} is faulty."
        ) from None
    return fixed.decode(total).reshape(terms.shape) * terms.scale
