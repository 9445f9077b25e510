"""Which terms pass between which peers: all that the topology and the audit need to know."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self, cast

import numpy as np
from numpy.typing import ArrayLike

from peer.arrays import Flags, Floats, Indices
from peer.methods.rows import Entries


class Flows(NamedTuple):
    """Terms that pass between peers, one at each index."""

    receiver: Indices
    entry: Indices  # of the receiver's sum
    sender: Indices
    unknown: Indices  # the sender's value in it, if the receiver knows its weight; else −1
    weight: Floats

    def where(self, which: Flags | Indices) -> Self:
        return type(self)(*(cast(Any, column)[which] for column in self))

    @classmethod
    def inward(cls, peer: int, entries: Entries) -> Self:
        """Those of the product with a peer's rows."""
        terms = entries.where(entries.owner != peer)
        here = np.full_like(terms.row, peer)
        return cls(here, terms.row, terms.owner, terms.unknown, terms.weight)

    @classmethod
    def outward(cls, peer: int, entries: Entries) -> Self:
        """Those of the product with their transpose. Its entries are numbered below zero."""
        terms = entries.where(entries.owner != peer)
        here, hidden = np.full_like(terms.owner, peer), np.full_like(terms.owner, -1)
        return cls(terms.owner, -terms.unknown, here, hidden, terms.weight)

    @classmethod
    def unweighted(cls, senders: ArrayLike, receivers: ArrayLike) -> Self:
        """One term for each pair, in the same entry of each sum. Either side may be one peer."""
        of, to = np.broadcast_arrays(np.array(senders, np.int64), np.array(receivers, np.int64))
        return cls(to, 0 * to, of, 0 * to - 1, np.ones(len(to)))

    @classmethod
    def joined(cls, flows: Sequence[Self]) -> Self:
        return cls(*(np.concatenate(columns) for columns in zip(*flows, strict=True)))

    def peers(self) -> set[int]:
        return {*np.unique(self.receiver).tolist(), *np.unique(self.sender).tolist()}
