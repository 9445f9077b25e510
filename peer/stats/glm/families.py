"""The families. A row's weight and score are its information and its likelihood's slope in η."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from peer.arrays import Floats
from peer.stats.glm.links import Link, Means

# An observed weight may be 0, and a target is a score over its weight.
_LEAST_OBSERVED = 2.0**-10


@dataclass(frozen=True)
class Family(ABC):
    link: Link

    links: ClassVar[tuple[str, ...]]  # the first is the default
    # Those under which every row's likelihood is concave, so that it has an observed weight.
    concave: ClassVar[tuple[str, ...]]
    ratios: ClassVar[dict[str, str]] = {"log": "ratio of means"}  # by link
    needs: ClassVar[str] = ""  # of its response
    has_dispersion: ClassVar[bool] = False

    @property
    def is_linear(self) -> bool:
        return False

    @property
    def has_edge(self) -> bool:
        """Whether some η would give a mean that it cannot have."""
        return self.link.has_units and not self.is_linear

    def admits(self, y: Floats) -> bool:
        return not (y < 0).any()

    def holds(self, means: Means) -> bool:
        """Whether it has such means."""
        return bool(((means.mean > 0) & (means.mean < math.inf)).all())

    def start(self, y: Floats, scale: float) -> tuple[Floats, float] | None:
        """Under a canonical link: R's first η for each row, and a bound on the first weights.

        `scale` is above all the pooled y.
        """
        return None

    @abstractmethod
    def variances(self, means: Means) -> tuple[Floats, Floats | float]:
        """V(μ), and its slope."""

    def residuals(self, y: Floats, means: Means) -> Floats:
        return y - means.mean

    def linearised(self, y: Floats, eta: Floats, *, observed: bool) -> tuple[Floats, Floats]:
        """The weights and the scores. Expected weights give the errors, and observed ones speed."""
        means = self.link.means(eta)
        variances, slopes = self.variances(means)
        ratios = means.slope / variances
        weights, scores = ratios * means.slope, ratios * self.residuals(y, means)
        if observed and self.link.name in self.concave:
            exact = weights - scores * (means.bend - ratios * slopes)
            weights = np.maximum(exact, _LEAST_OBSERVED * weights)
        return weights, scores

    @abstractmethod
    def deviances(self, y: Floats, means: Means) -> Floats: ...

    @abstractmethod
    def saturated(self, y: Floats, weights: Floats, trials: Floats) -> Floats:
        """Each row's log-likelihood in a perfect fit, bar what turns on a dispersion."""

    def likelihood(self, saturated: float, deviance: float, rows: int, weight: float) -> float:
        """From the sums over the pooled rows."""
        return saturated - deviance / 2

    def best_direction(self, y: Floats) -> Floats:
        """±1 for a row whose fit improves without end as η goes that way, and else 0."""
        return np.zeros(len(y))


class Gaussian(Family):
    links, concave, has_dispersion = ("identity", "log"), (), True

    @property
    def is_linear(self) -> bool:
        return self.link.name == "identity"

    def admits(self, y: Floats) -> bool:
        return True

    def holds(self, means: Means) -> bool:
        return self.is_linear or bool((means.mean < 1e150).all())

    def start(self, y: Floats, scale: float) -> tuple[Floats, float] | None:
        return (np.zeros(len(y)), 1) if self.is_linear else None

    def variances(self, means: Means) -> tuple[Floats, float]:
        return np.ones_like(means.mean), 0

    def deviances(self, y: Floats, means: Means) -> Floats:
        return np.square(y - means.mean)

    def saturated(self, y: Floats, weights: Floats, trials: Floats) -> Floats:
        return np.log(weights) / 2

    def likelihood(self, saturated: float, deviance: float, rows: int, weight: float) -> float:
        return saturated - rows / 2 * (math.log(2 * math.pi * deviance / rows) + 1)


