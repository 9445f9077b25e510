"""Shares that are never sent, because sender and helper both draw them from one seed.

Any T − 1 values of a sender's polynomial are its own to choose. So it picks helpers with no more
than that many in any committee, and saves a frame to each in every round of short messages.
"""

import os
from collections import defaultdict
from collections.abc import Collection, Mapping

from peer.crypto import field
from peer.crypto.streams import Stream
from peer.net.messages import Slice
from peer.schemes.base import SchemeContext, malformed

# With more values than this for one helper, a frame is a small part of their cost.
MOST_VALUES = 16
_SEED_BYTES = 32


class Seeds:
    """One end of the streams with some other peers."""

    def __init__(self, seeds: Mapping[int, bytes]) -> None:
        self._streams = {peer: Stream(seed) for peer, seed in seeds.items() if seed}

    def sizes(self, values: Mapping[int, int]) -> dict[int, int]:
        """The bytes to draw for each peer, given how many shares pass between it and this one."""
        return {
            peer: values[peer] * field.ELEMENT_BYTES
            for peer in self._streams
            if values[peer] <= MOST_VALUES
        }

    def draw(self, round_: int, sizes: Mapping[int, int]) -> dict[int, bytes]:
        return {peer: self._streams[peer].draw(round_, size) for peer, size in sizes.items()}


async def swap_seeds(context: SchemeContext, senders: Collection[int]) -> tuple[Seeds, Seeds]:
    """Return this peer's streams as a sender, and as a helper of `senders`."""
    given = {helper: b"" for committee in context.slice.around for helper in committee.helpers}
    if context.alone:  # or the frames would go anyway, for the others in its process
        given |= {helper: os.urandom(_SEED_BYTES) for helper in _choose(context.slice)}
    taken = await context.exchange("seed", given, senders)
    for sender, seed in taken.items():
        if len(seed) not in (0, _SEED_BYTES):
            raise malformed(sender)
    return Seeds(given), Seeds(taken)


def _choose(slice_: Slice) -> list[int]:
    """Those in the fewest committees come first, as they use up the least room."""
    room = {committee.receiver: committee.threshold - 1 for committee in slice_.around}
    helped: defaultdict[int, list[int]] = defaultdict(list)
    for committee in slice_.around:
        for helper in committee.helpers:
            helped[helper].append(committee.receiver)
    chosen = []
    for helper in sorted(helped.keys() - {slice_.peer}, key=lambda h: (len(helped[h]), h)):
        if all(room[receiver] for receiver in helped[helper]):
            chosen.append(helper)
            for receiver in helped[helper]:
                room[receiver] -= 1
    return chosen
