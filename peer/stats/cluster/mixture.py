"""A Gaussian mixture with full covariance matrices, by EM on the pooled rows.

Two steps' exact sums would give any row that alone lies between two components. So a step is
rounded under seal to several rows' worth, and only the last is opened more finely.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import trio
from numpy.typing import NDArray

from peer.arrays import Floats, Indices
from peer.methods.counts import at_least
from peer.stats.cluster.centres import FINEST_GRAIN, Centres, check_sizes, grain
from peer.stats.cohort import Cohort, Weighed
from peer.stats.points import Points
from peer.stats.pooled.moments import is_negative_sum, open_rounded

_MOST_STEPS = 1000
_TOLERANCE = 1e-8  # on a step's gain in the mean log-likelihood
_RIDGE = 1e-6  # added to each variance, so that no component collapses
# Where components overlap, EM creeps by less than a grain. Momentum carries it on.
_MOMENTUM = 0.5


@dataclass(frozen=True)
class Mixture:
    weights: Floats
    means: Floats
    covariances: Floats

    def expect(self, points: Floats) -> tuple[Floats, Floats]:
        """Each row's chance of each component, and its log-likelihood."""
        logs = np.empty((len(points), len(self.weights)))
        for k, lower in enumerate(np.linalg.cholesky(self.covariances)):
            white = (points - self.means[k]) @ np.linalg.inv(lower).T
            size = np.log(np.diag(lower) * np.sqrt(2 * np.pi)).sum()
            logs[:, k] = np.log(self.weights[k]) - size - np.einsum("ij,ij->i", white, white) / 2
        whole = np.logaddexp.reduce(logs, axis=1)
        return np.exp(logs - whole[:, None]), whole

    def misfits(self, points: Floats, chances: Floats) -> Floats:
        """For each component, the weighted products of 1 and the whitened rows, less its own.

        They add up to 0 where EM has converged, and one row's are about 1 in size.
        """
        found = []
        for k, inverse in enumerate(np.linalg.inv(np.linalg.cholesky(self.covariances))):
            white = np.c_[np.ones(len(points)), (points - self.means[k]) @ inverse.T]
            products = white.T * chances[:, k] @ white
            expected = np.eye(len(inverse)) - _RIDGE * inverse @ inverse.T
            products[1:, 1:] -= products[0, 0] * expected
            products[0, 0] -= chances.sum() * self.weights[k]
            found.append(products)
        return np.array(found)

    def maximised(self, misfits: Floats, rows: int, unit: float) -> Self:
        """From the pooled `misfits`, which are rounded to that `unit`."""
        sizes = np.maximum(rows * self.weights + misfits[:, 0, 0], 1)
        moments, lower = misfits / sizes[:, None, None], np.linalg.cholesky(self.covariances)
        shifts = moments[:, 1:, :1]
        spread = np.eye(shifts.shape[1]) + moments[:, 1:, 1:] - shifts * _turned(shifts)
        # A variance below the rounding's reach may even seem negative.
        spread = _floored(spread, np.minimum(unit / sizes, 0.5)[:, None])
        covariances = _floored(lower @ spread @ _turned(lower), _RIDGE)
        return type(self)(sizes / sizes.sum(), self.means + (lower @ shifts)[..., 0], covariances)

    def carried_on(self, earlier: Self) -> Self:
        """Further along the way from `earlier`, on a curve that keeps all positive."""
        weights = self.weights * (self.weights / earlier.weights) ** _MOMENTUM
        inverse = np.linalg.inv(lower := np.linalg.cholesky(self.covariances))
        ratios, axes = np.linalg.eigh(inverse @ earlier.covariances @ _turned(inverse))
        axes = lower @ axes
        covariances = axes * ratios[:, None] ** -_MOMENTUM @ _turned(axes)
        means = self.means + _MOMENTUM * (self.means - earlier.means)
        return type(self)(weights / weights.sum(), means, _floored(covariances, _RIDGE))


@dataclass(frozen=True)
class Fit:
    """A mixture, and what it makes of this peer's rows."""

    mixture: Mixture
    chances: Floats
    log_likelihoods: Floats

    @classmethod
    async def of(cls, mixture: Mixture, points: Floats) -> Self:
        return cls(mixture, *await trio.to_thread.run_sync(mixture.expect, points))

    @property
    def labels(self) -> Indices:
        return np.asarray(self.chances.argmax(axis=1))

    def sizes(self, cohort: Cohort) -> Indices:
        return cohort.count_people(self.labels, self.chances.shape[1])


