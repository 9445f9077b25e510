"""Each node learns a weighted sum of products of two other nodes' values."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from peer.arrays import Floats, Indices
from peer.jobs.flows import Flows
from peer.jobs.nodes import Nodes
from peer.jobs.part import Outcome, Part, direct_facts
from peer.jobs.rows import blocks
from peer.methods.node import Node
from peer.methods.products import foreign, has_single_term, paired, sum_products
from peer.methods.start import rough_scale
from peer.net.settings import Settings
from peer.store.peer_folder import Arrays
from peer.store.results import Result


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
        runs = blocks(self.rows, peers)
        owners = np.repeat(np.arange(1, peers + 1), [len(run) for run in runs])
        order = np.argsort(self.nodes[:, 0], kind="stable")
        cuts = np.searchsorted(self.nodes[order, 0], [run.start for run in runs[1:]])
        parts: dict[int, Part] = {}
        for peer, (run, its) in enumerate(zip(runs, np.split(order, cuts), strict=True), start=1):
            row, factors = self.nodes[its, 0] - run.start, self.nodes[its, 1:]
            pairs = paired(row, factors + 1, owners[factors], self.weight[its])
            own = slice(run.start, run.stop)
            parts[peer] = Products(peer, np.array(run) + 1, pairs, self.values[own], self.ids[own])
        return parts


@dataclass(frozen=True)
class Products(Nodes):
    """Its entries are those of `paired`."""

    @classmethod
    def load(cls, peer: int, arrays: Arrays) -> Self:
        part = super().load(peer, arrays)
        row, weight = part.entries.row, part.entries.weight
        if not np.array_equal(row[::2], row[1::2]) or (weight[1::2] != 1).any():
            raise ValueError("not pairs")
        return part

    def multiplied(self) -> list[str]:
        rows = self.entries.row[foreign(self.entries, self.peer)]
        return [self.names[row] for row in np.unique(rows)]

    def flows(self, settings: Settings) -> Flows:
        """A factor of its own goes through its helpers too. One of weight 0 is only a link."""
        sent = foreign(self.entries, self.peer)
        row, here = self.entries.row, np.full_like(self.entries.row, self.peer)
        return Flows(here, row, self.entries.owner, 0 * here - 1, sent.astype(np.float64))

    async def run(self, node: Node, settings: Settings) -> Outcome:
        scale = await rough_scale(node, self.values)
        node.progress.report(0, None)
        values = dict.fromkeys([self.peer, *node.neighbours], self.values)
        found = await sum_products(
            node, self.unknowns, values, self.entries, len(self.unknowns), scale
        )
        flags = np.array([has_single_term(self.entries, self.peer), found.faint], np.float64)
        single, faint = await node.global_sum(flags)
        return Outcome(
            Result(self.names, found.sums),
            direct_facts(1)
            | {"single_term_peers": round(single), "faint_term_peers": round(faint)},
        )
