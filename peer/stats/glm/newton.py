"""Newton's method. XᵀWX and the score stay sealed, and each iterate is opened to the peers."""

from dataclasses import dataclass

import numpy as np

from peer.arrays import Flags, Floats
from peer.methods.counts import at_any_peer
from peer.methods.sealed_solve import Dependent
from peer.sealed.addends import Addend
from peer.stats.cohort import Cohort, Weighed
from peer.stats.disclosure.digits import Blur
from peer.stats.glm.design import Design
from peer.stats.glm.families import Family
from peer.stats.glm.steps import GROWTH, Change, Steps

_MOST_STEPS = 30
# A step that moves no row's η further leaves an error of about its square.
_CONVERGED = 1e-4
# In the weights' unit: the least weight, the least over its residual's square, and the most for a
# peer's weights over the pooled rows.
_LIGHTEST, _LIGHTEST_MISFIT, _HEAVIEST = 2.0**-150, 2.0**-60, 16.0
_DEPENDENT = (
    "the columns of {} depend on each other, or are all zero. Leave one out, or check for an "
    "interaction with an empty cell."
)
_SEPARATED = (
    "the outcome is separated by {}: some rows are predicted perfectly, so the coefficients have "
    "no finite estimate, unless an extreme value only makes it seem so. Leave a term out, merge "
    "levels, or check for such a value."
)
_DIVERGED = (
    f"the coefficients of {{}} have not converged in {_MOST_STEPS} steps. They may separate the "
    "outcome. Leave a term out."
)


@dataclass(frozen=True)
class Fit:
    coefficients: Floats  # of the scaled columns
    variances: Addend  # theirs, at a dispersion of `dispersion`
    dispersion: float
    iterations: int


async def fit_glm(cohort: Cohort, design: Design, family: Family, rows: Weighed, blur: Blur) -> Fit:
    committee, x, y = cohort.committee, design.x, design.y
    # Weights, and a linear model's coefficients, are about 1 in these units.
    unit, size = family.heaviest or design.y_scale, design.y_scale if family.is_linear else 1.0
    heaviest = 1.0 if family.heaviest else _HEAVIEST * committee.peers
    lighter = 1 if rows.raw is None else 2  # so that no blurred weight passes 1
    steps = Steps(committee, x, design.rows, heaviest, blur)
    beta, eta = np.zeros(x.shape[1]), family.start(y, design.y_scale)
    change: Change = "none" if family.is_linear else "any"
    # The first η is not that of any coefficients.
    rest: Floats | float = eta - design.offset
    for iteration in range(1, _MOST_STEPS + 1):
        weights, residuals = _linearised(family, y, eta, unit)
        targets = (rest + residuals / weights) / size
        try:
            new, variances = await steps.take(
                beta, weights * rows.weights / lighter, targets, change
            )
        except Dependent as error:
            raise design.error(error.columns, _DEPENDENT) from None
        await cohort.show_progress()
        if variances is not None:
            return Fit(new * size, variances, steps.unit * unit * lighter, iteration)

        step, before, rest = new - beta, eta, 0.0
        for _ in range(60):
            eta = x @ (beta + step) + design.offset
            ahead = _linearised(family, y, eta, unit)[0]
            own = [
                ahead.sum() > _HEAVIEST * design.rows,
                (ahead > GROWTH * weights).any(),
                np.abs(eta - before).max(initial=0) > _CONVERGED or iteration == 1,
                *_separation(family.best_direction(y), x @ step),
                *_separation(family.best_direction(y), eta - design.offset),
            ]
            overshot, grown, moving, *separation = await at_any_peer(committee, np.array(own))
            if not overshot:
                break
            step = step / 2
        else:
            break
        beta, change = beta + step, "any" if grown else "bounded" if moving else "none"
        pairs = np.reshape(separation, (2, 2))
        for direction, (helps, harms) in zip((step, beta), pairs, strict=True):
            if helps and not harms:
                raise design.error(_leading(design, direction), _SEPARATED)
    raise design.error(_leading(design, step), _DIVERGED)


def _linearised(family: Family, y: Floats, eta: Floats, unit: float) -> tuple[Floats, Floats]:
    """A row's score is a weight's root times its residual over that root, so both need digits.

    One floor for all rows would give weight to a far outlier that is predicted well.
    """
    weights, residuals = (values / unit for values in family.linearised(y, eta))
    if family.is_linear:
        return weights, residuals
    misfits = _LIGHTEST_MISFIT * np.square(np.clip(residuals, -4, 4))
    return np.maximum(weights, np.maximum(misfits, _LIGHTEST)), residuals


def _separation(best: Floats, change: Floats) -> tuple[bool, bool]:
    """Whether going on that way for ever would help some row's fit, and would harm some row's."""
    gains = np.where(best, best * change, -np.abs(change))
    return bool((gains > 0.1).any()), bool((gains < -1e-7).any())


def _leading(design: Design, direction: Floats) -> Flags:
    """The columns that make up most of it, less the intercept if there are others."""
    large = np.abs(direction) >= 1e-4 * np.abs(direction).max()
    others = large & np.array([bool(column.term) for column in design.columns])
    return np.asarray(others if others.any() else large)
