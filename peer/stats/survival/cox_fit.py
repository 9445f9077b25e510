"""Newton's method for Cox's model. Each iterate is opened to the peers, and no sum is.

Second moments on the whole grid cost far the most. So it converges on a coarse grid first, takes
a step on a finer one, and goes on with that one's sealed inverse and the whole grid's scores.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from peer.arrays import Floats, Indices
from peer.errors import MethodError
from peer.methods.column_tests import rough_sizes
from peer.methods.counts import at_any_peer
from peer.methods.normal_equations import least_squares
from peer.methods.sealed_solve import Dependent, solve_if_near
from peer.sealed.array import FAINT, Sealed
from peer.stats.cohort import Cohort
from peer.stats.disclosure.pages import indicators
from peer.stats.models.design import Design
from peer.stats.pooled.moments import open_rounded
from peer.stats.survival.grids import Grid
from peer.stats.survival.hazard_tests import hazard_tests, time_powers
from peer.stats.survival.partial_likelihood import Partial, Point, Risks, Spread
from peer.stats.survival.responses import Times
from peer.stats.survival.risk_sets import RiskSets

# Cells: for the first steps, and for errors that will have two digits.
_COARSE, _FOR_TWO_DIGITS = 128, 1024
_MOST_STEPS, _MOST_QUICK_STEPS = 25, 3
# In a row's η: the longest step, and those after which the coarse and the exact fit end.
_LONGEST, _COARSELY, _EXACTLY = 4.0, 0.02, 5e-6
# The bits that a risk may have either side of 1. Each doubles the work, or so.
_REACHES = np.array([12, 24, 48, 96])
# The information's least eigenvalue, for each row. Its rounding is far below that.
_LEAST_INFORMATION = 2.0**-32
_CENTRE_STEP = 2.0**-9
_DEPENDENT = (
    "the columns of {} depend on each other, or do not vary within the strata. Leave one out, or "
    "check for an interaction with an empty cell."
)
_UNVARIED = (
    "some combination of the columns hardly varies among those who are at risk together. Leave a "
    "term out, or centre a column before taking its powers."
)
_INFINITE = (
    "the coefficients of {} have no finite estimate, as when a level has no event, or else a value "
    "there is extreme. Leave a term out, merge levels, or check for such a value."
)


class Maximum(NamedTuple):
    coefficients: Floats
    inverse: Sealed  # of the information
    hazard_tests: Sealed  # as `hazard_tests` gives them
    point: Point
    spread: Spread


@dataclass
class CoxFit:
    cohort: Cohort
    design: Design  # centred
    times: Times
    strata: tuple[Indices, int]  # each row's, and how many there are
    weights: Floats  # with the blur. None passes 1
    base: Floats  # each row's log risk where β is 0

    def __post_init__(self) -> None:
        self.beta, self._last_step = np.zeros((2, len(self.design.columns)))
        self.iterations = 0

    @classmethod
    async def of(
        cls,
        cohort: Cohort,
        design: Design,
        times: Times,
        strata: tuple[Indices, int],
        weights: Floats,
    ) -> Self:
        """Centred columns keep the risks near 1, and the information's digits."""
        committee, x, scales = cohort.committee, design.x, design.scales
        for _ in range(4):
            x = x - await open_rounded(committee, x.sum(axis=0) / design.rows, _CENTRE_STEP)
            sizes = await rough_sizes(committee, np.abs(x).max(axis=0, initial=0))
            x, scales = x / sizes, scales * sizes
            if sizes.min() > 16 * _CENTRE_STEP:
                break
        base = (np.log(weights) + design.offset).clip(-1e9, 1e9)
        base -= await open_rounded(committee, [base.sum() / design.rows], 1)
        return cls(cohort, replace(design, x=x, scales=scales), times, strata, weights, base)

    async def maximise(self, grid: Grid, terms: list[list[int]], *, exactly: bool) -> Maximum:
        inverse = await self._converge(await self._partial(grid.coarser(_COARSE)), _COARSELY)
        fine = middle = await self._partial(grid)
        if len(grid) > _FOR_TWO_DIGITS:
            middle = await self._partial(grid.coarser(_FOR_TWO_DIGITS))
            inverse = await self._converge(middle, math.inf)
        # What is left after such a step is a small part of it, and so of any blur.
        tolerance = 100 * _EXACTLY if exactly else 0.3 / math.sqrt(self.design.rows)
        for _ in range(_MOST_QUICK_STEPS):
            point = await self._point(fine, second=False)
            if not (moving := await self._step(inverse, await point.scores(), tolerance)):
                break
        if moving and not exactly:
            await self._converge(fine, tolerance)

        powers = await time_powers(last := fine if exactly else middle)
        for _ in range(_MOST_STEPS):
            point = await self._point(last, second=True)
            scores, spread = await point.scores(powers[:1]), await point.spread()
            information = await point.information(spread, powers)
            inverse = await self._inverse(information[0])
            if not exactly or not await self._step(inverse, scores, _EXACTLY):
                tests = await hazard_tests(scores, information, inverse, terms, self.design.rows)
                return Maximum(self.beta, inverse, tests, point, spread)
        raise self._infinite()

    async def _converge(self, partial: Partial, tolerance: float) -> Sealed:
        for _ in range(_MOST_STEPS):
            point = await self._point(partial, second=True)

            async def inverse_there(point: Point = point) -> Sealed:
                return await self._inverse((await point.information(await point.spread()))[0])

            lanes = self.cohort.committee.lanes
            inverse, scores = await lanes.together(inverse_there(), point.scores())
            if not await self._step(inverse, scores, tolerance):
                found: Sealed = inverse
                return found
        raise self._infinite()

    async def _partial(self, grid: Grid) -> Partial:
        sets, design = RiskSets(grid, self.times, *self.strata), self.design
        return await Partial.on(self.cohort.committee, sets, design.x, self.weights, design.rows)

    async def _point(self, partial: Partial, *, second: bool) -> Point:
        logs = self.base + self.design.x @ self.beta
        bits = np.abs(logs).max(initial=0) / math.log(2)
        if (beyond := await at_any_peer(partial.committee, bits > _REACHES)).all():
            if not self.iterations:
                raise MethodError("the weights or the offset are too uneven. Check them.")
            raise self._infinite()
        risks = Risks(partial, np.exp(logs), 2.0 ** int(_REACHES[beyond.argmin()]))
        return await Point.at(risks, second=second)

    async def _step(self, inverse: Sealed, scores: Sealed, tolerance: float) -> bool:
        """Take it, halved as need be, and return whether it moved some row's η further."""
        committee = self.cohort.committee
        new = await (await (inverse @ scores[0]) + self.beta).blurred(FAINT)
        step = await committee.open_to_all(new) - self.beta
        # Late in a fit, long steps would swing to and fro.
        longest = _LONGEST if self.iterations < _MOST_STEPS // 2 else _LONGEST / 4
        moves, logs = self.design.x @ step, self.base + self.design.x @ self.beta
        # A far outlier has no more say, and would hold the rest back.
        held = np.abs(moves[logs * np.sign(moves) < 2 * _LONGEST]).max(initial=0)
        own = [(np.abs(moves) > tolerance).any(), *(held > longest * 2.0 ** np.arange(48))]
        moving, *too_long = await at_any_peer(committee, own)
        self.beta, self._last_step = self.beta + step / 2.0 ** sum(too_long), step
        self.iterations += 1
        await self.cohort.show_progress()
        return bool(moving)

    async def _inverse(self, information: Sealed) -> Sealed:
        width, rows = len(information), self.design.rows
        trace = 2.0 ** (width * rows).bit_length()
        sides, least = (
            [information.constant(np.eye(width)) / trace],
            _LEAST_INFORMATION * rows / trace,
        )
        if solved := await solve_if_near((information + information.T) / (2 * trace), sides, least):
            return await solved[0].rounded()
        raise self._infinite() if self.iterations else await self._dependent()

    async def _dependent(self) -> MethodError:
        """The exact products can name the columns, where the information cannot."""
        committee, design, (codes, count) = self.cohort.committee, self.design, self.strata
        filled = await at_any_peer(committee, np.bincount(codes, minlength=count) > 0)
        x = np.c_[design.x, indicators(codes, count)[:, filled]]
        try:
            await least_squares(committee, x, x[:, :1], design.rows)
        except Dependent as found:
            return design.error(found.columns[: len(design.columns)], _DEPENDENT)
        return MethodError(_UNVARIED)

    def _infinite(self) -> MethodError:
        large = np.abs(self._last_step) >= np.abs(self._last_step).max() / 100
        return self.design.error(large, _INFINITE)
