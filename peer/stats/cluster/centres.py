"""The clusters' means, held under seal.

Two sets of exact means would give the rows that had moved between them, often just one. So the
peers see only which cell of a coarse grid each mean is in. That settles most rows, and the
committee tells a row's owner about each of the rest.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from peer.arrays import Flags, Floats, Indices
from peer.methods.counts import at_least
from peer.sealed.array import Sealed
from peer.sealed.spans import SNUG
from peer.stats.cluster.comparisons import LARGEST, RESOLUTION, batch_size, own_positive
from peer.stats.cohort import Cohort
from peer.stats.points import Points

# Exact weighted sums of whole numbers would have a lone doubtful row in their fractions.
FINEST_GRAIN = 1 / 16
_LEAST_SPREAD = 2.0**-20
# The grid's lines are this exact, and so are distances that come from a matrix product.
_LINE, _SLACK = 2.0**-28, 2.0**-22


def grain(cohort: Cohort) -> float:
    """The unit that a step's sums are rounded to, in standard deviations of a row.

    The error then reaches the usual size of a sum of the other rows of a `min_cell`.
    """
    return max(2 * math.sqrt(cohort.guards.min_cell - 1), FINEST_GRAIN)


@dataclass(frozen=True)
class Centres:
    exact: Sealed
    rounded: Floats
    errors: Floats  # the most by which the two differ

    @classmethod
    async def of(cls, cohort: Cohort, points: Points, labels: Indices, clusters: int) -> Self:
        own = own_sums(points.values, labels, clusters)
        floors = await _rough_sizes(cohort, labels, clusters, points.rows)
        sums = await cohort.committee.total(own / (2 * floors), LARGEST, RESOLUTION)
        exact = await (sums[:, 1:] / sums[:, :1].assuming((0.5, 1)))
        cells = grain(cohort) * np.maximum(points.spreads, _LEAST_SPREAD) / floors
        places = await (await (exact / cells + 0.5).rounded(_LINE, SNUG)).floor()
        rounded = await cohort.committee.open_to_all(places) * cells
        errors = cells * (0.5 + 64 * _LINE)
        # A bound from the centres themselves would show in the sizes of later messages.
        return cls(exact.assuming(LARGEST), rounded, errors)

    async def above(self, values: Floats, cluster: int, column: int) -> Flags:
        """Which of this peer's `values` are above that mean."""
        gaps, error = values - self.rounded[cluster, column], self.errors[cluster, column]
        above, waiting = gaps > 0, np.flatnonzero(np.abs(gaps) <= error)
        mean = self.exact[cluster : cluster + 1, column : column + 1]
        table = mean.constant(np.ones((1, 1))).joined(-mean, axis=1)
        while size := await batch_size(table.committee, len(waiting)):
            rows, waiting = waiting[:size], waiting[size:]
            ones = np.ones(len(rows))
            above[rows] = await own_positive(
                table, ones[:, None], np.c_[values[rows], ones], 2 * error * ones, size
            )
        return np.asarray(above)

    async def nearest(self, points: Floats) -> Indices:
        """For each of this peer's rows, by a knockout among the means that could be nearest."""
        least, most = self._distances(points)
        possible, picks = least <= most.min(axis=1, keepdims=True), np.eye(len(self.rounded))
        norms = await (await (self.exact * self.exact)).sum(axis=1).rounded()
        table = self.exact.joined(norms[:, None], axis=1)
        while size := await batch_size(table.committee, len(pairs := _pairs(possible))):
            rows, a, b = pairs[:size].T
            farthest = np.maximum(most[rows, a], most[rows, b])
            bounds = farthest**2 - np.minimum(least[rows, a], least[rows, b]) ** 2
            terms = np.c_[-2 * points[rows], np.ones(len(rows))]
            a_farther = await own_positive(table, picks[a] - picks[b], terms, bounds, size)
            possible[rows, np.where(a_farther, a, b)] = False
        return np.asarray(possible.argmax(axis=1))

    def _distances(self, points: Floats) -> tuple[Floats, Floats]:
        """The least and the most that each row may be from each exact mean."""
        squares = np.square(points).sum(axis=1)[:, None] + np.square(self.rounded).sum(axis=1)
        distances = np.sqrt(np.maximum(squares - 2 * points @ self.rounded.T, 0))
        doubt = np.linalg.norm(self.errors, axis=1) + _SLACK * np.sqrt(squares)
        return np.maximum(distances - doubt, 0), distances + doubt


def own_sums(points: Floats, labels: Indices, clusters: int) -> Floats:
    """For each cluster, how many of these rows it has, and then their sum."""
    columns = np.ones(len(points)), *points.T
    return np.column_stack([np.bincount(labels, column, clusters) for column in columns])


async def check_sizes(cohort: Cohort, own: Indices, more: int = 0) -> None:
    """Of their people, before anything of those clusters is opened."""
    if not (await at_least(cohort.committee, own, least := cohort.guards.min_cell + more)).all():
        raise cohort.guards.refusal(
            f"a cluster would have under {least} people. Use fewer --clusters, or "
            "leave outliers out with --where",
            "min_cell",
        )


async def _rough_sizes(cohort: Cohort, labels: Indices, clusters: int, rows: int) -> Floats:
    """A column of the clusters' pooled sizes, rounded down to powers of two."""
    powers, own = 2 ** np.arange(1, rows.bit_length()), np.bincount(labels, minlength=clusters)
    _, reached = await cohort.committee.lanes.in_order(
        check_sizes(cohort, cohort.count_people(labels, clusters)),
        at_least(cohort.committee, own[:, None], powers),
    )
    return np.asarray(2.0 ** reached.sum(axis=1, keepdims=True))


def _pairs(possible: Flags) -> Indices:
    """Lines of a row and two of its possible clusters, in order. None comes twice for one row."""
    doubtful = np.flatnonzero(possible.sum(axis=1) > 1)
    rows, clusters = np.nonzero(possible[doubtful])
    ranks = possible[doubtful].cumsum(axis=1)[rows, clusters]
    second = np.flatnonzero(ranks % 2 == 0)
    return np.column_stack([doubtful[rows[second]], clusters[second - 1], clusters[second]])
