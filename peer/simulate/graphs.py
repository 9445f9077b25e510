"""The graphs to simulate on, of which each rank holds the edges into its own receivers."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from peer.arrays import Indices, Sparse
from peer.simulate.compiled import compiled


class Shape(NamedTuple):
    """In a bipartite graph, the first `items` nodes are one side."""

    nodes: int
    edges: int
    items: int = 0


# Only the sizes are the paper's.
STAND_INS = {
    "dimes": Shape(337_326, 2_249_832),
    "blogs": Shape(1_500_000, 8_000_000),
    "netflix": Shape(497_759, 100_000_000, items=17_770),
}


@dataclass(frozen=True)
class Piece:
    """Receiver `first + r` has the senders `senders[starts[r] : starts[r + 1]]`."""

    nodes: int
    first: int
    starts: Indices
    senders: NDArray[np.int32]

    @property
    def degrees(self) -> Indices:
        return np.diff(self.starts)

    @classmethod
    def cut(cls, graph: Sparse, ranks: int) -> list[Self]:
        """Only the pattern counts, and a node is not its own neighbour."""
        row, column = graph.tocoo().coords
        ends = (np.r_[row, column], np.r_[column, row])
        links = csr_array((ends[0] != ends[1], ends), shape=graph.shape)
        links.eliminate_zeros()
        pieces = []
        for rank in range(ranks):
            rows = _rows_of(np.diff(links.indptr), rank, ranks)
            starts = links.indptr[rows.start : rows.stop + 1].astype(np.int64)
            senders = links.indices[starts[0] : starts[-1]].astype(np.int32)
            pieces.append(cls(graph.shape[0], rows.start, starts - starts[0], senders))
        return pieces

    @classmethod
    def generated(cls, shape: Shape, rank: int = 0, ranks: int = 1) -> Self:
        """The same graph whatever the number of ranks: each goes through all of it, unstored."""
        picks, degrees = _count_picks(shape), np.zeros(shape.nodes, np.int64)
        _link(picks, shape.items, degrees, 0, np.empty(0, np.int32))
        rows = _rows_of(degrees, rank, ranks)
        starts = np.r_[0, np.cumsum(degrees[rows.start : rows.stop])]
        senders = np.empty(starts[-1], np.int32)
        _link(picks, shape.items, starts[:-1].copy(), rows.start, senders)
        return cls(shape.nodes, rows.start, starts, senders)


def _rows_of(degrees: NDArray[np.integer], rank: int, ranks: int) -> range:
    """A run of receivers with its share of the work."""
    work = np.r_[0, np.cumsum(degrees + 1)]
    start, stop = np.searchsorted(work, [work[-1] * k // ranks for k in (rank, rank + 1)])
    return range(start, stop)


def _count_picks(shape: Shape) -> Indices:
    """How many earlier nodes, or items, each node links to: log-normal, and exact in total."""
    place = np.arange(shape.nodes)
    room = np.where(place >= shape.items, shape.items, 0) if shape.items else place
    weights = np.random.default_rng(0).lognormal(0, 1.2, shape.nodes)
    picks = np.minimum(room, 1)
    while short := shape.edges - int(picks.sum()):
        steps = np.cumsum(weights * (picks < room))
        more = np.diff(np.rint(steps / steps[-1] * short).astype(np.int64), prepend=0)
        picks = np.minimum(picks + more, room)
    return picks


@compiled
def _link(
    picks: Indices, items: int, counts: Indices, first: int, senders: NDArray[np.int32]
) -> None:
    """Count each edge at those of its ends that `counts` has, and list it if there is a list.

    A node picks one target from each of as many bands, so none repeats. Low ids are favoured.
    """
    state = np.uint64(1)
    for node in range(len(picks)):
        count, choice, target = picks[node], items if items else node, -1
        for band in range(count):
            state = state * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
            at = (band + (state >> np.uint64(11)) * 2.0**-53) / count
            wanted = int(choice * at * at * (1 if items else at))
            target = min(max(wanted, target + 1), choice - count + band)
            for receiver, sender in ((node, target), (target, node)):
                if 0 <= receiver - first < len(counts):
                    if len(senders):
                        senders[counts[receiver - first]] = sender
                    counts[receiver - first] += 1
