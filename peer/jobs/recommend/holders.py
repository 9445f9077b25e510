"""Sums over a public catalogue. Each item's go to the one peer that holds it.

Every peer sends a term for every item, rated or not, so its traffic says nothing of its ratings.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from peer.arrays import Floats, Indices
from peer.errors import ProtocolError
from peer.methods.node import Node
from peer.schemes.base import Terms
from peer.sealed.computation import Stack

# Values that all peers together send at once, and the fewest that are worth one peer's message.
CHUNK_IN_ALL, LEAST_CHUNK = 2**21, 2**13


class Holders:
    """Items are dealt to the holders in turn. A holder is every other peer's neighbour."""

    def __init__(self, node: Node, holders: Sequence[int], peers: int) -> None:
        self._node = node
        self._holders = np.array(holders)
        self._chunk = max(CHUNK_IN_ALL // peers, LEAST_CHUNK)
        self.rounds = 0
        self.single_term = False

    def mine(self, items: Indices) -> Indices:
        """The places in `items` of those that this peer holds."""
        return self._held(self._node.id, items)

    def stacked(self, items: Indices) -> tuple[Indices, Stack]:
        """An order of `items` in which each holder's are together, and who holds which of those."""
        owners, places, first = {}, [], 0
        for holder in sorted(self._holders.tolist()):
            places.append(self._held(holder, items))
            owners[holder] = range(first, first := first + len(places[-1]))
        own = owners.get(self._node.id, range(0))
        return np.concatenate(places), Stack(len(items), own, owners)

    def chunks(self, count: int, most: int) -> Iterator[slice]:
        """Runs of at most `most` rows of a square matrix, each small enough to send at once."""
        rows = max(1, min(self._chunk // max(count, 1), most))
        return (slice(at, min(at + rows, count)) for at in range(0, count, rows))

    async def gather(self, items: Indices, terms: Floats, scale: float) -> Floats:
        """Add up a row of `terms` for each item, and return the rows of this peer's items."""
        own = terms[self.mine(items)]
        messages = {r: terms[self._held(r, items)].reshape(-1, 1) for r in self._node.neighbours}
        total = await self._node.neighbour_sum(Terms(messages, (own.size, 1), np.array([scale])))
        self.rounds += 1
        return own + total.reshape(own.shape)

    async def publish(self, items: Indices, rows: Floats) -> Floats:
        """Tell every peer the `rows` of this peer's items, and return those of all `items`."""
        note = np.asarray(rows + 0.0, "<f8").tobytes()  # −0.0 would give a hidden sign away
        notes = await self._node.tell("items", dict.fromkeys(self._node.neighbours, note))
        table = np.empty((len(items), rows.shape[1]))
        for holder in self._holders.tolist():
            places, told = self._held(holder, items), notes.get(holder, note)
            if len(told) != 8 * len(places) * rows.shape[1]:
                raise ProtocolError(f"peer {holder} sent a message of the wrong size or form.")
            table[places] = np.frombuffer(told, "<f8").reshape(len(places), rows.shape[1])
        return table

    def note_counts(self, counts: Floats, own: Floats) -> None:
        """Record whether a sum had just one other peer's user in it."""
        self.single_term |= bool((counts - own == 1).any())

    async def end_round(self) -> None:
        """For a step that is not one of the holders' sums."""
        self.rounds += 1
        await self.report()

    async def report(self) -> None:
        """It waits for the last report, so no peer gets two chunks ahead of another."""
        await self._node.end_round(self.rounds)

    def _held(self, peer: int, items: Indices) -> Indices:
        return np.flatnonzero(self._holders[items % len(self._holders)] == peer)
