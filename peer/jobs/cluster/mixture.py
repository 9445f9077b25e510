"""A Gaussian mixture with full covariance matrices, by EM on the pooled rows."""

from dataclasses import dataclass

import numpy as np
import trio

from peer.arrays import Floats
from peer.jobs.cluster.start import Start, check_sizes
from peer.jobs.statistics.study import Study
from peer.methods.pooling import open_sums

_MOST_STEPS = 1000
_TOLERANCE = 1e-8  # on a step's gain in the mean log-likelihood
_RIDGE = 1e-6  # added to each variance, so that no component collapses


@dataclass(frozen=True)
class Mixture:
    weights: Floats
    means: Floats
    covariances: Floats

    def expect(self, points: Floats) -> tuple[Floats, float]:
        """Each row's chance of each component, and the rows' log-likelihood."""
        logs = np.empty((len(points), len(self.weights)))
        for k, lower in enumerate(np.linalg.cholesky(self.covariances)):
            white = (points - self.means[k]) @ np.linalg.inv(lower).T
            size = np.log(np.diag(lower) * np.sqrt(2 * np.pi)).sum()
            logs[:, k] = np.log(self.weights[k]) - size - np.einsum("ij,ij->i", white, white) / 2
        whole = np.logaddexp.reduce(logs, axis=1)
        return np.exp(logs - whole[:, None]), float(whole.sum())

    def moments(self, points: Floats, chances: Floats) -> Floats:
        """For each component, the weighted products of 1 and the rows less its mean."""
        around = (np.c_[np.ones(len(points)), points - mean] for mean in self.means)
        return np.array([its.T * chances[:, k] @ its for k, its in enumerate(around)])

    def maximised(self, moments: Floats) -> "Mixture":
        """From the lower triangles of the pooled `moments`."""
        sizes = moments[:, 0, 0]
        shifts, second = moments[:, 1:, 0] / sizes[:, None], moments[:, 1:, 1:]
        second = (second + np.tril(second, -1).transpose(0, 2, 1)) / sizes[:, None, None]
        spread = second - shifts[:, :, None] * shifts[:, None] + _RIDGE * np.eye(shifts.shape[1])
        return Mixture(sizes / sizes.sum(), self.means + shifts, spread)


async def check_components(study: Study, chances: Floats, width: int) -> None:
    """The covariances of no more rows than columns would give the plane that those rows lie in."""
    await check_sizes(study, np.bincount(chances.argmax(axis=1), minlength=chances.shape[1]), width)


async def fit_mixture(study: Study, points: Floats, rows: int, start: Start) -> tuple[Mixture, int]:
    """`points` are standardised. Return the mixture, and its steps."""
    clusters, before = len(start.centres), -np.inf
    spread = np.array([np.diag(start.variances + _RIDGE)] * clusters)
    mixture = Mixture(np.full(clusters, 1 / clusters), start.centres, spread)
    for step in range(1, _MOST_STEPS + 1):
        chances, own = await trio.to_thread.run_sync(mixture.expect, points)
        await check_components(study, chances, points.shape[1])
        moments = np.tril(await trio.to_thread.run_sync(mixture.moments, points, chances))
        totals = await open_sums(study.node, np.r_[own / rows, moments.ravel()])
        mixture = mixture.maximised(totals[1:].reshape(moments.shape))
        await study.end_round()
        if abs(totals[0] - before) < _TOLERANCE:
            return mixture, step
        before = totals[0]
    study.cautions.append(f"the mixture has not converged in {_MOST_STEPS:,} steps.")
    return mixture, _MOST_STEPS
