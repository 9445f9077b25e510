"""The paper's steps S1–S7, with weights applied by the sender."""

from collections import Counter, defaultdict
from collections.abc import Awaitable, Callable, Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from peer.arrays import Floats
from peer.crypto import field, fixed, shamir, short
from peer.errors import JobError, name_peers
from peer.net.messages import Circle, Slice
from peer.schemes.base import (
    Factors,
    Scheme,
    Seat,
    Terms,
    decode_few,
    malformed,
    read_elements,
    scaled,
)
from peer.schemes.few_shares import FewShares, FewSums
from peer.schemes.products import multiply
from peer.schemes.seeds import Seeds, swap_seeds


class _Plan(NamedTuple):
    """What follows from the lengths of a round's messages."""

    lengths: dict[int, int]  # by receiver
    to_helpers: dict[int, int]  # the bytes of shares that come from seeds
    from_senders: dict[int, int]
    awaited: list[int]  # the other senders
    few_shares: FewShares
    long: list[Circle]  # those that `few_shares` leaves out
    few_sums: FewSums | None


class Shamir(Scheme):
    """A payload holds its shares in order of receiver, which both ends can work out."""

    uses_helpers = True

    def __init__(self, seat: Seat) -> None:
        super().__init__(seat)
        self._around = sorted(self._slice.around, key=lambda circle: circle.receiver)
        self._plan = lru_cache(8)(self._make_plan)
        self._to_helpers = self._from_senders = Seeds({})
        self._round = 0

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

    async def prepare(self) -> None:
        self._to_helpers, self._from_senders = await swap_seeds(self._seat, self._senders)

    async def neighbour_sum(self, terms: Terms) -> Floats:
        sums = await self._exchange("S5", await self._help(terms), self._slice.own.helpers)
        return interpolate(terms, self._slice.own, sums)

    async def last_sum(self, terms: Terms, gate: Callable[[], Awaitable[None]]) -> Floats:
        """The shares are out before the gate, so after it any T helpers are all that is needed."""
        own, helped = self._slice.own, await self._help(terms)
        await gate()
        sums = await self._exchange("S5", helped, own.helpers, own.threshold)
        return interpolate(terms, own, sums)

    async def neighbour_product(self, factors: Factors) -> Floats:
        return await multiply(self._seat, factors)

    async def _help(self, terms: Terms) -> dict[int, bytes]:
        """S1 to S4: send shares, and as a helper add up those for each receiver."""
        self._round += 1
        plan = self._plan(tuple([terms.messages[circle.receiver].size for circle in self._around]))
        shares = plan.few_shares.share(terms, self._to_helpers.draw(self._round, plan.to_helpers))
        if plan.long:
            shares = self._with_long(terms, plan, shares)
        held = await self._exchange("S3", shares, plan.awaited)
        held |= self._from_senders.draw(self._round, plan.from_senders)
        return plan.few_sums.add(held) if plan.few_sums else self._add(terms, held)

    def _make_plan(self, sizes: tuple[int, ...]) -> _Plan:
        lengths = {circle.receiver: size for circle, size in zip(self._around, sizes, strict=True)}
        given: Counter[int] = Counter()
        for circle in self._around:
            given.update(dict.fromkeys(circle.helpers, lengths[circle.receiver]))
        taken = {
            sender: sum(lengths[self._helped[k].receiver] for k in circles)
            for sender, circles in self._senders.items()
        }
        to_helpers, from_senders = self._to_helpers.sizes(given), self._from_senders.sizes(taken)
        all_few = sum(sizes) <= short.MOST
        few: list[Circle] = []
        long: list[Circle] = []
        for circle in self._around:
            seeded = not to_helpers.keys().isdisjoint(circle.helpers)
            (few if all_few or seeded else long).append(circle)
        return _Plan(
            lengths,
            to_helpers,
            from_senders,
            [sender for sender in self._senders if sender not in from_senders],
            FewShares(few, lengths, to_helpers),
            long,
            FewSums(self._helped, lengths) if all_few else None,
        )

    def _with_long(self, terms: Terms, plan: _Plan, few: Mapping[int, bytes]) -> dict[int, bytes]:
        shares, rest = split(terms, plan.long), {h: memoryview(its) for h, its in few.items()}
        pieces: defaultdict[int, list[memoryview]] = defaultdict(list)
        for circle in self._around:
            size = plan.lengths[circle.receiver] * field.ELEMENT_BYTES
            for k, helper in enumerate(circle.helpers):
                if circle.receiver in shares:
                    pieces[helper].append(shares[circle.receiver][k])
                elif helper in rest:
                    pieces[helper].append(rest[helper][:size])
                    rest[helper] = rest[helper][size:]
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
