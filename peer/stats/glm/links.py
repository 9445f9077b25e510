"""The links. η is the linear predictor, and μ the mean."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from peer.arrays import Floats


class Means(NamedTuple):
    mean: Floats
    rest: Floats  # 1 − μ, with its digits where that is tiny
    slope: Floats  # dμ/dη
    bend: Floats | float  # d log(slope)/dη


class Link(NamedTuple):
    name: str
    of_mean: Callable[[float], float]
    means: Callable[[Floats], Means]
    has_units: bool = False  # whether η's size follows the response's

    def curve(self, eta: Floats) -> tuple[Floats, Floats]:
        means = self.means(eta)
        return means.mean, means.slope


def _identity(eta: Floats) -> Means:
    return Means(eta, 1 - eta, np.ones_like(eta), 0)


def _log(eta: Floats) -> Means:
    mean = np.exp(eta.clip(-600, 600))
    return Means(mean, 1 - mean, mean, 1)


def _inverse(eta: Floats) -> Means:
    with np.errstate(divide="ignore", over="ignore"):
        mean = 1 / eta
        return Means(mean, 1 - mean, -mean * mean, -2 * mean)


def _logit(eta: Floats) -> Means:
    odds = np.exp(eta.clip(-300, 300))
    rest = 1 / (1 + odds)
    mean = odds * rest
    return Means(mean, rest, mean * rest, rest - mean)


def _probit(eta: Floats) -> Means:
    from scipy.special import ndtr  # the daemons start sooner without it

    eta = eta.clip(-24, 24)
    return Means(ndtr(eta), ndtr(-eta), np.exp(-eta * eta / 2) / math.sqrt(2 * math.pi), -eta)


def _normal_quantile(mean: float) -> float:
    from scipy.special import ndtri

    return float(ndtri(mean))


LINKS = {
    link.name: link
    for link in (
        Link("identity", lambda mean: mean, _identity, has_units=True),
        Link("log", math.log, _log),
        Link("inverse", lambda mean: 1 / mean, _inverse, has_units=True),
        Link("logit", lambda mean: math.log(mean / (1 - mean)), _logit),
        Link("probit", _normal_quantile, _probit),
    )
}
