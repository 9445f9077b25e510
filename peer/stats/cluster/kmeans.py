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
) -> tuple[Floats, Indices, int]:
    """The centres, this peer's rows' clusters that those are the means of, and the steps taken."""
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
    totals = await open_sums(cohort.committee, own_sums(points.values, labels, clusters))
    return totals[:, 1:] / np.rint(totals[:, :1]), labels, steps
