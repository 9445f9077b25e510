"""A random intercept: REML for a linear model, and Laplace's approximation for a logistic one.

Each group lies within a site, which finds the group's intercept itself. So only totals are sealed.
With v the intercepts' variance, a group whose weights add up to W keeps 1 / (1 + vW) of them.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from peer.arrays import Floats
from peer.errors import MethodError
from peer.methods.normal_equations import pooled_products
from peer.methods.sealed_solve import RESOLUTION, Dependent, sealed_solve
from peer.sealed.array import FAINT, Sealed
from peer.sealed.computation import Committee
from peer.stats.glm.likelihoods import LARGEST_SLOPE, Likelihood, Linearised
from peer.stats.glm.roots import Root
from peer.stats.models.groups import Groups

# Of log v. At the least, v is taken for 0.
_LEAST, _MOST_LINEAR, _MOST_LOGISTIC = -24.0, 40.0, 8.0
_MOST_MODE_STEPS, _DIFFERENCE = 200, 1e-4


class Modes(NamedTuple):
    """At each group's likeliest intercept."""

    eta: Floats  # each row's, as are the next two
    weights: Floats
    scores: Floats
    totals: Floats  # each group's W, as are the rest
    sums: Floats  # of the scores
    kept: Floats


@dataclass
class Mixed(Likelihood):
    groups: Groups

    def __post_init__(self) -> None:
        super().__post_init__()
        self.tolerance, self.is_one_step, self.is_plain = 1e-5, False, False
        # A linear model's v is over the residual variance, and so has the weights' unit.
        shift = math.log(self.design.weight_scale) * self.family.is_linear
        most = _MOST_LINEAR if self.family.is_linear else _MOST_LOGISTIC
        self.root = Root(-2 - shift, _LEAST - shift, most - shift, 1e-4)

    @property
    def variance(self) -> float:
        return self._variance_at(self.root.at)

    def linearised(self, eta: Floats, *, observed: bool = False) -> Linearised:
        """Each column loses a part of its group's mean, as in Fuller and Battese."""
        groups, v = self.groups, self.variance
        modes = self.modes(eta, v)
        slopes, root = self._slopes(modes, v), np.sqrt(modes.kept)
        x = self.design.x - (1 - root)[groups.codes, None] * groups.means(
            self.design.x, modes.weights
        )
        shift = ((1 / root - 1) * groups.sums(slopes) / modes.totals)[groups.codes]
        own = modes.weights / self.weights
        return self._in_units(x, own, slopes / self.weights + shift * own)

    def influence(self, eta: Floats) -> Floats:
        """At a large variance, a group of one weighs as much as any."""
        x, modes = self.design.x, self.modes(eta, self.variance)
        taken = (1 - modes.kept)[self.groups.codes, None] * self.groups.means(x, modes.weights)
        return (x - taken) * self.shares[:, None] / 2

    def deviance(self, eta: Floats) -> float:
        """A linear model's is the penalised sum of squares. A logistic one's is Laplace's."""
        modes = self.modes(eta, v := self.variance)
        penalised = super().deviance(modes.eta) + v * float(modes.sums @ modes.sums)
        return penalised if self.family.is_linear else penalised - float(np.log(modes.kept).sum())

    async def tune(self, eta: Floats, inverse: Sealed) -> bool:
        committee = inverse.committee
        traces = await self._traces(eta, inverse) if self.family.is_linear else None

        async def slope(at: float) -> Sealed:
            modes = self.modes(eta, v := self._variance_at(at))
            if traces is not None:
                return await self._restricted_slope(modes, v, traces)
            return await committee.total([self._variance_slope(modes, v)], LARGEST_SLOPE, FAINT)

        moved = await self.root.follow(slope)
        if self.root.at == self.root.most:
            raise MethodError(
                "the groups' variance has no finite estimate: the outcome hardly varies within a "
                "group, or the terms tell all the groups apart. Drop the random intercept."
            )
        return moved

    async def covariance(self, committee: Committee, eta: Floats) -> Sealed:
        """A logistic model's allows for the error in v, as lme4's does."""
        rows = self.design.rows
        bound = 2.0 ** (rows.bit_length() + 8)
        own = self._information(eta) / self.weight_unit / bound
        size = 2.0 ** (len(own) * committee.peers).bit_length()
        hessian = await (await committee.total(own, 1, RESOLUTION) / size).rounded()
        # A site's part, or the whole away from a maximum, may have a negative eigenvalue.
        square = await (hessian @ hessian)
        try:
            (inverse,) = await sealed_solve(square, [hessian], (bound * size / rows) ** 2)
        except Dependent:
            raise MethodError(
                "the columns are too near dependence for a random intercept's errors. Centre a "
                "column before taking its powers, or leave one out."
            ) from None
        return inverse[:-1, :-1] / (bound * size)

    def modes(self, eta: Floats, v: float) -> Modes:
        groups, intercepts = self.groups, np.zeros(self.groups.count)
        low, high = np.full((2, groups.count), [[-math.inf], [math.inf]])
        for _ in range(_MOST_MODE_STEPS):
            shifted = eta + intercepts[groups.codes]
            weights, scores = self.family.linearised(self.design.y, shifted, observed=False)
            weights, scores = weights * self.weights, scores * self.weights
            totals, sums = groups.sums(weights), groups.sums(scores)
            kept = 1 / (1 + v * totals)
            step = (v * sums - intercepts) * kept
            if self.family.is_linear:
                own = step[groups.codes]
                return Modes(eta + own, weights, scores - weights * own, totals, sums * kept, kept)
            # Newton's step may overshoot, so it stays short of where it has already been.
            low, high = np.where(step > 0, [intercepts, high], [low, intercepts])
            step = step.clip(-4, 4).clip((low - intercepts) * 0.9, (high - intercepts) * 0.9)
            if np.abs(step).max(initial=0) < 1e-13:
                break
            intercepts += step
        return Modes(shifted, weights, scores, totals, sums, kept)

    def _variance_at(self, at: float) -> float:
        return math.exp(at) if at > self.root.least else 0.0

    def _bends(self, modes: Modes) -> Floats:
        """The slope of each row's weight in η."""
        return np.asarray(modes.weights * self.family.link.means(modes.eta).bend)

    def _slopes(self, modes: Modes, v: float) -> Floats:
        """Of the log-likelihood in each row's η, with the intercepts following."""
        bends, spread = self._bends(modes), (v * modes.kept)[self.groups.codes]
        following = self.groups.sums(bends)[self.groups.codes] * modes.weights * spread
        return np.asarray(modes.scores - spread * (bends - following) / 2)

    def _variance_slope(self, modes: Modes, v: float) -> float:
        following = v * self.groups.sums(self._bends(modes)) * modes.sums * modes.kept
        return float(modes.sums @ modes.sums - modes.kept @ (modes.totals + following)) / 2

    def _information(self, eta: Floats) -> Floats:
        """In the coefficients and then √v, by differences of the exact slopes."""
        x, sigma, unit = self.design.x, math.sqrt(self.variance), 1 / math.sqrt(self.design.rows)

        def slopes(move: Floats) -> Floats:
            root = sigma + move[-1] * unit
            modes = self.modes(eta + x @ move[:-1], v := root * root)
            last = 2 * root * unit * self._variance_slope(modes, v)
            return np.asarray(np.r_[self._slopes(modes, v) @ x, last])

        moves = np.eye(x.shape[1] + 1) * _DIFFERENCE
        found = np.array([slopes(-move) - slopes(move) for move in moves]) / (2 * _DIFFERENCE)
        if not sigma:  # it then has no bearing on the rest
            found[-1, -1] = self.weight_unit
        return np.asarray((found + found.T) / 2)

    async def _traces(self, eta: Floats, inverse: Sealed) -> Sealed:
        """Σ W / (1 + vW), and the same less what the coefficients take of it.

        Their ratio hardly changes with v, so it is held through one search.
        """
        committee, rows, modes = inverse.committee, self.design.rows, self.modes(eta, self.variance)
        sums = self.groups.sums(self.design.x * self.shares[:, None]) * modes.kept[:, None]
        squares, whole = await committee.lanes.together(
            pooled_products(committee, sums, sums[:, :0], rows**2),
            committee.total([modes.totals @ modes.kept / self.weight_unit], 2 * rows, FAINT),
        )
        traces: Sealed = whole.joined(whole - (await (inverse * squares)).sum())
        return await traces.rounded(FAINT)

    async def _restricted_slope(self, modes: Modes, v: float, traces: Sealed) -> Sealed:
        """REML's, with the residual variance profiled out, times positive factors."""
        design, unit = self.design, self.weight_unit
        sums, scale = modes.sums / unit / design.y_scale, unit * design.y_scale**2
        own = [
            sums @ sums,
            super().deviance(modes.eta) / scale + v * unit * (sums @ sums),
            modes.totals @ modes.kept / unit,
        ]
        gain, squares, loss = await traces.committee.total(own, LARGEST_SLOPE, FAINT**2)
        gain *= design.rows - len(design.columns)
        return (await (gain[None].joined(-(await (squares * loss))[None]) @ traces))[None]
