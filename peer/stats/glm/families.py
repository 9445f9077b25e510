"""The families, each with its canonical link. η is the linear predictor, and μ the mean."""

from abc import ABC, abstractmethod

import numpy as np

from peer.arrays import Floats


class Family(ABC):
    is_linear = False
    needs = ""  # of its response
    heaviest: float | None = None  # the most that a weight can be

    def admits(self, y: Floats) -> bool:
        return True

    @abstractmethod
    def start(self, y: Floats, scale: float) -> Floats:
        """A first η for each row, as R has it. `scale` is above all the pooled y."""

    @abstractmethod
    def linearised(self, y: Floats, eta: Floats) -> tuple[Floats, Floats]:
        """The weights dμ/dη, and y − μ."""

    @abstractmethod
    def deviances(self, y: Floats, eta: Floats) -> Floats: ...

    def saturated(self, y: Floats) -> Floats:
        """Each row's log-likelihood in a perfect fit."""
        return np.zeros(len(y))

    def best_direction(self, y: Floats) -> Floats:
        """±1 for a row whose fit improves without end as η goes that way, and else 0."""
        return np.zeros(len(y))


class Gaussian(Family):
    is_linear = True
    heaviest = 1.0

    def start(self, y: Floats, scale: float) -> Floats:
        return np.zeros(len(y))

    def linearised(self, y: Floats, eta: Floats) -> tuple[Floats, Floats]:
        return np.ones(len(y)), y - eta

    def deviances(self, y: Floats, eta: Floats) -> Floats:
        return np.square(y - eta)


class Binomial(Family):
    needs = (
        "must be 0 or 1 for --family binomial. Proportions and grouped responses are not offered: "
        "give a row for each person. To ask whether a value passes a limit, compare it in I()"
    )
    heaviest = 0.25

    def admits(self, y: Floats) -> bool:
        return bool(((y == 0) | (y == 1)).all())

    def start(self, y: Floats, scale: float) -> Floats:
        return np.asarray(np.log(3) * self.best_direction(y))

    def linearised(self, y: Floats, eta: Floats) -> tuple[Floats, Floats]:
        sign = self.best_direction(y)
        odds = np.exp(np.clip(sign * eta, -300, 300))  # of what happened
        missed = 1 / (1 + odds)
        return odds * missed * missed, sign * missed

    def deviances(self, y: Floats, eta: Floats) -> Floats:
        return 2 * np.logaddexp(0, -self.best_direction(y) * eta)

    def best_direction(self, y: Floats) -> Floats:
        return 2 * y - 1


class Poisson(Family):
    needs = "must not be negative for --family poisson"

    def admits(self, y: Floats) -> bool:
        return not (y < 0).any()

    def start(self, y: Floats, scale: float) -> Floats:
        return np.log(y + 0.1 * min(scale, 1))

    def linearised(self, y: Floats, eta: Floats) -> tuple[Floats, Floats]:
        mean = np.exp(np.minimum(eta, 600))
        return mean, y - mean

    def deviances(self, y: Floats, eta: Floats) -> Floats:
        logs = np.log(np.where(y > 0, y, 1))
        return np.asarray(2 * (y * (logs - eta) - y + np.exp(eta)))

    def saturated(self, y: Floats) -> Floats:
        from scipy.special import gammaln, xlogy

        return np.asarray(xlogy(y, y) - y - gammaln(y + 1))

    def best_direction(self, y: Floats) -> Floats:
        return np.where(y == 0, -1.0, 0.0)


FAMILIES: dict[str, Family] = {"gaussian": Gaussian(), "binomial": Binomial(), "poisson": Poisson()}
