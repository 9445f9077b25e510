"""Newton's method. XᵀWX and the score stay sealed, and each iterate is opened to the peers."""

from typing import NamedTuple

import numpy as np

from peer.arrays import Floats
from peer.errors import MethodError
from peer.methods.counts import at_any_peer
from peer.methods.sealed_solve import Dependent
from peer.sealed.array import Sealed
from peer.stats.cohort import Cohort
from peer.stats.glm.likelihoods import Likelihood, Linearised
from peer.stats.glm.separation import Separated, fewest_terms, separating, separation_flags
from peer.stats.glm.steps import GROWTH, Change, Steps
from peer.stats.pooled.moments import is_negative_sum

# A far outlier holds the fit back by a step for each e-fold of its distance.
_MOST_STEPS, _MOST_HALVINGS = 60, 24
_DEPENDENT = (
    "the columns of {} depend on each other, or are all zero. Leave one out, or check for an "
    "interaction with an empty cell."
)
_SEPARATED = (
    "the outcome is separated by {}: some rows are predicted perfectly, so the coefficients have "
    "no finite estimate. Leave a term out, or merge levels."
)
_DIVERGED = (
    "the coefficients of {} do not converge. They may separate the outcome, or have an extreme "
    "value. Leave a term out, or check for one."
)
_AT_THE_EDGE = (
    "under the {} link, some row's fitted mean goes to the edge of its range, so there is no "
    "ordinary estimate. Use another link. For risks, take the default with --risk-difference, or "
    "--family poisson --errors robust for their ratios."
)


class Maximum(NamedTuple):
    coefficients: Floats  # of the scaled columns
    inverse: Sealed  # of XᵀWX, in the likelihood's units
    iterations: int


class _Move(NamedTuple):
    step: Floats
    eta: Floats
    rows: Linearised
    change: Change
    is_halved: bool


async def fit_glm(cohort: Cohort, model: Likelihood) -> Maximum:
    try:
        return await _maximise(cohort, model)
    except Dependent as error:
        raise model.design.error(error.columns, _DEPENDENT) from None
    except Separated as found:
        guilty = await fewest_terms(model, found, lambda smaller: _maximise(cohort, smaller))
        raise model.design.error(guilty, _SEPARATED) from None


async def _maximise(cohort: Cohort, model: Likelihood) -> Maximum:
    committee, design, size = cohort.committee, model.design, model.start.size
    heaviest = model.heaviest * committee.peers if model.heaviest > 1 else 1
    steps = Steps(committee, design.rows, heaviest, reuses=model.is_plain)
    beta, eta = np.zeros(len(design.columns)), model.start.eta
    change: Change = "none" if model.is_one_step else "any"
    # The first η is not that of any coefficients. Where it is the mean's, they only come near it.
    rows = model.plain(design).linearised(eta)
    rest = (eta - design.offset) / size
    rows = rows._replace(targets=rest + rows.targets if model.is_canonical else rest)
    for iteration in range(1, _MOST_STEPS + 1):
        new, inverse, last = await steps.take(beta, rows, change)
        await cohort.show_progress()
        if last:
            return Maximum(new * size, inverse / steps.unit, iteration)
        step, eta, rows, change, is_halved = await _move(
            cohort, model, beta, new - beta, eta, rows, first=iteration == 1
        )
        beta = beta + step
        if iteration > 1 and await model.tune(eta, inverse / steps.unit):
            change = "any"
        if not model.is_plain:  # the expected weights also hold a row back from the edge
            rows = model.linearised(eta, observed=change != "none" and not is_halved)
            if await at_any_peer(committee, not model.fits_bounds(rows)):
                raise _stuck(model, step)
    raise _stuck(model, step) if is_halved else design.error(design.leading(step), _DIVERGED)


async def _move(
    cohort: Cohort,
    model: Likelihood,
    beta: Floats,
    step: Floats,
    before: Floats,
    rows: Linearised,
    *,
    first: bool,
) -> _Move:
    """As much of the step as keeps the weights in bounds, and does not worsen the fit."""
    committee, design, size = cohort.committee, model.design, model.start.size
    best = model.family.best_direction(design.y)
    # A canonical link's steps never need the second test.
    compares = not (first or model.family.is_linear or model.is_plain)
    for halvings in range(60 if model.is_canonical else _MOST_HALVINGS):
        eta = design.x @ ((beta + step) * size) + design.offset
        ahead, reach = model.linearised(eta), model.tolerance * size
        own = [
            not (model.holds(eta) and model.fits_bounds(ahead)),
            model.is_plain and (ahead.weights > GROWTH * rows.weights).any(),
            (np.abs(eta - before) > reach + 1e-9 * np.abs(eta)).any() or first or halvings > 0,
            *separation_flags(best, design.x, step, beta + step),
        ]
        overshot, grown, moving, *flags = await at_any_peer(committee, np.array(own))
        if not overshot and not (
            compares and moving and await _is_worse(cohort, model, before, eta)
        ):
            if (direction := separating(flags, step, beta + step)) is not None:
                raise Separated(design.leading(direction))
            change: Change = "any" if grown else "bounded" if moving else "none"
            return _Move(step, eta, ahead, change, halvings > 0)
        step = step / 2
    raise _stuck(model, step)


def _stuck(model: Likelihood, step: Floats) -> MethodError:
    if model.family.has_edge:
        return MethodError(_AT_THE_EDGE.format(model.family.link.name))
    return model.design.error(model.design.leading(step), _DIVERGED)


async def _is_worse(cohort: Cohort, model: Likelihood, before: Floats, eta: Floats) -> bool:
    old, new = model.deviance(before), model.deviance(eta)
    unit = model.weight_unit * model.start.unit * model.start.size**2
    gain = (old - new + 1e-10 * abs(old)) / unit + 2.0**-30  # rounding must not halve a step
    return bool(await is_negative_sum(cohort.committee, np.clip(gain, -(2.0**49), 2.0**49)))
