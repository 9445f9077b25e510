"""`lstsq` on a network of tables: the Gaussian fit, with nothing opened but its coefficients.

With no tests to make, the sites need no residuals, and so do not see the coefficients either.
"""

from collections.abc import Sequence

import numpy as np

from peer.jobs.openings import CONDITIONING, PEERS, Opening, SealedResult
from peer.methods.normal_equations import least_squares, scaled_ridge, singular
from peer.methods.sealed_solve import Dependent
from peer.methods.start import LARGEST
from peer.sealed.array import FAINT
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
        """Each site has dropped its own incomplete rows."""
        committee, frame = cohort.committee, cohort.frame
        columns = [(f"the column {name[:40]!r}", frame.columns[name]) for name in self.columns]
        columns += [("the intercept", np.ones(len(frame)))] * self.intercept
        width, columns = len(columns), [*columns, ("the target", frame.columns[self.target])]
        # With no limit, a ridge may even fit more parameters than rows.
        parameters = width * (cohort.guards.max_parameters < 1)
        rows, _, scales = await cohort.admit(columns, parameters, 0, LARGEST)
        await cohort.show_progress()
        penalties = np.where(np.arange(width) < len(self.columns), self.ridge, 0.0)
        scales, ridge = scaled_ridge(scales, penalties, rows)
        x, y = np.hsplit(np.array([values for _, values in columns]).T, [width])
        try:
            solved = await least_squares(committee, x, y, rows, scales=scales, ridge=ridge)
        except Dependent as found:
            raise singular([name for name, _ in columns], found) from None
        coefficients = await committee.addend(await solved.blurred(FAINT))
        return Draft(
            {"units": scales[width:] / scales[:width, None]}, {"coefficients": coefficients}
        )

    def conclude(self, known: Known, opened: Opened) -> Concluded:
        names = [*self.columns, *["intercept"] * self.intercept]
        return Result(names, opened["coefficients"] * known["units"]), []
