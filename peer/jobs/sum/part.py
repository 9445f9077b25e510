"""The bare primitive: each node of a graph learns the weighted sum of its neighbours' values."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from pydantic import Field

from peer.arrays import Floats, Sparse
from peer.jobs.base import Options
from peer.jobs.nodes import Nodes
from peer.jobs.part import Outcome, Part, direct_facts
from peer.jobs.rows import share_out
from peer.methods.node import Node
from peer.methods.rows import join
from peer.methods.start import power_of_two, rough_scale
from peer.net.settings import Settings
from peer.store.results import Result

# With no mask to make room for, the spare range buys precision for small values.
_FINER = 2.0**-36
# A term this far below the scale keeps fewer than nine digits.
_FAINT = 2.0**-34


class SumOptions(Options):
    mean: bool = Field(False, description="Give the weighted mean.")


@dataclass(frozen=True)
class Graph:
    name: str
    weights: Sparse  # row i has the weight of each node that sends to node i
    values: Floats
    ids: Sequence[str]

    @property
    def rows(self) -> int:
        return len(self.ids)

    def split(self, peers: int) -> dict[int, Part]:
        return {
            peer: Sums(peer, unknowns, entries, self.values[rows], self.ids[rows])
            for peer, rows, unknowns, entries in share_out(self.weights, peers)
        }


@dataclass(frozen=True)
class Sums(Nodes):
    async def run(self, node: Node, settings: Settings) -> Outcome:
        present = np.isin(self.entries.owner, [self.peer, *node.neighbours])
        entries = self.entries.where(present)
        row, weight, count = entries.row, entries.weight, len(self.unknowns)
        # Rows are brought to one size, so that a single public scale suits them all. Noise is
        # meant in the user's units, so under perturb they are left alone.
        sizes = np.bincount(row, np.abs(weight), count) * settings.exact
        units = power_of_two(np.where(sizes > 0, sizes, 1.0))
        scale = await rough_scale(node, self.values) * (_FINER if settings.exact else 1)
        entries = entries.weighted(weight / units[row])
        rows = await join(node, self.peer, self.unknowns, entries, count)
        node.progress.report(0, None)
        terms = np.asarray(abs(rows.outgoing) @ np.abs(self.values))
        blurred = settings.exact and bool(((terms > 0) & (terms < scale * _FAINT)).any())
        flags = np.array([rows.single_term, blurred], np.float64)
        asked = (rows.messages(self.values), (len(rows.boundary), len(scale)), scale, rows.kept)
        if settings.allow_missing:
            outside, (single, faint) = await node.last_sum(*asked, flags)
        else:
            outside, (single, faint) = (
                await node.neighbour_sum(*asked),
                await node.global_sum(flags),
            )
        sums = rows.complete(self.values, outside) * units[:, None]
        if SumOptions.of(settings).mean:
            total = np.bincount(row, weight, count)
            sums /= np.where(total != 0, total, np.nan)[:, None]
        return Outcome(
            Result(self.names, sums),
            direct_facts(1)
            | {"single_term_peers": round(single), "faint_term_peers": round(faint)},
        )
