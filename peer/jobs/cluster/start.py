"""A start that uses no one's row: Su and Dy's Var-Part.

The part with the largest scatter is cut in two at the mean of its widest column, until there are
enough parts.
"""

from dataclasses import dataclass

import numpy as np

from peer.arrays import Floats, Indices
from peer.jobs.statistics.study import Study
from peer.methods.counts import at_least
from peer.methods.pooling import open_sums

# Standardised columns are equally wide, and rounding must not choose among them.
_TIE = 1 - 1e-9


@dataclass(frozen=True)
class Start:
    labels: Indices  # of this peer's rows
    centres: Floats
    variances: Floats  # of each column, within the parts


async def divide(study: Study, points: Floats, spreads: Floats, clusters: int) -> Start:
    """`points` have a pooled mean of 0, and `spreads` for their standard deviations."""
    labels, units = np.zeros(len(points), np.int64), np.where(spreads > 0, spreads, 1)
    centres, scatters = np.zeros((2, clusters, points.shape[1]))
    scatters[0], rows = spreads**2, 1.0
    for new in range(1, clusters):
        old = _largest(scatters.sum(axis=1))
        column = _largest(scatters[old])
        labels[(labels == old) & (points[:, column] > centres[old, column])] = new
        halves = [(points[labels == k] - centres[old]) / units for k in (old, new)]
        await check_sizes(study, [*map(len, halves)])
        own = [
            [np.full(len(units), len(its)), its.sum(axis=0), (its**2).sum(axis=0)] for its in halves
        ]
        n, first, second = (await open_sums(study.node, own)).transpose(1, 0, 2)
        centres[[old, new]] = centres[old] + first / n * units
        scatters[[old, new]] = np.maximum(second - first**2 / n, 0) * units**2
        rows = n[:, 0].sum() if new == 1 else rows
    return Start(labels, centres, scatters.sum(axis=0) / rows)


async def check_sizes(study: Study, own: Indices | list[int]) -> None:
    """Before the sums over those clusters are opened."""
    if not (await at_least(study.node, own, least := study.guards.min_cell)).all():
        raise study.refusal(
            f"a cluster would have under {least} of the pooled rows. Use fewer --clusters, or "
            "leave outliers out with --where",
            "min_cell",
        )


def _largest(values: Floats) -> int:
    return int((values >= values.max() * _TIE).argmax())
