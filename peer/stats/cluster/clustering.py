"""How `cluster` is asked, and what it discloses."""

import math
from collections.abc import Awaitable, Callable
from functools import partial
from typing import Literal, TypeAlias

import numpy as np
from pydantic import Field

from peer.arrays import Floats, Indices
from peer.errors import MethodError
from peer.jobs.openings import EVERYONE, OWNER, PEERS, Opening
from peer.methods.counts import open_counts
from peer.stats.analysis import ROWS, SITES, Analysis, Prepared
from peer.stats.charts import Chart
from peer.stats.cluster.kmeans import kmeans, open_centres
from peer.stats.cluster.mixture import Fit, fit_mixture, last_step
from peer.stats.cluster.var_part import divide
from peer.stats.cohort import Cohort, Weighed
from peer.stats.disclosure.digits import COUNTS_TO, Blur, Digits
from peer.stats.disclosure.pages import indicators
from peer.stats.points import Points, PointsAnalysis
from peer.stats.pooled.moments import open_rounded, open_sums
from peer.store.results import Result, Summary
from peer.text import listed

_MOST_DRAWN = 24

_Found: TypeAlias = tuple[Floats, Indices, Summary]  # the centres, and this peer's rows' clusters


class Cluster(PointsAnalysis):
    """k-means or a Gaussian mixture on the pooled rows. Each peer gets its own rows' clusters."""

    opens = (
        ROWS,
        SITES,
        Opening("moments", PEERS, "each column's pooled mean and variance, roughly"),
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

    def in_words(self) -> str:
        model = "k-means" if self.model == "kmeans" else "a mixture of Gaussians"
        return f"{self.clusters} clusters of {listed(self.studied())}, by {model}"

    async def prepare(self, cohort: Cohort) -> Prepared:
        """The clusters are the design, so they are found before the check, from rounded steps."""
        width, mixed = len(self.studied()), self.model == "mixture"
        each = width + (width * (width + 1) // 2 + 1) * mixed
        admitted = await self.admit(cohort, self.clusters * each - mixed)
        early = await cohort.weighed(cohort.unchecked, admitted.rows, 0)
        points = await self.points(cohort, admitted, early.raw)
        if mixed and not points.spreads.all():
            constant = self.studied()[int(points.spreads.argmin())]
            raise MethodError(f"there is only one value in {constant!r}. Leave that out.")
        start = await divide(cohort, points, self.clusters)
        finish: Callable[[Weighed, Digits], Awaitable[_Found]]
        if mixed:
            fit, steps = await fit_mixture(cohort, points, start, self.clusters)
            x, finish = fit.chances, partial(self._mixture, cohort, points, fit)
        else:
            labels, steps = await kmeans(cohort, points, start, self.clusters)
            x = indicators(labels, self.clusters)
            finish = partial(self._kmeans, cohort, points, labels)
        about = [*self.expressions()]
        page = await cohort.page("design", "groups", about, x, rows=points.rows, disjoint=not mixed)

        async def answer(blur: Blur) -> Result:
            rows = await cohort.weighed(blur, admitted.rows, admitted.dropped)
            centres, labels, own = await finish(rows, blur.digits)
            sizes = await self._sizes(cohort, labels, rows, blur.digits)
            summary = {
                "rows_used": rows.rows,
                "rows_dropped": rows.dropped,
                "sizes": sizes.tolist(),
            }
            # A cluster is narrower than the whole, so its errors are taken to be half as large.
            errors = np.outer(points.spreads * points.units, 0.5 / np.sqrt(np.maximum(sizes, 1)))
            values = blur.digits.each_rounded((points.means + centres * points.units).T, errors)
            numbered = labels[:, None].astype(np.float64) + 1
            per_row = Result.of_rows(cohort.frame.rows, numbered, ["cluster"])
            summary |= own | {"iterations": steps}
            return Result(self.studied(), values, summary=summary, per_row=per_row)

        return Prepared([page], answer)

    async def _sizes(
        self, cohort: Cohort, labels: Indices, rows: Weighed, digits: Digits
    ) -> Indices:
        if digits is not Digits.ROUGH:
            return await open_counts(cohort.committee, np.bincount(labels, minlength=self.clusters))
        own = np.bincount(labels, rows.raw, self.clusters)
        return (await open_rounded(cohort.committee, own, COUNTS_TO)).astype(np.int64)

    async def _kmeans(
        self, cohort: Cohort, points: Points, labels: Indices, rows: Weighed, digits: Digits
    ) -> _Found:
        centres = await open_centres(cohort, points, labels, self.clusters, rows.weights)
        squares = np.square(points.values - centres[labels]).sum(axis=1)
        total = await open_sums(cohort.committee, rows.weights @ squares)
        inertia = float(total if self.standardise else total * points.units[0] ** 2)
        return centres, labels, {"inertia": digits.rounded(inertia, inertia / math.sqrt(rows.rows))}

    async def _mixture(
        self, cohort: Cohort, points: Points, fit: Fit, rows: Weighed, digits: Digits
    ) -> _Found:
        fit, root = await last_step(cohort, points, fit, rows), math.sqrt(rows.rows)
        mixture, scales = fit.mixture, points.spreads * points.units
        total = await open_sums(cohort.committee, rows.weights @ fit.log_likelihoods)
        covariances = mixture.covariances * np.outer(scales, scales)
        spreads = np.sqrt(np.diagonal(covariances, axis1=1, axis2=2))
        errors = spreads[:, :, None] * spreads[:, None] / root
        summary: Summary = {
            "weights": digits.each_rounded(mixture.weights, 0.25 / root).tolist(),
            "log_likelihood": digits.rounded(float(total - rows.rows * np.log(scales).sum()), root),
            "covariances": digits.each_rounded(covariances, errors).tolist(),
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
