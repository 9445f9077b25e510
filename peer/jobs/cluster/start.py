"""A start that uses no one's row: Su and Dy's Var-Part.

The part with the largest scatter is cut in two at the mean of its widest column, until there are
enough parts.
"""

from dataclasses import dataclass

import numpy as np

from peer.arrays import Floats, Indices
from peer.jobs.statistics.study import Study
from peer.methods.counts import any_small, at_least
from peer.methods.pooling import open_sums

# Standardised columns are equally wide, and rounding must not choose among them.
_TIE = 1 - 1e-9
_MOST_FOR_SETS = 12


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


async def check_sizes(study: Study, own: Indices | list[int], more: int = 0) -> None:
    """Before the sums over those clusters are opened."""
    if not (await at_least(study.node, own, least := study.guards.min_cell + more)).all():
        raise study.guards.refusal(
            f"a cluster would have under {least} of the pooled rows. Use fewer --clusters, or "
            "leave outliers out with --where",
            "min_cell",
        )


async def few_moved(study: Study, before: Indices, after: Indices, size: int, least: int) -> bool:
    """Whether some rows, but under `least`, came into or left any set of the `size` clusters.

    To count by cluster would miss a lone row between two sets that each trade many within.
    """
    pairs = np.bincount(before * size + after, minlength=size * size).reshape(size, size)
    pairs += pairs.T
    if size <= _MOST_FOR_SETS:
        inside = np.arange(1, 2 ** (size - 1))[:, None] >> np.arange(size) & 1
        traded = (inside @ pairs * (1 - inside)).sum(axis=1)
    else:  # stricter, since a set's trade is a sum of these
        traded = pairs[np.triu_indices(size, 1)]
    return bool((await any_small(study.node, [traded], least)).any())


def _largest(values: Floats) -> int:
    return int((values >= values.max() * _TIE).argmax())
