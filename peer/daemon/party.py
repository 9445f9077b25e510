"""One process's peers in one epoch, wired to their scheme and the global sum. No I/O."""

import hashlib
from collections.abc import Awaitable, Callable, Mapping, Sequence
from functools import partial
from typing import TypeVar

import trio

from peer.catalogue import job_named
from peer.crypto.streams import EpochKey
from peer.daemon.global_sum import GlobalSum
from peer.daemon.meeting import Meeting
from peer.daemon.party_streams import PartyStreams
from peer.daemon.peer_node import PartyState, PeerNode
from peer.errors import JobError
from peer.methods.checkpoint import Checkpoint
from peer.methods.node import Node
from peer.net import frames
from peer.net.mesh import Mesh
from peer.net.messages import Accuse, Committee, DealtKey, Propose
from peer.net.question import SignedQuestion
from peer.net.round_messages import Batch, Contribution, Posts
from peer.net.signatures import Keyring
from peer.schemes.base import SchemeContext, Witness
from peer.schemes.by_name import SCHEMES, open_scheme
from peer.schemes.lanes import Lanes, in_a_lane, leave_lanes
from peer.tasks import open_nursery

T = TypeVar("T")

OUT_OF_STEP = "the peers are waiting for each other. All must take the same sums in one order."


class Party:
    def __init__(
        self,
        proposal: Propose,
        key: EpochKey,
        epoch_keys: Mapping[str, bytes],
        dealt: Mapping[int, Sequence[DealtKey]],
        transmit: Callable[[str, Batch | Posts], None],
        tell: Callable[[Contribution | Accuse], None],
        checkpoint: Checkpoint | None = None,
        wait: Callable[[trio.Event], Awaitable[None]] = trio.Event.wait,
        keyring: Keyring | None = None,
    ) -> None:
        """`transmit` goes to another party, and `tell` to the bootstrap."""
        self._proposal = proposal
        self._streams = PartyStreams(proposal, key, epoch_keys)
        self._dealt = dealt
        self._tell = tell
        self._witness = Witness(keyring, self._accuse) if keyring else None
        contacts = SCHEMES[proposal.settings.scheme].contacts
        wait = partial(_wait_unless_in_a_lane, wait)
        self.mesh = Mesh(
            {s.peer: contacts(s) for s in proposal.slices}, proposal.party_of, transmit, wait
        )
        masks = self._streams.with_sum_partners("global sum")
        self.global_sum = GlobalSum(
            len(proposal.slices),
            masks,
            self._send_contribution,
            wait,
            windows=not proposal.question,
        )
        self.veil = self._streams.veil()
        self._busy = len(proposal.slices)
        self._waits = 0
        self.shared = PartyState(
            proposal,
            checkpoint or Checkpoint(),
            self.global_sum,
            self.wait_for,
            self._streams,
            Meeting(len(proposal.slices), partial(self.wait_for, trio.Event.wait)),
        )

    @property
    def standstill(self) -> int | None:
        """None while a hosted peer computes; otherwise a number that changes with any progress."""
        return None if self._busy else self._waits

    async def wait_for(self, others: Callable[..., Awaitable[T]], *arguments: object) -> T:
        self._busy -= 1
        try:
            return await others(*arguments)
        finally:
            self._busy += 1
            self._waits += 1

    async def run(self, work: Callable[[int, Node], Awaitable[T]]) -> dict[int, T]:
        """Run `work` for every hosted peer, and return what each gives."""
        results: dict[int, T] = {}

        async def run_peer(context: SchemeContext) -> None:
            leave_lanes()
            scheme = open_scheme(context)
            node = PeerNode(self.shared, context, scheme)
            await _confirm(node, context, self._proposal.question)
            if job_named(context.settings.job).takes_neighbour_sums(context.settings):
                await scheme.prepare()
            results[context.slice.peer] = await work(context.slice.peer, node)
            await node.settle()
            self._busy -= 1

        async with open_nursery() as nursery:
            for slice_ in self._proposal.slices:
                context = SchemeContext(
                    slice_,
                    self._proposal.settings,
                    partial(self.wait_for, self.mesh.exchange, slice_.peer),
                    partial(self._streams.between, "neighbour sum", slice_.peer),
                    self._dealt.get(slice_.peer, ()),
                    partial(self.mesh.post, slice_.peer),
                    partial(self.wait_for, self.mesh.collect, slice_.peer),
                    len(self._proposal.slices) == 1,
                    self._witness,
                    Lanes(
                        partial(self.wait_for, self.mesh.exchange_at, slice_.peer),
                        partial(self.wait_for, trio.Event.wait),
                        self._count_tasks,
                    ),
                )
                nursery.start_soon(run_peer, context)
        return results

    def take_chain(self, chain: bytes) -> None:
        """Before it runs."""
        self.global_sum.veil(self.veil.stream(chain), adds=self.veil.is_first)

    def deliver_total(self, step: int, total: bytes) -> None:
        self.global_sum.deliver(step, total)
        if self._proposal.settings.mode == "async":
            self.mesh.wake()

    def _count_tasks(self, change: int) -> None:
        self._busy += change
        self._waits += 1

    def _accuse(self, receiver: int, round_: int, evidence: bytes) -> None:
        job, epoch = self._proposal.job, self._proposal.epoch
        self._tell(Accuse(job=job, epoch=epoch, receiver=receiver, round=round_, evidence=evidence))

    def _send_contribution(self, step: int, masked: bytes, seals: bool) -> None:
        self._tell(
            Contribution(
                job=self._proposal.job,
                epoch=self._proposal.epoch,
                step=step,
                masked=masked,
                round=self.shared.progress.round,
                residual=self.shared.progress.residual,
                seals=seals,
            )
        )


def _wait_unless_in_a_lane(
    wait: Callable[[trio.Event], Awaitable[None]], event: trio.Event
) -> Awaitable[None]:
    """`wait` may keep trio from the other lanes."""
    return event.wait() if in_a_lane() else wait(event)


async def _confirm(node: Node, context: SchemeContext, question: SignedQuestion | None) -> None:
    """Check that each neighbour was told the same about its sum as we were."""
    settings = frames.pack(context.settings) + (question.digest.encode() if question else b"")

    def digest(committee: Committee) -> bytes:
        # Only some of a receiver's neighbours are told these two.
        shared = committee.model_copy(update={"senders": (), "partners": ()})
        return hashlib.sha256(settings + frames.pack(shared)).digest()

    theirs = await node.tell("confirm", dict.fromkeys(node.neighbours, digest(context.slice.own)))
    for committee in context.slice.around:
        if theirs[committee.receiver] != digest(committee):
            raise JobError(
                f"it and peer {committee.receiver} were given different settings or committees. "
                "The bootstrap is faulty."
            )
