"""With whom each hosted peer shares the masks of a sealed computation."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

from peer.crypto.streams import EpochKey, Stream
from peer.net.messages import Propose
from peer.net.round_messages import LaneStep
from peer.sealed.channels import Partners


@dataclass(frozen=True)
class SealedMasks:
    proposal: Propose
    key: EpochKey
    epoch_keys: Mapping[str, bytes]

    def partners(self, peer: int, members: Sequence[int]) -> Partners:
        return Partners(partial(self._of_network, peer), partial(self._of_committee, peer, members))

    def _of_network(self, peer: int, lane: LaneStep) -> list[tuple[int, Stream]]:
        """A party's peers form a chain, whose first link has its partners for global sums."""
        hosted = [slice_.peer for slice_ in self.proposal.slices]
        place, key = hosted.index(peer), self.key
        beside = {*hosted[max(place - 1, 0) : place + 2]} - {peer}
        purpose = f"sealed total {lane}"
        streams = [self._between(peer, other, purpose) for other in beside]
        for partner in self.proposal.sum_partners if place == 0 else ():
            other = self.epoch_keys[partner]
            streams.append((1 if key.public < other else -1, key.stream(other, purpose)))
        return streams

    def _of_committee(
        self, peer: int, members: Sequence[int], lane: LaneStep
    ) -> list[tuple[int, Stream]]:
        purpose = f"sealed opening {lane}"
        return [self._between(peer, other, purpose) for other in members if other != peer]

    def _between(self, peer: int, other: int, purpose: str) -> tuple[int, Stream]:
        its_key = self.epoch_keys[self.proposal.party_of[other]]
        stream = self.key.stream(its_key, purpose, *sorted([peer, other]), end=peer)
        return 1 if peer < other else -1, stream
