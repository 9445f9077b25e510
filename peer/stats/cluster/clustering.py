"""How `cluster` is asked, and what it discloses."""

from typing import Literal

import numpy as np
from pydantic import Field

from peer.arrays import Floats, Indices
from peer.errors import MethodError
from peer.jobs.openings import EVERYONE, OWNER, PEERS, Opening
from peer.methods.counts import open_counts
from peer.stats.analysis import ROWS, SITES, Analysis
from peer.stats.charts import Chart
from peer.stats.cluster.kmeans import kmeans
from peer.stats.cluster.mixture import fit_mixture
from peer.stats.cluster.var_part import divide
from peer.stats.cohort import Cohort
from peer.stats.points import Points, PointsAnalysis
from peer.stats.pooled.moments import open_sums
from peer.store.results import Result, Summary

_MOST_DRAWN = 24


class Cluster(PointsAnalysis):
    """k-means or a Gaussian mixture on the pooled rows. Each peer gets its own rows' clusters."""

    opens = (
        ROWS,
        SITES,
        Opening("moments", PEERS, "each column's pooled mean and variance"),
        Opening(
            "steps",
            PEERS,
            "at the start and each step, every cluster's size and moments, rounded to several "
            "rows' worth; which of two parts or columns has more scatter; whether a step "
            "moves any row, or raises the likelihood",
        ),
        # The bootstrap can tell from the traffic.
        Opening(
            "batches",
            EVERYONE,
            "to a factor of two, the most rows that any one peer has near a boundary",
        ),
        Opening("sides", OWNER, "at each step, which side of a boundary its own rows are on"),
        Opening("result", PEERS, "the clusters, their sizes, and their inertia or likelihood"),
    )
    per_row = True
    committee_reads = f"{Analysis.committee_reads}, and the rows near a boundary between clusters"

    clusters: int = Field(ge=2, le=100, title="K", description="How many clusters to find.")
    model: Literal["kmeans", "mixture"] = Field(
        "kmeans", title="NAME", description="kmeans, or a mixture of Gaussians."
    )

    async def answer(self, cohort: Cohort) -> Result:
        width, mixed = len(self.studied()), self.model == "mixture"
        each = width + (width * (width + 1) // 2 + 1) * mixed
        points = await self.points(cohort, self.clusters * each - mixed)
        if mixed and not points.spreads.all():
            constant = self.studied()[int(points.spreads.argmin())]
            raise MethodError(f"there is only one value in {constant!r}. Leave that out.")
        start = await divide(cohort, points, self.clusters)
        fit = self._mixture if mixed else self._kmeans
        centres, labels, own = await fit(cohort, points, start)

        sizes = await open_counts(cohort.committee, np.bincount(labels, minlength=self.clusters))
        summary: Summary = {
            "rows_used": points.rows,
            "rows_dropped": points.dropped,
            "sizes": sizes.tolist(),
            **own,
        }
        numbered = labels[:, None].astype(np.float64) + 1
        per_row = Result.of_rows(cohort.frame.rows, numbered, ["cluster"])
        values = (points.means + centres * points.units).T
        return Result(self.studied(), values, summary=summary, per_row=per_row)

    async def _kmeans(
        self, cohort: Cohort, points: Points, start: Indices
    ) -> tuple[Floats, Indices, Summary]:
        centres, labels, steps = await kmeans(cohort, points, start, self.clusters)
        total = await open_sums(cohort.committee, np.square(points.values - centres[labels]).sum())
        inertia = total if self.standardise else total * points.units[0] ** 2
        return centres, labels, {"inertia": float(inertia), "iterations": steps}

    async def _mixture(
        self, cohort: Cohort, points: Points, start: Indices
    ) -> tuple[Floats, Indices, Summary]:
        fit, steps = await fit_mixture(cohort, points, start, self.clusters)
        mixture, scales = fit.mixture, points.spreads * points.units
        total = await open_sums(cohort.committee, fit.log_likelihood)
        summary: Summary = {
            "weights": mixture.weights.tolist(),
            "log_likelihood": float(total - points.rows * np.log(scales).sum()),
            "iterations": steps,
            "covariances": (mixture.covariances * np.outer(scales, scales)).tolist(),
        }
        return mixture.means * points.spreads, fit.labels, summary

    @classmethod
    def value_names(cls, result: Result) -> list[str]:
        return [f"cluster {k + 1}" for k in range(result.values.shape[1])]

    @classmethod
    def charts(cls, result: Result) -> list[Chart]:
        names = cls.value_names(result)
        drawn = list(zip(result.ids, result.values, strict=True))[:_MOST_DRAWN]
        return [
            Chart("Rows", names, np.array(result.summary["sizes"], float)),
            *(Chart(f"Centres: {column}", names, centres, bars=False) for column, centres in drawn),
        ]
