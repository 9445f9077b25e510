"""The share of the pooled rows in which a column is true."""

from collections.abc import Sequence

import numpy as np
from pydantic import Field

from peer.jobs.openings import PEERS, SealedResult
from peer.stats.analysis import ROWS, Analysis, Prepared
from peer.stats.cohort import Cohort
from peer.stats.disclosure.digits import Blur, Digits
from peer.stats.drafts import Concluded, Draft, Known, Opened
from peer.stats.pooled.moments import read_sums, seal_sums
from peer.store.results import Result


class Proportion(Analysis):
    """The share of the pooled rows in which a column is not 0."""

    opens = (ROWS, SealedResult("result", PEERS, "the share"))

    outcome: str = Field(title="C", description="The column.")

    def studied(self) -> Sequence[str]:
        return [self.outcome]

    def in_words(self) -> str:
        return f"the share of the rows with {self.outcome}"

    async def prepare(self, cohort: Cohort) -> Prepared:
        dropped = await cohort.usable_rows(self.filter, self.usable(cohort.frame))
        events = cohort.frame.columns[self.outcome] != 0
        await cohort.check_sides([(repr(self.outcome), events.astype(float))])
        rows, _ = await cohort.count_rows(1, dropped)
        page = await cohort.page("mean", "model", [*self.expressions()], np.ones((len(events), 1)))

        async def answer(blur: Blur) -> Draft:
            used = await cohort.weighed(blur, rows, dropped)
            share = await seal_sums(cohort.committee, used.weights @ events / used.rows)
            return Draft({"rows": used.rows}, {"share": share})

        return Prepared([page], answer)

    def conclude(self, known: Known, opened: Opened) -> Concluded:
        share = read_sums(opened["share"])
        error = np.sqrt(share * (1 - share) / known["rows"])
        return Result([self.outcome], Digits(known["step"]).each_rounded(share, error)), []
