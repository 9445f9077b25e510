"""Each node learns a weighted sum of products of two other nodes' values."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from peer.arrays import Flags, Floats, Indices
from peer.jobs.flows import Flows
from peer.jobs.lone_values import Hosted, Withholding
from peer.jobs.part import Outcome, Part
from peer.jobs.row_blocks import owners_of, runs_by_peer
from peer.methods.isolation import Slopes, complex_stand_ins
from peer.methods.node import Node
from peer.methods.products import foreign, has_single_term, join_pairs, paired, sum_products
from peer.net.settings import Settings


@dataclass(frozen=True)
class Pairing:
    name: str
    nodes: Indices  # for each pair, the places in `ids` of its receiver and its two factors
    weight: Floats
    values: Floats
    ids: Sequence[str]

    @property
    def rows(self) -> int:
        return len(self.ids)

    def split(self, peers: int) -> dict[int, Part]:
        """Whoever has the whole problem has every value. A folder's policy decides afresh."""
        runs, owners = runs_by_peer(self.rows, peers), owners_of(self.rows, peers)
        order = np.argsort(self.nodes[:, 0], kind="stable")
        cuts = np.searchsorted(self.nodes[order, 0], [run.start for run in runs.values()])
        parts: dict[int, Part] = {}
        for (peer, own), chosen in zip(runs.items(), np.split(order, cuts[1:]), strict=True):
            row, factors = self.nodes[chosen, 0] - own.start, self.nodes[chosen, 1:]
            pairs = paired(row, factors + 1, owners[factors], self.weight[chosen])
            unknowns, values = np.arange(own.start, own.stop) + 1, self.values[own]
            parts[peer] = Products(peer, unknowns, pairs, values, self.ids[own], lone_values=True)
        return parts


@dataclass(frozen=True)
class Products(Withholding):
    """Its entries are those of `paired`."""

    def check_loaded(self) -> None:
        row, weight = self.entries.row, self.entries.weight
        if not np.array_equal(row[::2], row[1::2]) or (weight[1::2] != 1).any():
            raise ValueError("not pairs")

    def multiplied(self) -> list[str]:
        rows = self.entries.row[foreign(self.entries, self.peer)]
        return [self.names[row] for row in np.unique(rows)]

    def flows(self, settings: Settings) -> Flows:
        """A factor of its own goes through its helpers too. One of weight 0 is only a link."""
        sent = foreign(self.entries, self.peer)
        row, here = self.entries.row, np.full_like(self.entries.row, self.peer)
        return Flows(here, row, self.entries.owner, 0 * here - 1, sent.astype(np.float64))

    def used(self) -> Flags:
        return np.repeat(self.entries.weight[::2] != 0, 2)

    @classmethod
    def slopes(cls, hosted: Hosted) -> Iterator[Slopes]:
        """A factor's slope is its pair's weight times the other factor.

        Stand-ins take the place of other sites' values. Slopes that isolate a site at such a point
        mean that the results give an equation in its values alone, as ab, bc and ac do.
        """
        entries, outside = hosted.entries, hosted.outside
        unknowns, place = np.unique(entries.unknown, return_inverse=True)
        other = np.arange(len(place)) ^ 1
        weight = np.repeat(entries.weight[::2], 2)
        factors = complex_stand_ins(len(unknowns))[place]
        yield weight * factors[other]

        # The process knows its own factors, and one that is zero or tiny hides nothing.
        if (outside & ~outside[other]).any():
            order = np.argsort(hosted.unknowns)
            own = order[np.searchsorted(hosted.unknowns, entries.unknown[~outside], sorter=order)]
            for values in hosted.values.T:
                sized = factors * (np.median(np.abs(values[values != 0])) if values.any() else 1)
                sized[~outside] = values[own]
                yield weight * sized[other]

    async def run(self, node: Node, settings: Settings) -> Outcome:
        blank = await self.find_blanks(node)
        pairs = self.without(blank).entries
        joined = await join_pairs(node, self.unknowns, pairs, len(self.unknowns))
        wanted = {receiver: places for receiver, (places, _) in joined.wanted.items()}
        scale = await self.scale_of_sent(node, wanted)
        node.progress.report(0, None)
        values = dict.fromkeys([self.peer, *node.neighbours], self.values)
        found = await sum_products(node, joined, values, scale)
        flags = np.array([has_single_term(pairs, self.peer), found.faint, blank.sum()], np.float64)
        return self.outcome(found.sums, blank, await node.global_sum(flags))