async def fit_mixture(
    cohort: Cohort, points: Points, labels: Indices, size: int
) -> tuple[Fit, int]:
    """Of the standardised rows, from `size` parts of them. Also return the number of steps."""
    committee, z, unit = cohort.committee, points.values / points.spreads, grain(cohort)
    # The covariances of no more rows than columns would give the plane that those rows lie in.
    width = z.shape[1]
    fit, steps = await Fit.of(await _start(cohort, points, labels, size), z), 1
    if not (await at_least(committee, fit.sizes(cohort), cohort.guards.min_cell + width)).all():
        # In a small table, rounding a mean can lose it several of its part's rows.
        fit = replace(fit, chances=np.eye(size)[labels])
        await check_sizes(cohort, fit.sizes(cohort), width)
    earlier = fit.mixture
    while steps < _MOST_STEPS:
        plain = await _step(cohort, fit, z, points.rows, unit)
        trials = [plain.carried_on(earlier), plain] if steps > 2 else [plain]
        fits = [await Fit.of(trial, z) for trial in trials]
        needed = fit.log_likelihoods.sum() + _TOLERANCE * len(z)
        better, large = await committee.lanes.together(
            is_negative_sum(committee, [needed - trial.log_likelihoods.sum() for trial in fits]),
            at_least(
                committee, [trial.sizes(cohort) for trial in fits], cohort.guards.min_cell + width
            ),
        )
        await cohort.show_progress()
        if not (taken := better & large.all(axis=1)).any():
            if better[-1]:
                cohort.cautions.append(
                    "the mixture has not converged: its next step would have left a component "
                    "with too few rows. Use fewer --clusters."
                )
            break
        earlier, fit, steps = fit.mixture, fits[taken.argmax()], steps + 1
    else:
        cohort.cautions.append(f"the mixture has not converged in {_MOST_STEPS:,} steps.")
    return fit, steps


async def last_step(cohort: Cohort, points: Points, fit: Fit, rows: Weighed) -> Fit:
    z, blurred = points.values / points.spreads, fit.chances * rows.weights[:, None]
    last = await _step(cohort, replace(fit, chances=blurred), z, rows.rows, FINEST_GRAIN)
    parts = last.weights, last.means, last.covariances
    fit = await Fit.of(Mixture(*[await cohort.as_at_first(part) for part in parts]), z)
    await check_sizes(cohort, fit.sizes(cohort), z.shape[1])
    return fit


async def _start(cohort: Cohort, points: Points, labels: Indices, size: int) -> Mixture:
    """Equal weights, the parts' rounded means, and each column's variance about those."""
    means, unit = (await Centres.of(cohort, points, labels, size)).rounded, grain(cohort)
    squares = np.square((points.values - means[labels]) / points.spreads).sum(axis=0)
    variances = np.maximum(await open_rounded(cohort.committee, squares, unit), unit) / points.rows
    covariances = np.array([np.diag(variances + _RIDGE)] * size)
    return Mixture(np.full(size, 1 / size), means / points.spreads, covariances)


async def _step(cohort: Cohort, fit: Fit, points: Floats, rows: int, unit: float) -> Mixture:
    own = await trio.to_thread.run_sync(fit.mixture.misfits, points, fit.chances)
    i, j = np.tril_indices(own.shape[1])
    pooled = np.empty_like(own)
    pooled[:, i, j] = pooled[:, j, i] = await open_rounded(cohort.committee, own[:, i, j], unit)
    return fit.mixture.maximised(pooled, rows, unit)


def _floored(matrices: Floats, least: Floats | float) -> Floats:
    """The nearest symmetric ones with no eigenvalue below `least`."""
    values, axes = np.linalg.eigh(matrices)
    raised = axes * np.maximum(values, least)[:, None] @ _turned(axes)
    return np.asarray((raised + _turned(raised)) / 2)


def _turned(matrices: NDArray[np.floating]) -> Floats:
    return np.asarray(matrices, np.float64).transpose(0, 2, 1)
