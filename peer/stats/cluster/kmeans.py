"""Lloyd's k-means on the pooled rows. Only the last step's sums are opened."""

import numpy as np

from peer.arrays import Floats, Indices
from peer.methods.counts import at_any_peer
from peer.stats.cluster.centres import Centres, own_sums
from peer.stats.cohort import Cohort
from peer.stats.points import Points
from peer.stats.pooled.moments import open_sums

_MOST_STEPS = 1000


async def kmeans(
    cohort: Cohort, points: Points, labels: Indices, clusters: int
) -> tuple[Indices, int]:
    """The clusters of this peer's rows, and the steps taken."""
    for steps in range(_MOST_STEPS + 1):
        centres = await Centres.of(cohort, points, labels, clusters)
        nearest = await centres.nearest(points.values)
        if not await at_any_peer(cohort.committee, (nearest != labels).any()):
            break
        if steps == _MOST_STEPS:
            cohort.cautions.append(f"k-means has not converged in {_MOST_STEPS:,} steps.")
            break
        labels = nearest
        await cohort.show_progress()
    return labels, steps


async def open_centres(
    cohort: Cohort, points: Points, labels: Indices, clusters: int, weights: Floats
) -> Floats:
    own = own_sums(np.c_[weights, points.values * weights[:, None]], labels, clusters)[:, 1:]
    totals = await open_sums(cohort.committee, own)
    return totals[:, 1:] / totals[:, :1]
