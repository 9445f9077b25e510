"""A model's likelihood on one site's rows, in the form that Newton's method takes."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from peer.arrays import Floats
from peer.errors import MethodError
from peer.sealed.array import FAINT, Sealed
from peer.sealed.computation import Committee
from peer.stats.cohort import Weighed
from peer.stats.disclosure.digits import significant
from peer.stats.glm.families import Binomial, Family, NegativeBinomial
from peer.stats.glm.roots import Root
from peer.stats.models.design import Design
from peer.stats.pooled.moments import read_sums

# In the weights' unit: the least weight, and the least over its score's square.
_LIGHTEST, _LIGHTEST_MISFIT = 2.0**-150, 2.0**-60
# On average, for a row's weight times its target.
LARGEST_SCORE = 2.0**40
LARGEST_SLOPE = 2.0**80
# Of θ, and at its top over the mean. There the variance is Poisson's to six digits.
_LEAST_THETA, _MOST_THETA = 1e-8, 1e6


class Linearised(NamedTuple):
    """A step is the weighted fit of the targets to x."""

    x: Floats
    weights: Floats
    targets: Floats

    @property
    def scores(self) -> Floats:
        return self.x * (self.weights * self.targets)[:, None]


@dataclass(frozen=True)
class Start:
    eta: Floats
    unit: float  # the weights are about 1 in it
    size: float  # and η in this
    mean: float | None = None  # the pooled rows', where every row starts from that

    @classmethod
    async def of(cls, committee: Committee, design: Design, family: Family, rows: Weighed) -> Self:
        y, link = design.y, family.link
        if canonical := family.start(y, design.y_scale):
            return cls(*canonical, design.y_scale if family.is_linear else 1.0)
        # Every family has its pooled mean, and halved steps then keep each row's in its range.
        own = rows.weights * design.weights @ np.c_[y / design.y_scale, np.ones(len(y))]
        total, weight = await committee.total(own, 2 * design.rows, FAINT)
        ratio = await (await (total / weight)).blurred(FAINT)
        mean = read_sums(await committee.open_to_all(ratio)).item() * design.y_scale
        if not 0 < mean < (1 - 1e-12 if isinstance(family, Binomial) else math.inf):
            raise MethodError(f"the response's mean does not suit the {link.name} link. Check it.")
        return cls.at_mean(mean, family, len(y))

    @classmethod
    def at_mean(cls, mean: float, family: Family, rows: int) -> Self:
        eta = family.link.of_mean(mean)
        unit = family.linearised(np.array([mean]), np.array([eta]), observed=False)[0].item()
        unit = significant(unit, 3)  # the same from any machine's exp
        return cls(np.full(rows, eta), unit, eta if family.link.has_units else 1.0, mean)


@dataclass
class Likelihood:
    design: Design
    family: Family
    blurred: Weighed
    start: Start

    def __post_init__(self) -> None:
        self.is_canonical = self.start.mean is None
        # A step that moves no row's η further is the last but one. Under a canonical link it
        # leaves an error of about its square.
        self.tolerance = 1e-4 if self.is_canonical else 1e-7
        # If it is plain, its weights alone change from step to step, and never worsen the fit.
        self.is_one_step, self.is_plain = self.family.is_linear, self.is_canonical
        # For a site's weights, over the pooled rows. Poisson's can pass their first bound.
        self.heaviest = (
            (16 if self.family.link.name == "log" else 1) if self.is_canonical else 2**16
        )
        self.shares = self.design.weights * self.blurred.weights / self.blurred.heaviest  # up to 1
        self.weights = self.shares * self.weight_unit  # the rows' own, with the blur

    @property
    def weight_unit(self) -> float:
        return self.design.weight_scale * self.blurred.heaviest

    def plain(self, design: Design) -> "Likelihood":
        """With no random intercept, and with any θ as it stands."""
        return Likelihood(design, self.family, self.blurred, self.start)

    def linearised(self, eta: Floats, *, observed: bool = False) -> Linearised:
        with np.errstate(all="ignore"):  # such a step is halved
            weights, scores = self.family.linearised(self.design.y, eta, observed=observed)
            return self._in_units(self.design.x, weights, scores)

    def holds(self, eta: Floats) -> bool:
        return self.is_canonical or self.family.holds(self.family.link.means(eta))

    def fits_bounds(self, rows: Linearised) -> bool:
        """Beyond them, a sealed solve would diverge and outgrow its masks."""
        scores, pooled = np.abs(rows.weights * rows.targets).sum(), self.design.rows
        return bool(
            rows.weights.sum() <= self.heaviest * pooled and scores <= LARGEST_SCORE / 2 * pooled
        )

    def influence(self, eta: Floats) -> Floats | None:
        """The columns as the fit weighs them, up to 1. None if no row can weigh far more."""
        if self.family.is_linear or self.family.link.name in ("logit", "probit"):
            return None
        x, weights, _ = self.linearised(eta)
        return np.asarray(x * np.sqrt(weights / (2 * self.heaviest * self.design.rows))[:, None])

    def deviance(self, eta: Floats) -> float:
        """This site's."""
        deviances = self.family.deviances(self.design.y, self.family.link.means(eta))
        return float(self.weights @ deviances)

    async def tune(self, eta: Floats, inverse: Sealed) -> bool:
        """Fit any parameter that is no coefficient, and return whether it moved.

        `inverse` is that of the last step's XᵀWX.
        """
        return False

    def _in_units(self, x: Floats, weights: Floats, scores: Floats) -> Linearised:
        """A row's score is a weight's root times a target's, so both need digits.

        One floor for all rows would give weight to a far outlier that is predicted well.
        """
        weights, scores = weights / self.start.unit, scores / self.start.unit / self.start.size
        if not self.family.is_linear:
            misfits = _LIGHTEST_MISFIT * np.square(np.clip(scores, -4, 4))
            weights = np.maximum(weights, np.maximum(misfits, _LIGHTEST))
        return Linearised(x, weights * self.shares, scores / weights)


class Overdispersed(Likelihood):
    """The negative binomial's θ takes turns with the coefficients, as in R's `glm.nb`."""

    def __post_init__(self) -> None:
        super().__post_init__()
        most = _MOST_THETA * max(self.start.mean or 0, 1)
        self.root = Root(0.0, math.log(_LEAST_THETA), math.log(most), 1e-7)

    async def tune(self, eta: Floats, inverse: Sealed) -> bool:
        family, mean = self.family, self.family.link.means(eta).mean
        assert isinstance(family, NegativeBinomial)

        async def slope(log_theta: float) -> Sealed:
            slopes = replace(family, theta=math.exp(log_theta)).slopes(self.design.y, mean)
            return await inverse.committee.total([self.shares @ slopes], LARGEST_SLOPE, FAINT)

        moved = await self.root.follow(slope)
        self.family = replace(family, theta=math.exp(self.root.at))
        self.start = Start.at_mean(self.start.mean or 1, self.family, len(eta))
        return moved
