"""The share of the pooled rows in which a column is true."""

from collections.abc import Sequence

import numpy as np
from pydantic import Field

from peer.jobs.openings import PEERS, SealedResult
from peer.methods.counts import seal_counts
from peer.stats.analysis import ROWS, Analysis
from peer.stats.cohort import Cohort
from peer.stats.drafts import Concluded, Draft, Known, Opened
from peer.store.results import Result


class Proportion(Analysis):
    """The share of the pooled rows in which a column is not 0."""

    opens = (ROWS, SealedResult("result", PEERS, "the share"))

    outcome: str = Field(title="C", description="The column.")

    def studied(self) -> Sequence[str]:
        return [self.outcome]

    async def answer(self, cohort: Cohort) -> Draft:
        dropped = await cohort.complete_rows(self.filter, self.studied())
        events = cohort.frame.columns[self.outcome] != 0
        await cohort.check_sides([(repr(self.outcome), events.astype(float))])
        rows, _ = await cohort.count_rows(1, dropped)
        return Draft({"rows": rows}, {"events": await seal_counts(cohort.committee, events.sum())})

    def conclude(self, known: Known, opened: Opened) -> Concluded:
        return Result([self.outcome], np.reshape(opened["events"] / known["rows"], (1, 1))), []
