"""`lstsq` on a network of tables: the Gaussian fit, with nothing opened but its coefficients.

With no tests to make, the sites need no residuals, and so do not see the coefficients either.
"""

from collections.abc import Sequence

from peer.jobs.openings import CONDITIONING, PEERS, Opening, SealedResult
from peer.stats.analysis import Analysis
from peer.stats.cohort import Cohort
from peer.stats.drafts import Concluded, Draft, Known, Opened
from peer.store.results import Result


class LeastSquares(Analysis):
    opens = (
        Opening("rows", PEERS, "the number of rows"),
        CONDITIONING,
        Opening("dependent", PEERS, "which columns depend on each other, if any do"),
        SealedResult("result", PEERS, "the coefficients"),
    )

    target: str
    columns: tuple[str, ...]
    intercept: bool
    ridge: float

    def studied(self) -> Sequence[str]:
        return [*self.columns, self.target]

    async def answer(self, cohort: Cohort) -> Draft:
        raise NotImplementedError

    def conclude(self, known: Known, opened: Opened) -> Concluded:
        names = [*self.columns, *["intercept"] * self.intercept]
        return Result(names, opened["coefficients"] * known["units"]), []
