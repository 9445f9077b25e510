"""The key streams that a party and its peers share with others, in one epoch."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

from peer.crypto.streams import EpochKey, Stream
from peer.daemon.veil import Veil
from peer.net.messages import Propose
from peer.net.round_messages import LaneStep
from peer.sealed.channels import Partners


@dataclass(frozen=True)
class PartyStreams:
    proposal: Propose
    key: EpochKey
    epoch_keys: Mapping[str, bytes]

    def between(self, purpose: str, peer: int, other: int, *ids: int) -> Stream:
        other_key = self.epoch_keys[self.proposal.party_of[other]]
        return self.key.stream(other_key, purpose, *ids, end=peer)

    def with_sum_partners(self, purpose: str) -> list[tuple[int, Stream]]:
        """Each stream has a sign, and the partner uses the other."""
        return [
            (1 if self.key.public < other else -1, self.key.stream(other, purpose))
            for other in (self.epoch_keys[partner] for partner in self.proposal.sum_partners)
        ]

    def veil(self) -> Veil:
        own = self.proposal.party_of[self.proposal.slices[0].peer]
        partners = self.proposal.sum_partners
        return Veil(own, partners, lambda party: self.key.stream(self.epoch_keys[party], "veil"))

    def for_sealing(self, peer: int, members: Sequence[int]) -> Partners:
        return Partners(partial(self._of_network, peer), partial(self._of_committee, peer, members))

    def _of_network(self, peer: int, lane: LaneStep) -> list[tuple[int, Stream]]:
        """A party's peers form a chain, whose first link has its partners for global sums."""
        hosted = [slice_.peer for slice_ in self.proposal.slices]
        place = hosted.index(peer)
        beside = {*hosted[max(place - 1, 0) : place + 2]} - {peer}
        purpose = f"sealed total {lane}"
        streams = [self._signed(peer, other, purpose) for other in beside]
        return streams + (self.with_sum_partners(purpose) if place == 0 else [])

    def _of_committee(
        self, peer: int, members: Sequence[int], lane: LaneStep
    ) -> list[tuple[int, Stream]]:
        purpose = f"sealed opening {lane}"
        return [self._signed(peer, other, purpose) for other in members if other != peer]

    def _signed(self, peer: int, other: int, purpose: str) -> tuple[int, Stream]:
        return 1 if peer < other else -1, self.between(purpose, peer, other, *sorted([peer, other]))
