"""Principal components, from the pooled covariance matrix."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np
from pydantic import Field

from peer.jobs.openings import PEERS, Opening
from peer.jobs.queries import public_error
from peer.stats.analysis import ROWS, SITES, Prepared
from peer.stats.charts import Chart
from peer.stats.cohort import Cohort
from peer.stats.disclosure.digits import Blur
from peer.stats.points import Admitted, PointsAnalysis
from peer.stats.pooled.moments import open_sums
from peer.store.results import Result, Summary
from peer.text import listed

_MOST_DRAWN = 6


class Pca(PointsAnalysis):
    """Principal components of the pooled rows. Each peer gets its own rows' scores."""

    opens = (
        ROWS,
        SITES,
        Opening("moments", PEERS, "the pooled means and covariance matrix, blurred"),
    )
    per_row = True

    components: int | None = Field(
        None, ge=1, title="K", description="How many components to give. Default: all."
    )

    def studied(self) -> Sequence[str]:
        if (self.components or 0) > len(names := super().studied()):
            raise public_error(f"--components can be at most {len(names)}, one for each column.")
        return names

    def in_words(self) -> str:
        return f"the principal components of {listed(self.studied())}"

    async def prepare(self, cohort: Cohort) -> Prepared:
        admitted = await self.admit(cohort, len(self.studied()))
        # A column's covariances are its sums with each of the others for a weight.
        x = np.c_[np.ones(len(cohort.frame)), np.column_stack(admitted.values) / admitted.scales]
        page = await cohort.page("design", "model", [*self.expressions()], x, rows=admitted.rows)
        return Prepared([page], partial(self._answer, cohort, admitted))

    async def _answer(self, cohort: Cohort, admitted: Admitted, blur: Blur) -> Result:
        rows = await cohort.weighed(blur, admitted.rows, admitted.dropped)
        points = await self.points(cohort, admitted, rows.raw)
        # In standard units, so that a column of small numbers keeps its digits.
        spreads = np.where(points.spreads > 0, points.spreads, 1)
        z = points.values / spreads
        products = await open_sums(cohort.committee, np.tril(z.T * rows.weights @ z))
        variances, axes = np.linalg.eigh(products * np.outer(spreads, spreads) / (rows.rows - 1))
        variances, axes = np.maximum(variances[::-1], 0), axes[:, ::-1]
        axes = axes * np.sign(axes[np.abs(axes).argmax(axis=0), np.arange(len(axes))])
        found = await cohort.as_at_first(np.vstack([variances, axes + 0.0]))

        kept, unit = found[:, : self.components], 1 if self.standardise else points.units[0]
        # A normal sample's standard errors, for each unit of a figure's size.
        error, rounded = 1 / math.sqrt(rows.rows), blur.digits.each_rounded
        variances, shares = kept[0] * unit**2, kept[0] / found[0].sum()
        summary: Summary = {
            "rows_used": rows.rows,
            "rows_dropped": rows.dropped,
            "explained_variance": rounded(variances, variances * error).tolist(),
            "explained_variance_ratio": rounded(shares, shares * (1 - shares) * error).tolist(),
            "means": rounded(points.means, points.spreads * points.units * error).tolist(),
        }
        if self.standardise:
            summary["scales"] = rounded(points.units, points.units * error / 2).tolist()
        names = [f"component{k + 1}" for k in range(kept.shape[1])]
        scores = Result.of_rows(cohort.frame.rows, points.values @ kept[1:] * unit, names)
        return Result(self.studied(), rounded(kept[1:], error / 4), summary=summary, per_row=scores)

    @classmethod
    def value_names(cls, result: Result) -> list[str]:
        return [f"component {k + 1}" for k in range(result.values.shape[1])]

    @classmethod
    def charts(cls, result: Result) -> list[Chart]:
        shares = np.array(result.summary["explained_variance_ratio"])
        names = cls.value_names(result)
        drawn = list(zip(names, result.values.T, strict=True))[:_MOST_DRAWN]
        return [
            Chart("Share of the variance", names, shares),
            *(Chart(f"Loadings of {name}", [*map(str, result.ids)], axis) for name, axis in drawn),
        ]
