"""Bell and Koren's neighbourhood model: weights derived jointly, for each prediction."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csc_array

from peer.arrays import Floats, Indices
from peer.jobs.recommend.baselines import Baselines
from peer.jobs.recommend.holders import Holders
from peer.jobs.recommend.options import RecommendOptions
from peer.methods.node import Node
from peer.methods.start import power_of_two
from peer.net.settings import Settings

_SHRINKAGE, _NEIGHBOURS, _RIDGE = 100, 40, 0.3
# Below this, a statistic is rounding error.
_SIMILAR = 1e-9
_SYSTEMS_AT_ONCE = 512
# A chunk is a rectangle, and so crosses the diagonal. Thin ones repeat few pairs.
_LEAST_CHUNKS = 8


@dataclass(frozen=True)
class BellKoren:
    known: Indices  # the items that this peer's users rated
    statistics: Floats  # those items × all items
    ridge: float

    def adjust(self, rated: Indices, residuals: Floats, targets: Indices) -> Floats:
        """For each target, solve for weights on the most similar items that one user rated."""
        rows = np.searchsorted(self.known, rated)
        among = self.statistics[np.ix_(rows, rated)]
        adjustments = np.zeros(len(targets))
        for at in range(0, len(targets), _SYSTEMS_AT_ONCE):
            some = targets[at : at + _SYSTEMS_AT_ONCE]
            similar = self.statistics[np.ix_(rows, some)].T * (some[:, None] != rated)
            similar[similar < _SIMILAR] = 0
            nearest = np.argsort(-similar, axis=1, kind="stable")[:, :_NEIGHBOURS]
            nearest = nearest[:, : np.count_nonzero(similar, axis=1).max()]
            b = np.take_along_axis(similar, nearest, axis=1)
            # A target with fewer neighbours is padded with equations whose weights come out 0.
            real = b > 0
            a = among[nearest[:, :, None], nearest[:, None, :]] * (real[:, :, None] & real[:, None])
            weights = np.linalg.solve(a + self.ridge * np.eye(b.shape[1]), b[:, :, None])[:, :, 0]
            adjustments[at : at + len(some)] = (weights * residuals[nearest]).sum(axis=1)
        return adjustments


async def fit_bell_koren(
    node: Node, holders: Holders, base: Baselines, settings: Settings
) -> BellKoren:
    """Find Aᵢⱼ = Σ zᵤᵢzᵤⱼ / (nᵢⱼ + shrinkage), over the nᵢⱼ users who rated both items."""
    z, options = csc_array(base.residuals), RecommendOptions.of(settings)
    rated = csc_array((np.ones(z.nnz), z.indices, z.indptr), shape=z.shape)
    known, count = np.flatnonzero(np.diff(z.indptr)), z.shape[1]
    # A count and a sum of products share one number, which halves the traffic. No such sum
    # exceeds the sum of all squares, so multiples of `unit` can only be the count.
    unit = float(power_of_two(4 * await node.global_sum(np.array([z.data @ z.data])) + 1)[0])

    statistics = np.zeros((len(known), count))
    for chunk in holders.chunks(count, count // _LEAST_CHUNKS):
        items, onward = base.modelled[chunk], slice(chunk.start, count)
        own = (rated[:, chunk].T @ rated[:, onward]).toarray()
        terms = own * unit + (z[:, chunk].T @ z[:, onward]).toarray()
        sums = await holders.gather(items, terms, unit)
        raters = np.rint(sums / unit)
        holders.note_counts(raters, own[holders.mine(items)])
        # A pair that few users rated would show too much of them, and so stays with its holder.
        shrunk = (sums - raters * unit) / (raters + _SHRINKAGE)
        block = await holders.publish(items, np.where(raters >= options.min_raters, shrunk, 0.0))

        first, last = np.searchsorted(known, [chunk.start, chunk.stop])
        statistics[first:last, onward] = block[known[first:last] - chunk.start]
        statistics[last:, chunk] = block[:, known[last:] - chunk.start].T
        await holders.report()
    return BellKoren(known, statistics, options.ridge or _RIDGE)
