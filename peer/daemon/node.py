"""What a method is given to work with, and what outlasts its epoch."""

import time
from collections import Counter
from collections.abc import Awaitable, Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from peer.arrays import Floats, Sparse
from peer.daemon.global_sum import GlobalSum, Step
from peer.methods.node import Pending
from peer.net.messages import Propose
from peer.net.settings import Settings
from peer.schemes.asynchronous import AsyncSums, open_async
from peer.schemes.base import Factors, Scheme, SchemeContext, Terms


@dataclass
class Checkpoint:
    """What a party that survives an interruption brings to the job's next epoch."""

    job: tuple[str, Settings] | None = None
    kept: dict[tuple[int, str], tuple[int, Any]] = field(default_factory=dict)
    sealed: tuple[int, ...] | None = None  # who was left out when its sums were opened

    def for_epoch(self, proposal: Propose) -> "Checkpoint":
        job = (proposal.job, proposal.settings)
        return self if job == self.job else Checkpoint(job)

    def forget(self) -> None:
        self.kept.clear()


@dataclass
class PartyState:
    """What the peers of one party have in common in an epoch."""

    proposal: Propose
    checkpoint: Checkpoint
    global_sum: GlobalSum
    wait_for: Callable[..., Awaitable[Floats]]
    round: int = 0
    residual: float | None = None
    at_gate: bool = False
    steps: Counter[int] = field(default_factory=Counter)
    solving_since: float = field(default_factory=time.monotonic)


class PeerNode:
    def __init__(self, shared: PartyState, context: SchemeContext, scheme: Scheme) -> None:
        self._shared = shared
        self._context = context
        self._scheme = scheme
        self.keeps_weights = scheme.keeps_weights
        self.id = context.slice.peer
        self.epoch = shared.proposal.epoch
        self.noise = scheme.noise
        self.neighbours = context.slice.neighbours

    async def neighbour_sum(
        self,
        messages: Mapping[int, Floats],
        shape: tuple[int, int],
        scale: Floats,
        weights: Mapping[int, Sparse] | None = None,
    ) -> Floats:
        return await self._scheme.neighbour_sum(Terms(messages, shape, scale, weights))

    async def neighbour_product(
        self,
        asked: Mapping[int, tuple[Floats, Floats]],
        pairing: list[list[tuple[int, int]]],
        columns: int,
    ) -> Floats:
        return await self._scheme.neighbour_product(Factors(asked, pairing, columns))

    async def global_sum(self, values: Floats) -> Floats:
        return await self._shared.wait_for(self._shared.global_sum.add, values)

    async def last_sum(
        self,
        messages: Mapping[int, Floats],
        shape: tuple[int, int],
        scale: Floats,
        weights: Mapping[int, Sparse] | None,
        totals: Floats,
    ) -> tuple[Floats, Floats]:
        shared = self._shared

        async def gate() -> None:
            nonlocal totals
            shared.at_gate = True
            totals = await shared.wait_for(shared.global_sum.add, totals, True)
            shared.checkpoint.sealed = shared.proposal.absent

        return await self._scheme.last_sum(Terms(messages, shape, scale, weights), gate), totals

    def flow(
        self,
        messages: Mapping[int, Floats],
        shape: tuple[int, int],
        scale: Floats,
        weights: Mapping[int, Sparse] | None,
    ) -> AsyncSums:
        return open_async(self._scheme, self._context, Terms(messages, shape, scale, weights))

    def poll(self, values: Floats) -> Step:
        return self._shared.global_sum.begin(values)

    async def total_of(self, pending: Pending) -> Floats:
        if pending.total is not None:
            return pending.total
        return await self._shared.wait_for(self._shared.global_sum.finish)

    def keep(self, name: str, state: Any) -> None:
        self._shared.checkpoint.kept[self.id, name] = (self.epoch, state)

    def recall(self, name: str) -> Any:
        epoch, state = self._shared.checkpoint.kept.get((self.id, name), (self.epoch, None))
        if epoch == self.epoch:
            return None
        self.keep(name, state)
        return state

    def count_step(self) -> None:
        self._shared.steps[self.id] += 1

    async def tell(self, label: str, notes: Mapping[int, bytes]) -> dict[int, bytes]:
        return await self._context.exchange(label, notes, self.neighbours)

    def progress(self, round_: int, residual: float | None) -> None:
        if round_ == 0:
            self._shared.solving_since = time.monotonic()
        self._shared.round, self._shared.residual = round_, residual and float(residual)
