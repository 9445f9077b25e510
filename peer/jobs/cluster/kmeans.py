"""Lloyd's k-means on the pooled rows."""

from dataclasses import dataclass

import numpy as np

from peer.arrays import Floats, Indices
from peer.jobs.cluster.start import Start, check_sizes, few_moved
from peer.jobs.statistics.study import Study
from peer.methods.counts import at_any_peer
from peer.methods.pooling import open_sums

_MOST_STEPS = 1000


@dataclass(frozen=True)
class Means:
    centres: Floats
    labels: Indices  # of this peer's rows: the clusters that the centres are the means of
    steps: int


async def kmeans(study: Study, points: Floats, start: Start) -> Means:
    node, centres, labels, clusters = study.node, start.centres, start.labels, len(start.centres)
    for step in range(_MOST_STEPS):
        nearest = ((centres**2).sum(axis=1) - 2 * points @ centres.T).argmin(axis=1)
        if not await at_any_peer(node, (nearest != labels).any()):
            return Means(centres, labels, step)
        if await few_moved(study, labels, nearest, clusters, study.guards.min_moves):
            study.cautions.append(
                "k-means ended before a step in which clusters would have gained or lost under "
                f"{study.guards.min_moves} rows, the operators' min_moves. It has not converged."
            )
            return Means(centres, labels, step)
        labels = nearest
        await check_sizes(study, sizes := np.bincount(labels, minlength=clusters))
        own = [sizes, *(np.bincount(labels, its, clusters) for its in points.T)]
        totals = await open_sums(node, own)
        centres = (totals[1:] / np.rint(totals[0])).T
        await study.end_round()
    study.cautions.append(f"k-means has not converged in {_MOST_STEPS:,} steps.")
    return Means(centres, labels, _MOST_STEPS)
