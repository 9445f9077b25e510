"""Principal components, from the pooled covariance matrix."""

from collections.abc import Sequence

import numpy as np
from pydantic import Field

from peer.jobs.openings import PEERS, Opening
from peer.jobs.queries import public_error
from peer.stats.analysis import ROWS, SITES
from peer.stats.charts import Chart
from peer.stats.cohort import Cohort
from peer.stats.points import PointsAnalysis
from peer.stats.pooled.moments import open_sums
from peer.store.results import Result

_MOST_DRAWN = 6


class Pca(PointsAnalysis):
    """Principal components of the pooled rows. Each peer gets its own rows' scores."""

    opens = (ROWS, SITES, Opening("moments", PEERS, "the pooled means and covariance matrix"))
    per_row = True

    components: int | None = Field(
        None, ge=1, title="K", description="How many components to give. Default: all."
    )

    def studied(self) -> Sequence[str]:
        if (self.components or 0) > len(names := super().studied()):
            raise public_error(f"--components can be at most {len(names)}, one for each column.")
        return names

    async def answer(self, cohort: Cohort) -> Result:
        points = await self.points(cohort, len(self.studied()))
        # In standard units, so that a column of small numbers keeps its digits.
        spreads = np.where(points.spreads > 0, points.spreads, 1)
        z = points.values / spreads
        products = await open_sums(cohort.committee, np.tril(z.T @ z))
        variances, axes = np.linalg.eigh(products * np.outer(spreads, spreads) / (points.rows - 1))
        variances, axes = np.maximum(variances[::-1], 0), axes[:, ::-1]
        axes = axes * np.sign(axes[np.abs(axes).argmax(axis=0), np.arange(len(axes))])
        found = await cohort.as_at_first(np.vstack([variances, axes + 0.0]))

        kept, unit = found[:, : self.components], 1 if self.standardise else points.units[0]
        summary = {
            "rows_used": points.rows,
            "rows_dropped": points.dropped,
            "explained_variance": (kept[0] * unit**2).tolist(),
            "explained_variance_ratio": (kept[0] / found[0].sum()).tolist(),
            "means": points.means.tolist(),
        } | ({"scales": points.units.tolist()} if self.standardise else {})
        names = [f"component{k + 1}" for k in range(kept.shape[1])]
        scores = Result.of_rows(cohort.frame.rows, points.values @ kept[1:] * unit, names)
        return Result(self.studied(), kept[1:], summary=summary, per_row=scores)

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
