"""Tests and standardised differences between groups, as R's tableone has them. NaN is undefined."""

import math
from itertools import combinations

import numpy as np

from peer.arrays import Floats

_SINGULAR = math.sqrt(np.finfo(float).eps)


def pooled(rows: Floats, means: Floats, stds: Floats) -> tuple[float, float]:
    """The mean and the standard deviation of all the groups' rows."""
    mean, between, within = _squares(rows, means, stds)
    total = float(rows.sum())
    return mean, math.sqrt((between + within) / (total - 1)) if total > 1 else math.nan


def anova(rows: Floats, means: Floats, stds: Floats) -> float:
    """The p value of a one-way analysis of variance, with equal variances."""
    from scipy import special  # the daemons start sooner without it

    _, between, within = _squares(rows, means, stds)
    above, below = len(rows) - 1, rows.sum() - len(rows)
    if not within > 0:
        return math.nan
    return float(special.fdtrc(above, below, between / above / (within / below)))


def chi_squared(counts: Floats) -> float:
    """The p value of Pearson's test, with Yates's correction for two groups by two levels."""
    from scipy import special

    if not (freedom := (counts.shape[0] - 1) * (counts.shape[1] - 1)):
        return math.nan
    expected = expected_counts(counts)
    misfits = np.maximum(np.abs(counts - expected) - 0.5 * (freedom == 1), 0)
    return float(special.chdtrc(freedom, (misfits**2 / expected).sum()))


def expected_counts(counts: Floats) -> Floats:
    return np.asarray(np.outer(counts.sum(axis=1), counts.sum(axis=0)) / counts.sum())


def smd_of_numbers(means: Floats, stds: Floats) -> float:
    return _mean_distance(means[:, None], stds[:, None, None] ** 2)


def smd_of_levels(counts: Floats) -> float:
    """Yang and Dalton's. The first level's share follows from the others."""
    shares = (counts / counts.sum(axis=1, keepdims=True))[:, 1:]
    return _mean_distance(shares, np.array([np.diag(own) - np.outer(own, own) for own in shares]))


def _mean_distance(means: Floats, covariances: Floats) -> float:
    """Mahalanobis's, over all pairs of groups."""

    def distance(a: int, b: int) -> float:
        gap, covariance = means[a] - means[b], (covariances[a] + covariances[b]) / 2
        if not gap.any():
            return 0.0
        if not covariance.any() or np.isnan(covariance).any():
            return math.nan
        return math.sqrt(max(gap @ np.linalg.pinv(covariance, _SINGULAR) @ gap, 0))

    return float(np.mean([distance(*pair) for pair in combinations(range(len(means)), 2)]))


def _squares(rows: Floats, means: Floats, stds: Floats) -> tuple[float, float, float]:
    """The mean, and the sums of squares between and within the groups."""
    mean = means[0] + rows @ (means - means[0]) / rows.sum()  # exact, if they are all one
    within = np.where(rows > 1, (rows - 1) * stds**2, 0).sum()
    return float(mean), float(rows @ (means - mean) ** 2), float(within)
