"""How sealed computation's messages travel: between all peers and the committee, or inside it."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from itertools import count

from peer.crypto.residues import Draw
from peer.crypto.streams import Stream
from peer.net.round_messages import LaneStep
from peer.schemes.base import SchemeContext
from peer.sealed.seats import Seats


@dataclass(frozen=True)
class Partners:
    """The streams that one peer shares with others in a lane. Their ends have opposite signs."""

    of_network: Callable[[LaneStep], Sequence[tuple[int, Stream]]]  # those that link all peers
    of_committee: Callable[[LaneStep], Sequence[tuple[int, Stream]]]


class Channels:
    """One peer's, for one epoch. Peers outside the committee skip its own exchanges."""

    def __init__(
        self, context: SchemeContext, committee: Seats, peers: int, partners: Partners
    ) -> None:
        self.committee, self.peers, self.lanes = committee, peers, context.lanes
        self.peer = context.slice.peer
        self.is_member = self.peer in committee.members
        # A member is linked to every peer. The others serve no one.
        self.served = sorted([self.peer, *context.slice.neighbours]) if self.is_member else []
        self._partners = partners

    async def up(self, label: str, payloads: Mapping[int, bytes]) -> dict[int, bytes]:
        """From every peer to each member. Payloads that are not given are empty."""
        outgoing = {member: payloads.get(member, b"") for member in self.committee.members}
        return await self.lanes.exchange(label, outgoing, self.served)

    async def down(self, label: str, payloads: Mapping[int, bytes]) -> dict[int, bytes]:
        """From each member to every peer. Only addends leave the committee otherwise."""
        await self.lanes.may_open()
        outgoing = {peer: payloads.get(peer, b"") for peer in self.served}
        return await self.lanes.exchange(label, outgoing, self.committee.members)

    async def across(self, label: str, payloads: Mapping[int, bytes]) -> dict[int, bytes]:
        """From each member to each member."""
        return await self.between(label, payloads, self.committee.members)

    async def between(
        self, label: str, payloads: Mapping[int, bytes], senders: Collection[int]
    ) -> dict[int, bytes]:
        """Between some members. The others make the call too, and do not wait."""
        return await self.lanes.exchange(label, payloads, senders, "members")

    def pads(self) -> dict[int, Draw]:
        """The source of masks that this member shares with each other one."""
        others = (member for member in self.committee.members if member != self.peer)
        return {m: draw for m, (_, draw) in zip(others, self.masks(network=False), strict=True)}

    def masks(self, *, network: bool) -> list[tuple[int, Draw]]:
        """Signed sources of masks, which cancel over the whole network or over the committee."""
        lane = self.lanes.current
        if network not in lane.masks:
            streams = self._partners.of_network if network else self._partners.of_committee
            lane.masks[network] = [(sign, _in_turn(key)) for sign, key in streams(lane.path)]
        return lane.masks[network]


def _in_turn(stream: Stream) -> Draw:
    turns = count()
    return lambda size: stream.draw(next(turns), size)
