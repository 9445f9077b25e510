"""A start that uses no one's row: Su and Dy's Var-Part.

The part with the largest scatter is cut in two at the mean of its widest column, until there are
enough parts.
"""

import numpy as np

from peer.arrays import Indices
from peer.sealed.array import Sealed
from peer.stats.cluster.centres import Centres, own_sums
from peer.stats.cluster.comparisons import LARGEST, RESOLUTION, largest
from peer.stats.cohort import Cohort
from peer.stats.points import Points


async def divide(cohort: Cohort, points: Points, clusters: int) -> Indices:
    """The parts of this peer's rows."""
    labels = np.zeros(len(points.values), np.int64)
    for parts in range(1, clusters):
        centres = await Centres.of(cohort, points, labels, parts)
        scatters = await _scatters(centres, points, labels)
        part = await largest(scatters.sum(axis=1))
        column = await largest(scatters[part])
        rows = np.flatnonzero(labels == part)
        labels[rows[await centres.above(points.values[rows, column], part, column)]] = parts
    return labels


async def _scatters(centres: Centres, points: Points, labels: Indices) -> Sealed:
    """Each part's squared deviations in each column, in units that keep their total under ½."""
    parts, width = centres.rounded.shape
    offsets = points.values - centres.rounded[labels]
    own = own_sums(np.c_[offsets, offsets**2], labels, parts)[:, 1:]
    sums = await centres.exact.committee.total(own / (2 * points.rows * width), LARGEST, RESOLUTION)
    corrections = await (sums[:, :width] * (centres.exact - centres.rounded))
    return await (sums[:, width:] - corrections).rounded()
