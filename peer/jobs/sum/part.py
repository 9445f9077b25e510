"""The bare primitive: each node of a graph learns the weighted sum of its neighbours' values."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from pydantic import Field

from peer.arrays import Flags
from peer.jobs.base import Options
from peer.jobs.lone_values import Hosted, Withholding
from peer.jobs.nodes import WholeGraph
from peer.jobs.part import Outcome
from peer.methods.isolation import Slopes
from peer.methods.node import Node
from peer.methods.rows import join
from peer.methods.start import power_of_two
from peer.net.settings import Settings

# With no mask to make room for, the spare range buys precision for small values.
_FINER = 2.0**-36
# A term this far below the scale keeps fewer than nine digits.
_FAINT = 2.0**-34


class SumOptions(Options):
    mean: bool = Field(False, description="Give the weighted mean.")


@dataclass(frozen=True)
class Sums(Withholding):
    def used(self) -> Flags:
        used: Flags = self.entries.weight != 0
        return used

    @classmethod
    def slopes(cls, hosted: Hosted) -> Iterator[Slopes]:
        yield hosted.entries.weight

    async def run(self, node: Node, settings: Settings) -> Outcome:
        present = np.isin(self.entries.owner, [self.peer, *node.neighbours])
        part = replace(self, entries=self.entries.where(present))
        blank = await part.find_blanks(node)
        entries = part.without(blank).entries
        row, weight, count = entries.row, entries.weight, len(self.unknowns)
        # Rows are brought to one size, so that a single public scale suits them all. Noise is
        # meant in the user's units, so under perturb they are left alone.
        sizes = np.bincount(row, np.abs(weight), count) * settings.exact
        units = power_of_two(np.where(sizes > 0, sizes, 1.0))
        entries = entries.weighted(weight / units[row])
        rows = await join(node, self.peer, self.unknowns, entries, count)
        scale = await self.scale_of_sent(node, rows.wanted()) * (_FINER if settings.exact else 1)
        node.progress.report(0, None)
        terms = np.asarray(abs(rows.outgoing) @ np.abs(self.values))
        blurred = settings.exact and bool(((terms > 0) & (terms < scale * _FAINT)).any())
        flags = np.array([rows.single_term, blurred, blank.sum()], np.float64)
        asked = rows.terms(self.values, scale)
        if settings.allow_missing:
            outside, totals = await node.last_sum(asked, flags)
        else:
            outside, totals = await node.neighbour_sum(asked), await node.global_sum(flags)
        sums = rows.complete(self.values, outside) * units[:, None]
        if SumOptions.of(settings).mean:
            total = np.bincount(row, weight, count)
            sums /= np.where(total != 0, total, np.nan)[:, None]
        return self.outcome(sums, blank, totals)


class Graph(WholeGraph):
    """Row i has the weight of each node that sends to node i."""

    # Whoever has the whole problem has every value. A folder's policy decides afresh.
    part = partial(Sums, lone_values=True)
