"""How many rows a study's table has, and how many of them are in its cohort."""

from collections.abc import Sequence

import numpy as np

from peer.jobs.openings import PEERS, SealedResult
from peer.methods.counts import any_small
from peer.stats.analysis import Analysis, Prepared
from peer.stats.cohort import Cohort
from peer.stats.describe.lines import Lines, read_lines
from peer.stats.disclosure.digits import Blur, Digits
from peer.stats.drafts import Concluded, Draft, Known, Opened
from peer.store.results import Result

_STAGES = ("table", "cohort")


class Flow(Analysis):
    opens = (SealedResult("result", PEERS, "the numbers of rows in the table and the cohort"),)

    def studied(self) -> Sequence[str]:
        return []

    def in_words(self) -> str:
        return "the numbers of rows in the table and in the cohort"

    async def prepare(self, cohort: Cohort) -> Prepared:
        sets = np.ones(len(cohort.frame), bool), cohort.kept_by(self.filter)
        people = [cohort.count_people(rows - 1, 1) for rows in sets]
        small = await any_small(cohort.committee, people, cohort.guards.min_cell)

        async def answer(blur: Blur) -> Draft:
            lines, rough = Lines(), blur.digits is Digits.ROUGH
            for stage, rows, blank in zip(_STAGES, sets, small, strict=True):
                own = blur.weights(stage, rows.sum()).sum() if rough else rows.sum()
                lines.add_counts(stage, "rows", np.array([own]), np.array([blank]), coarse=rough)
            return Draft(*await lines.sealed(cohort.committee))

        return Prepared([], answer)

    def conclude(self, known: Known, opened: Opened) -> Concluded:
        values = np.array([*read_lines(known, opened).values()])
        return Result(_STAGES, values, headings=("id", "rows")), []
