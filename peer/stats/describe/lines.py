"""A description's lines, by group. A figure is what the peers know, plus a sealed count.

Of a rounded count, what they know is the least that it can be.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import compress

import numpy as np

from peer.arrays import Flags, Floats
from peer.methods.counts import seal_counts
from peer.sealed.addends import Addend
from peer.sealed.computation import Committee
from peer.stats.describe.by_groups import Table
from peer.stats.describe.result_rows import counted
from peer.stats.disclosure.digits import COUNTS_TO
from peer.stats.drafts import Known, Opened
from peer.stats.pooled.moments import seal_rounded_counts


@dataclass
class Lines:
    names: list[tuple[str, str]] = field(default_factory=list)  # a column and a statistic
    known: list[Floats] = field(default_factory=list)  # NaN is withheld
    counts: list[Floats] = field(default_factory=list)  # this peer's own
    coarse: list[bool] = field(default_factory=list)  # whether the counts are to be rounded

    def add(self, column: str, statistic: str, known: Floats) -> None:
        self.names.append((column, statistic))
        self.known.append(known)
        self.counts.append(np.zeros(len(known)))
        self.coarse.append(False)

    def add_counts(
        self, column: str, statistic: str, own: Floats, blank: Flags, *, coarse: bool
    ) -> None:
        self.add(column, statistic, np.where(blank, np.nan, 0))
        self.counts[-1], self.coarse[-1] = np.where(blank, 0, own), coarse

    def add_table(
        self,
        column: str,
        labels: Sequence[str],
        table: Table,
        weights: Floats,
        noise: Floats | None = None,
        *,
        coarse: bool,
    ) -> None:
        """Counts that are rounded are blurred first."""
        own = table.counts(weights if coarse else None)
        if noise is not None:
            own += noise * table.filled
        for label, counts, blank, filled in zip(
            labels, own.T, table.blank.T, table.filled.T, strict=True
        ):
            self.add_counts(column, counted(label), counts, blank, coarse=coarse)
            if coarse:  # noise must not make it seem empty
                self.known[-1] += COUNTS_TO * filled

    def is_exact(self, column: str, statistic: str) -> bool:
        return not self.coarse[self.names.index((column, statistic))]

    async def sealed(self, committee: Committee) -> tuple[Known, dict[str, Addend]]:
        exact, coarse = (
            np.where(np.c_[self.coarse], 0, self.counts),
            [*compress(self.counts, self.coarse)],
        )
        works = [seal_counts(committee, exact)]
        works += [seal_rounded_counts(committee, coarse)] if coarse else []
        sealed = dict(
            zip(("counts", "rounded"), await committee.lanes.together(*works), strict=False)
        )
        return {"lines": self.names, "values": self.known, "coarse": self.coarse}, sealed


def read_lines(known: Known, opened: Opened) -> dict[tuple[str, str], Floats]:
    values = known["values"] + opened["counts"]
    if "rounded" in opened:
        coarse = np.array(known["coarse"])
        values[coarse] = np.maximum(values[coarse], opened["rounded"])
    return dict(zip(map(tuple, known["lines"]), values, strict=True))
