"""How sealed computation's messages travel: between all peers and the committee, or inside it."""

from collections import defaultdict
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from itertools import count

import numpy as np

from peer.crypto.residues import Draw, Residues
from peer.crypto.streams import Stream
from peer.errors import ProtocolError
from peer.schemes.base import SchemeContext, malformed
from peer.schemes.sealed.committee import SealedCommittee


@dataclass(frozen=True)
class Partners:
    """The streams that one peer shares with others. The two ends of each have opposite signs."""

    of_network: Callable[[], Sequence[tuple[int, Stream]]]  # those that link all peers
    of_committee: Callable[[], Sequence[tuple[int, Stream]]]


class Channels:
    """One peer's, for one epoch.

    Peers outside the committee take no part in its own exchanges. So that none can run ahead or
    fall behind, every `up` is answered by a `down`, in which all take part.
    """

    def __init__(
        self, context: SchemeContext, committee: SealedCommittee, peers: int, partners: Partners
    ) -> None:
        self.committee, self.peers = committee, peers
        self.peer = context.slice.peer
        self.is_member = self.peer in committee.members
        # A member is linked to every peer. The others serve no one.
        self.served = sorted([self.peer, *context.slice.neighbours]) if self.is_member else []
        self._context, self._partners = context, partners
        self._masks: dict[bool, list[tuple[int, Draw]]] = {}
        self._turn = 0
        self._early: defaultdict[int, dict[int, tuple[str, bytes]]] = defaultdict(dict)

    async def up(self, label: str, payloads: Mapping[int, bytes]) -> dict[int, bytes]:
        """From every peer to each member. Payloads that are not given are empty."""
        outgoing = {member: payloads.get(member, b"") for member in self.committee.members}
        return await self._context.exchange(label, outgoing, self.served)

    async def down(self, label: str, payloads: Mapping[int, bytes]) -> dict[int, bytes]:
        """From each member to every peer."""
        outgoing = {peer: payloads.get(peer, b"") for peer in self.served}
        return await self._context.exchange(label, outgoing, self.committee.members)

    async def across(self, label: str, payloads: Mapping[int, bytes]) -> dict[int, bytes]:
        """From each member to each member."""
        self._turn += 1
        others = [member for member in self.committee.members if member != self.peer]
        for member in others:
            self._context.post(label, member, member, self._turn, payloads[member])
        arrived, wait = self._early[self._turn], False
        while not wait or len(arrived) < len(others):
            for _, its_label, sender, _, _, turn, payload in await self._context.collect(wait):
                timely = turn - self._turn in (0, 1) and sender not in self._early[turn]
                if not timely or sender not in others:
                    raise self._out_of_step(sender, label)
                self._early[turn][sender] = (its_label, payload)
            wait = True
        del self._early[self._turn]
        for sender, (its_label, _) in arrived.items():
            if its_label != label:
                raise self._out_of_step(sender, label)
        return {m: arrived[m][1] if m in others else payloads[m] for m in self.committee.members}

    def masks(self, *, network: bool) -> list[tuple[int, Draw]]:
        """Signed sources of masks, which cancel over the whole network or over the committee."""
        if network not in self._masks:
            streams = self._partners.of_network() if network else self._partners.of_committee()
            self._masks[network] = [(sign, _in_turn(stream)) for sign, stream in streams]
        return self._masks[network]

    def _out_of_step(self, sender: int, label: str) -> ProtocolError:
        return ProtocolError(f"peer {sender} is out of step with peer {self.peer} at {label}.")


def pack(*arrays: Residues) -> bytes:
    return b"".join(array.astype("<i4", copy=False).tobytes() for array in arrays)


def unpack(
    payloads: Mapping[int, bytes], senders: Collection[int], shape: tuple[int, ...]
) -> list[Residues]:
    size = 4 * int(np.prod(shape))
    if odd := [sender for sender in senders if len(payloads[sender]) != size]:
        raise malformed(odd[0])
    return [np.frombuffer(payloads[sender], "<i4").reshape(shape) for sender in senders]


def _in_turn(stream: Stream) -> Draw:
    turns = count()
    return lambda size: stream.draw(next(turns), size)