class Binomial(Family):
    links, concave = ("logit", "probit", "log", "identity"), ("probit", "log", "identity")
    ratios: ClassVar = {"logit": "odds ratio", "log": "risk ratio"}
    needs = (
        "must be 0 or 1 for --family binomial. For counts, write cbind(successes, failures), or "
        "give shares with their --weights. To ask whether a value passes a limit, compare it in I()"
    )

    @property
    def has_edge(self) -> bool:
        return self.link.name in ("log", "identity")

    def admits(self, y: Floats) -> bool:
        return bool(((y == 0) | (y == 1)).all())

    def holds(self, means: Means) -> bool:
        return bool(((means.mean > 0) & (means.rest > 0)).all())

    def start(self, y: Floats, scale: float) -> tuple[Floats, float] | None:
        return (np.log((y + 0.5) / (1.5 - y)), 0.25) if self.link.name == "logit" else None

    def variances(self, means: Means) -> tuple[Floats, Floats]:
        return means.mean * means.rest, means.rest - means.mean

    def residuals(self, y: Floats, means: Means) -> Floats:
        return y * means.rest - (1 - y) * means.mean

    def deviances(self, y: Floats, means: Means) -> Floats:
        return 2 * (_entropy(y, means.mean) + _entropy(1 - y, means.rest))

    def saturated(self, y: Floats, weights: Floats, trials: Floats) -> Floats:
        from scipy.special import betaln  # the daemons start sooner without it

        found, part = np.zeros(len(y)), (y > 0) & (y < 1)
        y, trials = y[part], trials[part]
        ways = -np.log1p(trials) - betaln(trials * y + 1, trials * (1 - y) + 1)
        found[part] = weights[part] * (ways / trials + y * np.log(y) + (1 - y) * np.log1p(-y))
        return found

    def best_direction(self, y: Floats) -> Floats:
        up, down = self.link.name in ("logit", "probit"), self.link.name != "identity"
        return np.asarray(1.0 * up * (y == 1) - down * (y == 0))


class Poisson(Family):
    links: ClassVar[tuple[str, ...]] = ("log", "identity")
    concave: ClassVar[tuple[str, ...]] = ("identity",)
    ratios: ClassVar = {"log": "rate ratio"}
    needs = "must not be negative, since it is a count"

    def start(self, y: Floats, scale: float) -> tuple[Floats, float] | None:
        return (np.log(y + 0.1 * min(scale, 1)), scale) if self.link.name == "log" else None

    def variances(self, means: Means) -> tuple[Floats, Floats | float]:
        return means.mean, 1

    def deviances(self, y: Floats, means: Means) -> Floats:
        return 2 * (_entropy(y, means.mean) - y + means.mean)

    def saturated(self, y: Floats, weights: Floats, trials: Floats) -> Floats:
        from scipy.special import gammaln

        return np.asarray(weights * (_entropy(y, 1) - y - gammaln(y + 1)))

    def best_direction(self, y: Floats) -> Floats:
        return np.where((y == 0) & (self.link.name == "log"), -1.0, 0.0)


@dataclass(frozen=True)
class NegativeBinomial(Poisson):
    theta: float = 1.0

    links, concave = ("log", "identity"), ("log",)

    def start(self, y: Floats, scale: float) -> None:
        return None

    def variances(self, means: Means) -> tuple[Floats, Floats]:
        share = means.mean / self.theta
        return means.mean * (1 + share), 1 + 2 * share

    def deviances(self, y: Floats, means: Means) -> Floats:
        spread = (y + self.theta) * np.log1p((y - means.mean) / (means.mean + self.theta))
        return np.asarray(2 * (_entropy(y, means.mean) - spread))

    def saturated(self, y: Floats, weights: Floats, trials: Floats) -> Floats:
        from scipy.special import betaln

        theta = self.theta
        ways = -np.log(y + theta) - betaln(theta, y + 1)
        return np.asarray(weights * (ways + _entropy(y, y + theta) - theta * np.log1p(y / theta)))

    def slopes(self, y: Floats, mean: Floats) -> Floats:
        """Of each row's log-likelihood, in log θ."""
        from scipy.special import digamma

        theta = self.theta
        gain = digamma(y + theta) - digamma(theta) - np.log1p(mean / theta)
        return np.asarray(theta * (gain + (mean - y) / (mean + theta)))


class Gamma(Family):
    links, concave, has_dispersion = ("inverse", "log", "identity"), ("log",), True
    needs = "must be above 0 for --family gamma"

    def admits(self, y: Floats) -> bool:
        return not (y <= 0).any()

    def variances(self, means: Means) -> tuple[Floats, Floats]:
        return np.square(means.mean), 2 * means.mean

    def deviances(self, y: Floats, means: Means) -> Floats:
        return 2 * (y / means.mean - 1 - np.log(y / means.mean))

    def saturated(self, y: Floats, weights: Floats, trials: Floats) -> Floats:
        return -weights * np.log(y)

    def likelihood(self, saturated: float, deviance: float, rows: int, weight: float) -> float:
        """As in R, at the shape that the deviance gives."""
        shape = weight / deviance
        return saturated + weight * (shape * (math.log(shape) - 1) - math.lgamma(shape) - 0.5)


def _entropy(y: Floats, mean: Floats | float) -> Floats:
    """y log(y / μ), which is 0 where y is."""
    return np.asarray(y * (np.log(np.where(y > 0, y, 1)) - np.log(mean)))


FAMILIES: dict[str, type[Family]] = {
    "gaussian": Gaussian,
    "binomial": Binomial,
    "poisson": Poisson,
    "negative-binomial": NegativeBinomial,
    "gamma": Gamma,
}
