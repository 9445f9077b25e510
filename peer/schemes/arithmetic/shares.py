"""Shamir's arithmetic, by whichever path is quickest for a round's lengths.

Long messages go through NumPy, and short ones through Python's integers. Of the shortest and the
longest, some shares are drawn and not sent. A payload holds the others in order of receiver,
whichever path made it.
"""

from collections import Counter
from collections.abc import Mapping
from functools import lru_cache, partial
from io import BytesIO
from typing import NamedTuple

import numpy as np

from peer.arrays import Floats
from peer.crypto import field, integers
from peer.crypto.field import Elements
from peer.crypto.shamir import InconsistentShares
from peer.errors import JobError
from peer.ids import name_peers
from peer.net.messages import Committee
from peer.schemes.arithmetic import integer_shares, vector_shares
from peer.schemes.arithmetic.drawn_shares import DrawnShares, drawers
from peer.schemes.arithmetic.encoding import in_order
from peer.schemes.arithmetic.integer_shares import IntegerShares, IntegerSums
from peer.schemes.arithmetic.seeds import Seeds, swap_seeds
from peer.schemes.base import SchemeContext, Terms


class _Plan(NamedTuple):
    """What follows from the lengths of a round's messages."""

    lengths: dict[int, int]  # by receiver
    to_helpers: dict[int, int]  # the bytes of shares that come from seeds
    from_senders: dict[int, int]
    awaited: list[int]  # the other senders
    short: IntegerShares
    long: list[Committee]  # those that `short` leaves out, if all their shares are sent
    fitted: dict[int, list[int]]  # and the rest, by receiver: the helpers that draw theirs
    sent: dict[int, int]  # the bytes of each helper's payload
    unsent: dict[int, list[int]]  # by receiver, the senders whose long shares this peer draws
    short_sums: IntegerSums | None


class ShareArithmetic:
    """One peer's, for one epoch. A round calls `split`, then `senders` and `add`."""

    def __init__(self, context: SchemeContext) -> None:
        self._context = context
        self._around = sorted(context.slice.around, key=lambda committee: committee.receiver)
        self._helped = sorted(context.slice.helped, key=lambda committee: committee.receiver)
        self._plan_for = lru_cache(8)(self._make_plan)
        self._plan: _Plan
        self._to_helpers = self._from_senders = Seeds({})
        self._drawn = DrawnShares(context)
        self._round = 0

    async def prepare(self) -> None:
        senders = {sender for committee in self._helped for sender in committee.senders}
        self._to_helpers, self._from_senders = await swap_seeds(self._context, senders)

    def split(self, terms: Terms) -> dict[int, bytes]:
        """The payload for each helper that must be sent one."""
        self._round += 1
        lengths = tuple([terms.messages[committee.receiver].size for committee in self._around])
        plan = self._plan = self._plan_for(lengths)
        short = plan.short.share(terms, self._to_helpers.draw(self._round, plan.to_helpers))
        return self._with_long(terms, short) if plan.long or plan.fitted else short

    @property
    def senders(self) -> list[int]:
        """Those that will send this peer a payload."""
        return self._plan.awaited

    def add(self, payloads: dict[int, bytes]) -> dict[int, bytes]:
        """The total for each receiver that this peer helps."""
        plan = self._plan
        held = payloads | self._from_senders.draw(self._round, plan.from_senders)
        if plan.short_sums:
            return plan.short_sums.add(held)
        draw = partial(self._draw, helper=self._context.slice.peer)
        return vector_shares.add(self._helped, plan.lengths, held, plan.unsent, draw)

    def _draw(self, receiver: int, sender: int, helper: int) -> Elements:
        return self._drawn.draw(receiver, sender, helper, self._round, self._plan.lengths[receiver])

    def _make_plan(self, sizes: tuple[int, ...]) -> _Plan:
        lengths = dict(zip((committee.receiver for committee in self._around), sizes, strict=True))
        given, taken = Counter[int](), Counter[int]()
        for committee in self._around:
            given.update(dict.fromkeys(committee.helpers, lengths[committee.receiver]))
        for committee in self._helped:
            taken.update(dict.fromkeys(committee.senders, lengths[committee.receiver]))
        to_helpers, from_senders = self._to_helpers.sizes(given), self._from_senders.sizes(taken)
        all_short = sum(sizes) <= integers.MOST
        short: list[Committee] = []
        long: list[Committee] = []
        fitted, peer = {}, self._context.slice.peer
        for committee in self._around:
            if helpers := drawers(committee, peer, lengths[committee.receiver]):
                fitted[committee.receiver] = helpers
                given.subtract(dict.fromkeys(helpers, lengths[committee.receiver]))
            else:
                seeded = not to_helpers.keys().isdisjoint(committee.helpers)
                (short if all_short or seeded else long).append(committee)
        unsent = {
            c.receiver: [s for s in c.senders if peer in drawers(c, s, lengths[c.receiver])]
            for c in ([] if all_short else self._helped)
        }
        return _Plan(
            lengths,
            to_helpers,
            from_senders,
            [sender for sender in taken if sender not in from_senders],
            IntegerShares(short, lengths, to_helpers),
            long,
            fitted,
            {h: n * field.ELEMENT_BYTES for h, n in given.items() if h not in to_helpers},
            unsent,
            IntegerSums(self._helped, lengths) if all_short else None,
        )

    def _with_long(self, terms: Terms, short: Mapping[int, bytes]) -> dict[int, bytes]:
        """Each committee's shares go straight into the payloads, so that few are held twice."""
        plan, peer = self._plan, self._context.slice.peer
        long = vector_shares.split(terms, plan.long)
        degree = max(committee.degree for committee in self._around)
        rest = {helper: BytesIO(payload) for helper, payload in short.items()}
        payloads = {helper: BytesIO(bytes(size)) for helper, size in plan.sent.items()}
        for committee in self._around:
            receiver, helpers = committee.receiver, committee.helpers
            shares: Mapping[int, bytes | memoryview]
            if receiver in plan.fitted:
                drawn = {h: self._draw(receiver, peer, h) for h in plan.fitted[receiver]}
                shares = vector_shares.fit(terms, committee, drawn, degree)
            elif receiver in long:
                shares = dict(zip(helpers, long[receiver], strict=True))
            else:
                size = plan.lengths[receiver] * field.ELEMENT_BYTES
                shares = {helper: rest[helper].read(size) for helper in helpers if helper in rest}
            for helper, share in shares.items():
                payloads[helper].write(share)
        return {helper: payload.getvalue() for helper, payload in payloads.items()}


def interpolate(terms: Terms, own: Committee, replies: Mapping[int, bytes]) -> Floats:
    """The value at zero of the polynomial through the totals of T or more helpers."""
    if not own.helpers:
        return np.zeros(terms.shape)
    holders = tuple([k for k, helper in enumerate(own.helpers) if helper in replies])
    size = terms.length * field.ELEMENT_BYTES
    totals = in_order(replies, {own.helpers[k]: size for k in holders})
    path = integer_shares if terms.length * len(holders) <= integers.MOST else vector_shares
    try:
        opened: Floats = path.interpolate(terms, totals, holders, own.threshold)
    except InconsistentShares:
        raise JobError(
            f"its helpers' sums do not agree, so one of {name_peers(own.senders)} is faulty."
        ) from None
    return opened
