"""`lstsq` on a network of tables: the Gaussian fit, with nothing opened but its coefficients.

With no tests to make, the sites need no residuals, and so do not see the coefficients either.
"""

from collections.abc import Sequence
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from peer.errors import MethodError
from peer.jobs.lstsq.query import check_predictors
from peer.jobs.openings import CONDITIONING, PEERS, Opening, SealedResult
from peer.jobs.queries import check_numbers
from peer.methods.counts import at_any_peer
from peer.methods.normal_equations import pooled_products, scaled_ridge, singular, solve_products
from peer.methods.sealed_solve import RESOLUTION, Dependent
from peer.methods.start import LARGEST
from peer.net.dictionary import Types
from peer.sealed.array import FAINT
from peer.stats.analysis import Analysis, Prepared
from peer.stats.cohort import Cohort
from peer.stats.disclosure.digits import Blur, Digits
from peer.stats.drafts import Concluded, Draft, Known, Opened
from peer.stats.expressions.parsing import Column
from peer.stats.pooled.moments import blurred_variances
from peer.store.results import Result
from peer.text import listed


class LeastSquares(Analysis):
    opens = (
        Opening("rows", PEERS, "the number of rows"),
        CONDITIONING,
        Opening("dependent", PEERS, "which columns depend on each other, if any do"),
        SealedResult("result", PEERS, "the coefficients, and the errors that set their digits"),
    )

    target: str
    columns: tuple[str, ...] = ()
    intercept: bool = False
    ridge: float = Field(0, ge=0, lt=1e140)
    drop_missing: bool = False

    @model_validator(mode="after")
    def _check_names(self) -> Self:
        check_predictors(self._names, self.target)
        return self

    def studied(self) -> Sequence[str]:
        return [*self.columns, self.target]

    def check_types(self, types: Types) -> None:
        check_numbers(self.studied(), types)

    def in_words(self) -> str:
        return f"a least-squares fit of {self.target} on {listed(self._names)}"

    @property
    def _names(self) -> list[str]:
        return [*self.columns, *["intercept"] * self.intercept]

    async def prepare(self, cohort: Cohort) -> Prepared:
        committee, usable = cohort.committee, self.usable(cohort.frame)
        gaps = (cohort.kept_by(self.filter) & ~usable).any()
        if not self.drop_missing and await at_any_peer(committee, gaps):
            raise MethodError("some rows lack one of its values. Add drop_missing = true.")
        await cohort.usable_rows(self.filter, usable)
        frame = cohort.frame
        columns = [(f"the column {name[:40]!r}", frame.columns[name]) for name in self.columns]
        columns += [("the intercept", np.ones(len(frame)))] * self.intercept
        width, columns = len(columns), [*columns, ("the target", frame.columns[self.target])]
        # With no limit, a ridge may even fit more parameters than rows.
        parameters = width * (cohort.guards.max_parameters < 1)
        rows, _, scales = await cohort.admit(columns, parameters, 0, LARGEST)
        await cohort.check_cases(self.target, frame.columns[self.target], parameters)
        await cohort.show_progress()
        penalties = np.where(np.arange(width) < len(self.columns), self.ridge, 0.0)
        scales, ridge = scaled_ridge(scales, penalties, rows)
        x, y = np.hsplit(np.array([values for _, values in columns]).T / scales, [width])
        about = [Column(self.target)]
        page = await cohort.page(
            "design",
            "model",
            about,
            x,
            rows=rows,
            beside=self.expressions(),
            response=frame.columns[self.target],
        )

        async def answer(blur: Blur) -> Draft:
            exact = blur.digits is Digits.ALL
            lighter = 1 if exact else 2  # so that no blurred weight passes 1
            weights = blur.weights("rows", len(x)) / lighter
            products = await pooled_products(committee, x, y, rows, weights=weights)
            gram, right = products[:, :width] + np.diag(ridge / lighter), products[:, width:]
            try:
                sides = [right] if exact else [right, right.constant(np.eye(width))]
                solved, *inverse = await solve_products(gram, sides, rows)
            except Dependent as found:
                raise singular([name for name, _ in columns], found) from None
            sealed = {"coefficients": await committee.addend(await solved.blurred(FAINT))}
            if inverse:
                squares = await committee.total(weights @ y**2, rows, RESOLUTION)
                left = (squares - await (right.T @ solved)) / max(rows - width, 1)
                variances = await blurred_variances(await (inverse[0].diagonal() * left[0]), blur)
                sealed["variances"] = await committee.addend(
                    await variances[:, None].blurred(FAINT)
                )
            return Draft({"units": scales[width:] / scales[:width, None]}, sealed)

        return Prepared([page], answer)

    def conclude(self, known: Known, opened: Opened) -> Concluded:
        values = opened["coefficients"] * known["units"]
        if "variances" in opened:
            errors = np.sqrt(np.abs(opened["variances"])) * known["units"]
            values = Digits(known["step"]).each_rounded(values, errors)
        return Result(self._names, values), []
