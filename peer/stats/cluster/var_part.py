"""A start that uses no one's row: Su and Dy's Var-Part.

The part with the largest scatter is cut in two at the mean of its widest column, until there are
enough parts.
"""

import numpy as np

from peer.arrays import Indices
from peer.sealed.secret import Secret
from peer.stats.cluster.centres import Centres, own_sums
from peer.stats.cluster.comparisons import FRACTION, largest
from peer.stats.cohort import Cohort
from peer.stats.points import Points


async def divide(cohort: Cohort, points: Points, clusters: int) -> Indices:
    """The parts of this peer's rows."""
    labels = np.zeros(len(points.values), np.int64)
    for parts in range(1, clusters):
        centres = await Centres.of(cohort, points, labels, parts)
        scatters = await _scatters(centres, points, labels)
        part = await largest(centres.sealed, scatters.row_sums().T)
        column = await largest(centres.sealed, scatters[part : part + 1, :])
        rows = np.flatnonzero(labels == part)
        labels[rows[await centres.above(points.values[rows, column], part, column)]] = parts
    return labels


async def _scatters(centres: Centres, points: Points, labels: Indices) -> Secret:
    """Each part's squared deviations in each column, in units that keep their total under ½."""
    sealed, (parts, width) = centres.sealed, centres.rounded.shape
    offsets = points.values - centres.rounded[labels]
    own = own_sums(np.c_[offsets, offsets**2], labels, parts)[:, 1:]
    sums = await sealed.total(own / (2 * points.rows * width), FRACTION)
    shifts = centres.exact - sealed.constant(centres.rounded, FRACTION)
    scatters = sums[:, width:] - await sealed.multiply(sums[:, :width], shifts)
    return await sealed.truncate(scatters, FRACTION)
