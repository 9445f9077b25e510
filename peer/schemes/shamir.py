"""The paper's steps S1–S7, with weights applied by the sender."""

from collections import Counter, defaultdict
from collections.abc import Awaitable, Callable, Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from peer.arrays import Floats
from peer.crypto import field, fixed, integers, shamir
from peer.errors import JobError
from peer.ids import name_peers
from peer.net.messages import Committee, Slice
from peer.schemes.arithmetic.integer_shares import FewShares, FewSums
from peer.schemes.arithmetic.seeds import Seeds, swap_seeds
from peer.schemes.base import (
    Factors,
    Scheme,
    SchemeContext,
    Terms,
    decode_few,
    malformed,
    read_elements,
    scaled,
)
from peer.schemes.products import multiply


class _Plan(NamedTuple):
    """What follows from the lengths of a round's messages."""

    lengths: dict[int, int]  # by receiver
    to_helpers: dict[int, int]  # the bytes of shares that come from seeds
    from_senders: dict[int, int]
    awaited: list[int]  # the other senders
    few_shares: FewShares
    long: list[Committee]  # those that `few_shares` leaves out
    few_sums: FewSums | None


class Shamir(Scheme):
    """A payload holds its shares in order of receiver, which both ends can work out."""

    uses_helpers = True

    def __init__(self, context: SchemeContext) -> None:
        super().__init__(context)
        self._around = sorted(self._slice.around, key=lambda committee: committee.receiver)
        self._plan = lru_cache(8)(self._make_plan)
        self._to_helpers = self._from_senders = Seeds({})
        self._round = 0

        # For each sender, the helped committees that it has a share for.
        self._helped = [
            committee for committee in self._around if self._slice.peer in committee.helpers
        ]
        self._senders: defaultdict[int, list[int]] = defaultdict(list)
        for index, committee in enumerate(self._helped):
            for sender in committee.senders:
                self._senders[sender].append(index)

    @classmethod
    def contacts(cls, slice_: Slice) -> set[int]:
        return {
            peer
            for committee in slice_.around
            for peer in (committee.receiver, *committee.helpers, *committee.senders)
        }

    async def prepare(self) -> None:
        self._to_helpers, self._from_senders = await swap_seeds(self._context, self._senders)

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
        return await multiply(self._context, factors)

    async def _help(self, terms: Terms) -> dict[int, bytes]:
        """S1 to S4: send shares, and as a helper add up those for each receiver."""
        self._round += 1
        plan = self._plan(
            tuple([terms.messages[committee.receiver].size for committee in self._around])
        )
        shares = plan.few_shares.share(terms, self._to_helpers.draw(self._round, plan.to_helpers))
        if plan.long:
            shares = self._with_long(terms, plan, shares)
        held = await self._exchange("S3", shares, plan.awaited)
        held |= self._from_senders.draw(self._round, plan.from_senders)
        return plan.few_sums.add(held) if plan.few_sums else self._add(terms, held)

    def _make_plan(self, sizes: tuple[int, ...]) -> _Plan:
        lengths = {
            committee.receiver: size for committee, size in zip(self._around, sizes, strict=True)
        }
        given: Counter[int] = Counter()
        for committee in self._around:
            given.update(dict.fromkeys(committee.helpers, lengths[committee.receiver]))
        taken = {
            sender: sum(lengths[self._helped[k].receiver] for k in committees)
            for sender, committees in self._senders.items()
        }
        to_helpers, from_senders = self._to_helpers.sizes(given), self._from_senders.sizes(taken)
        all_few = sum(sizes) <= integers.MOST
        few: list[Committee] = []
        long: list[Committee] = []
        for committee in self._around:
            seeded = not to_helpers.keys().isdisjoint(committee.helpers)
            (few if all_few or seeded else long).append(committee)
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
        for committee in self._around:
            size = plan.lengths[committee.receiver] * field.ELEMENT_BYTES
            for k, helper in enumerate(committee.helpers):
                if committee.receiver in shares:
                    pieces[helper].append(shares[committee.receiver][k])
                elif helper in rest:
                    pieces[helper].append(rest[helper][:size])
                    rest[helper] = rest[helper][size:]
        return {helper: b"".join(parts) for helper, parts in pieces.items()}

    def _add(self, terms: Terms, payloads: dict[int, bytes]) -> dict[int, bytes]:
        lengths = [terms.messages[committee.receiver].size for committee in self._helped]
        held: list[list[field.Elements]] = [[] for _ in lengths]
        for sender, committees in self._senders.items():
            shares, end = (
                read_elements(payloads[sender], sum(lengths[k] for k in committees), sender),
                0,
            )
            for k in committees:
                held[k].append(shares[end : (end := end + lengths[k])])
        return {
            committee.receiver: field.total(its).tobytes()
            for committee, its in zip(self._helped, held, strict=True)
        }


def split(terms: Terms, committees: Sequence[Committee]) -> dict[int, list[memoryview]]:
    """S1, S2: evaluate a fresh polynomial for each message at its receiver's helpers."""
    by_threshold: defaultdict[int, list[Committee]] = defaultdict(list)
    for committee in committees:
        by_threshold[committee.threshold].append(committee)
    shares = {}
    for threshold, alike in by_threshold.items():
        secrets = fixed.encode(scaled(terms, alike))
        most = max(len(committee.helpers) for committee in alike)
        rows = [row.ravel().data for row in shamir.split(secrets, threshold, most)]
        end = 0
        for committee in alike:
            start, end = end, end + 2 * terms.messages[committee.receiver].size
            shares[committee.receiver] = [row[start:end] for row in rows[: len(committee.helpers)]]
    return shares


def interpolate(terms: Terms, own: Committee, payloads: Mapping[int, bytes]) -> Floats:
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
        if length * len(holders) <= integers.MOST:
            few = integers.from_bytes(joined)
            opened = [
                integers.combine(few[k::length], holders, own.threshold) for k in range(length)
            ]
            return decode_few(terms, opened)
        sums = field.from_bytes(joined).reshape(len(holders), length, 2)
        total = shamir.combine(sums, holders, own.threshold)
    except shamir.InconsistentShares:
        raise JobError(
            f"its helpers' sums do not agree, so one of {name_peers(own.senders)} is faulty."
        ) from None
    return fixed.decode(total).reshape(terms.shape) * terms.scale
