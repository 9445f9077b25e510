"""How `cluster` is asked, and what it discloses."""

from dataclasses import replace
from typing import Literal

import numpy as np
from pydantic import Field

from peer.arrays import Floats, Indices
from peer.errors import MethodError
from peer.jobs.charts import Chart
from peer.jobs.cluster.kmeans import kmeans
from peer.jobs.cluster.mixture import check_components, fit_mixture
from peer.jobs.cluster.start import Start, divide, few_moved
from peer.jobs.guards import Guards
from peer.jobs.openings import PEERS, Opening
from peer.jobs.statistics.job import ROWS, StatisticJob
from peer.jobs.statistics.numeric import NumericStatistic, Points
from peer.jobs.statistics.study import Study
from peer.methods.counts import open_counts
from peer.methods.pooling import open_sums
from peer.store.results import Result, Summary

_MOST_DRAWN = 24


class ClusterQuery(NumericStatistic):
    clusters: int = Field(ge=2, le=100, title="K", description="How many clusters to find.")
    model: Literal["kmeans", "mixture"] = Field(
        "kmeans", title="NAME", description="kmeans, or a mixture of Gaussians."
    )

    def warnings(self, guards: Guards) -> list[str]:
        if self.model != "kmeans" or guards.min_moves >= max(guards.min_cell, 2):
            return []
        return [
            "each step of k-means opens the clusters' sums to the peers. When just one row changes "
            "cluster, as is usual near the end, they can work that row out, though not whose it "
            f"is. An operator's min_moves = {max(guards.min_cell, 2)} ends it before that."
        ]

    async def answer(self, study: Study) -> Result:
        width, mixed = len(self.studied()), self.model == "mixture"
        each = width + (width * (width + 1) // 2 + 1) * mixed
        points = await self.points(study, self.clusters * each - mixed)
        if mixed and not points.spreads.all():
            constant = self.studied()[int(points.spreads.argmin())]
            raise MethodError(f"there is only one value in {constant!r}. Leave that out.")
        start = await divide(study, points.values, points.spreads, self.clusters)
        centres, labels, own = await (self._mixture if mixed else self._kmeans)(
            study, points, start
        )

        sizes = await open_counts(study.node, np.bincount(labels, minlength=self.clusters))
        first: Summary = {"start": (points.means + start.centres * points.units).T.tolist()}
        if mixed:
            first["start_variances"] = (start.variances * points.units**2).tolist()
        # Beside the result, the start gives the sums of the rows that have moved since.
        if await few_moved(study, start.labels, labels, self.clusters, study.guards.min_cell):
            first = dict.fromkeys(first)
        summary: Summary = {
            "rows_used": points.rows,
            "rows_dropped": points.dropped,
            "sizes": sizes.tolist(),
            **own,
            **first,
        }
        per_row = Result.of_rows(
            study.frame.rows, labels[:, None].astype(np.float64) + 1, ["cluster"]
        )
        values = (points.means + centres * points.units).T
        return Result(self.studied(), values, summary=summary, per_row=per_row)

    async def _kmeans(
        self, study: Study, points: Points, start: Start
    ) -> tuple[Floats, Indices, Summary]:
        found = await kmeans(study, points.values, start)
        own = np.square(points.values - found.centres[found.labels]).sum()
        inertia = await open_sums(study.node, own) * (
            1 if self.standardise else points.units[0] ** 2
        )
        return found.centres, found.labels, {"inertia": float(inertia), "iterations": found.steps}

    async def _mixture(
        self, study: Study, points: Points, start: Start
    ) -> tuple[Floats, Indices, Summary]:
        z, spreads, units = points.values / points.spreads, points.spreads, points.units
        standard = replace(
            start, centres=start.centres / spreads, variances=start.variances / spreads**2
        )
        mixture, steps = await fit_mixture(study, z, points.rows, standard)
        chances, own = mixture.expect(z)
        await check_components(study, chances, len(units))
        total = await open_sums(study.node, own) - points.rows * np.log(spreads * units).sum()
        summary: Summary = {
            "weights": mixture.weights.tolist(),
            "log_likelihood": float(total),
            "iterations": steps,
            "covariances": (mixture.covariances * np.outer(*[spreads * units] * 2)).tolist(),
        }
        return mixture.means * spreads, chances.argmax(axis=1), summary


class Cluster(StatisticJob):
    """k-means or a Gaussian mixture on the pooled rows. Each peer gets its own rows' clusters."""

    query = ClusterQuery
    per_row = True

    def own_openings(self) -> list[Opening]:
        return [
            ROWS,
            Opening("moments", PEERS, "each column's pooled mean and variance"),
            Opening("steps", PEERS, "at the start and each step, every cluster's size and moments"),
            Opening("result", PEERS, "the clusters' sizes, and their inertia or likelihood"),
        ]

    def value_names(self, result: Result) -> list[str]:
        return [f"cluster {k + 1}" for k in range(result.values.shape[1])]

    def charts(self, result: Result) -> list[Chart]:
        names = self.value_names(result)
        drawn = list(zip(result.ids, result.values, strict=True))[:_MOST_DRAWN]
        return [
            Chart("Rows", names, np.array(result.summary["sizes"], float)),
            *(Chart(f"Centres: {column}", names, its, bars=False) for column, its in drawn),
        ]


JOB = Cluster()
