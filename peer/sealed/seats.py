"""Who holds the shares. It follows from the topology, so no one gets to choose."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass

from peer.net.messages import Propose, Slice
from peer.net.settings import Settings


@dataclass(frozen=True)
class Seats:
    """2T − 1 peers in as many parties, each linked to every other peer of the network."""

    members: tuple[int, ...]
    largest_threshold: int  # that the network has room for

    @property
    def threshold(self) -> int:
        return (len(self.members) + 1) // 2


def committee_among(
    hubs: Iterable[int], party_of: Mapping[int, Hashable], settings: Settings
) -> Seats | None:
    """None if under three parties have a hub, which is a peer that is linked to all others."""
    lowest: dict[Hashable, int] = {}
    for hub in sorted(hubs):
        lowest.setdefault(party_of[hub], hub)
    if (room := (len(lowest) + 1) // 2) < 2:
        return None
    # At a threshold of 1, a member's share would be the secret itself.
    threshold = min(max(settings.threshold, 2), room)
    return Seats(tuple(lowest.values())[: 2 * threshold - 1], room)


def committee_of_network(
    topology: Mapping[int, Sequence[int]], party_of: Mapping[int, Hashable], settings: Settings
) -> Seats | None:
    hubs = (peer for peer, others in topology.items() if len(others) == len(topology) - 1)
    return committee_among(hubs, party_of, settings)


def committee_seen(proposal: Propose, slice_: Slice) -> Seats | None:
    """The same from one peer's slice, which has every hub in it."""
    hubs = (c.receiver for c in (slice_.own, *slice_.around) if c.degree == proposal.peers - 1)
    return None if proposal.absent else committee_among(hubs, proposal.party_of, proposal.settings)
