"""The sums that a method is given to work with, wired to one peer's scheme."""

from collections.abc import Awaitable, Callable, Hashable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TypeVar

import numpy as np

from peer.arrays import Floats
from peer.daemon.global_sum import GlobalSum, Step
from peer.daemon.meeting import Meeting
from peer.daemon.party_streams import PartyStreams
from peer.methods.checkpoint import Checkpoint, PeerRecovery
from peer.methods.node import Pending
from peer.methods.party_progress import PartyProgress, PeerProgress
from peer.net.messages import Propose
from peer.schemes.asynchronous import AsyncSums, open_async
from peer.schemes.base import Factors, Scheme, SchemeContext, Terms
from peer.schemes.lanes import in_a_lane
from peer.sealed.channels import Channels
from peer.sealed.computation import Committee
from peer.sealed.seats import Seats, committee_seen

T = TypeVar("T")
R = TypeVar("R")


@dataclass
class PartyState:
    """What the peers of one party have in common in an epoch."""

    proposal: Propose
    checkpoint: Checkpoint
    global_sum: GlobalSum
    wait_for: Callable[..., Awaitable[Floats]]
    streams: PartyStreams
    meeting: Meeting
    progress: PartyProgress = field(default_factory=PartyProgress)
    at_gate: bool = False


class PeerNode:
    def __init__(self, shared: PartyState, context: SchemeContext, scheme: Scheme) -> None:
        self._shared = shared
        self._context = context
        self._scheme = scheme
        self.keeps_weights = scheme.keeps_weights
        self.id = context.slice.peer
        self.recovery = PeerRecovery(shared.checkpoint, self.id, shared.proposal.epoch)
        self.progress = PeerProgress(shared.progress, self.id)
        self.noise = scheme.noise
        self.neighbours = context.slice.neighbours
        self.peers = shared.proposal.peers
        self.lanes = context.lanes
        self._unawaited: Pending | None = None

    @cached_property
    def seats(self) -> Seats | None:
        return committee_seen(self._shared.proposal, self._context.slice)

    def site_of(self, neighbour: int) -> Hashable:
        return self._shared.proposal.party_of[neighbour]

    def is_only_source_of(self, receiver: int) -> bool:
        return receiver in self._served_alone

    @cached_property
    def _served_alone(self) -> set[int]:
        return {
            committee.receiver
            for committee in self._context.slice.around
            if committee.parties == 1 and self.site_of(committee.receiver) != self.site_of(self.id)
        }

    @cached_property
    def committee(self) -> Committee:
        if self.seats is None:
            raise ValueError("this network has no committee for sealed computation")
        partners = self._shared.streams.for_sealing(self.id, self.seats.members)
        return Committee(Channels(self._context, self.seats, self.peers, partners))

    async def neighbour_sum(self, terms: Terms) -> Floats:
        return await self._scheme.neighbour_sum(terms)

    async def neighbour_product(self, factors: Factors) -> Floats:
        return await self._scheme.neighbour_product(factors)

    async def global_sum(self, values: Floats) -> Floats:
        await self.settle()
        return await self._shared.wait_for(self._shared.global_sum.add, values)

    async def within_party(self, value: T, combine: Callable[[Mapping[int, T]], Awaitable[R]]) -> R:
        result: R = await self._shared.meeting.join(self.id, value, combine)
        return result

    async def end_round(self, number: int) -> None:
        await self.settle()
        self.progress.report(number, None)
        self._unawaited = self.poll(np.zeros(1))

    async def settle(self) -> None:
        """Only one global sum may be under way."""
        if pending := self._unawaited:
            self._unawaited = None
            await self.total_of(pending)

    async def last_sum(self, terms: Terms, totals: Floats) -> tuple[Floats, Floats]:
        shared = self._shared

        async def gate() -> None:
            nonlocal totals
            shared.at_gate = True
            totals = await shared.wait_for(shared.global_sum.add, totals, True)
            shared.checkpoint.sealed = shared.proposal.absent

        return await self._scheme.last_sum(terms, gate), totals

    def async_sums(self, terms: Terms) -> AsyncSums:
        return open_async(self._scheme, self._context, terms)

    def poll(self, values: Floats) -> Step:
        return self._shared.global_sum.begin(values)

    async def total_of(self, pending: Pending) -> Floats:
        if pending.total is not None:
            return pending.total
        return await self._shared.wait_for(self._shared.global_sum.finish, pending)

    async def tell(self, label: str, notes: Mapping[int, bytes]) -> dict[int, bytes]:
        if not in_a_lane():
            return await self._context.exchange(label, notes, self.neighbours)
        await self.lanes.may_open()
        return await self.lanes.exchange(label, notes, self.neighbours)
