"""Newton's method. XᵀWX and the score stay sealed, and each iterate is opened to the peers."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from peer.arrays import Flags, Floats
from peer.jobs.glm.design import Design
from peer.jobs.glm.families import Family
from peer.jobs.statistics.study import Study
from peer.methods.counts import at_any_peer
from peer.methods.node import Node
from peer.methods.sealed_solve import BITS, FRACTION, Dependent, sealed_solve
from peer.schemes.sealed.secret import Secret

_MOST_STEPS = 30
# A step that moves no row's η further leaves an error of about its square.
_CONVERGED = 1e-4
# Limits on a weight, and on the mean of the pooled weights for each peer, in their unit.
_LIGHTEST, _HEAVIEST = 2.0**-60, 16.0
# The inverse of a nearly singular matrix is larger than any solution.
_BITS = BITS + 50
_CELLS_AT_ONCE = 2**19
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
    variances: Floats  # theirs, at a dispersion of 1
    iterations: int


async def fit_glm(study: Study, design: Design, family: Family) -> Fit:
    node, x, y = study.node, design.x, design.y
    # Weights, and a linear model's coefficients, are about 1 in these units.
    unit, size = (1.0, design.y_scale) if family.is_linear else (design.y_scale, 1.0)
    beta, eta, last = np.zeros(x.shape[1]), family.start(y, design.y_scale), family.is_linear
    # The first η is not that of any coefficients.
    rest: Floats | float = eta - design.offset
    for iteration in range(1, _MOST_STEPS + 1):
        weights, residuals = family.linearised(y, eta)
        weights = np.maximum(weights / unit, _LIGHTEST)
        targets = (rest + residuals / unit / weights) / size
        try:
            new, variances = await _step(node, design, beta, weights, targets, last)
        except Dependent as error:
            raise design.error(error.columns, _DEPENDENT) from None
        await study.end_round()
        if last:
            return Fit(new * size, variances / unit, iteration)

        step, before, rest = new - beta, eta, 0.0
        for _ in range(60):
            eta = x @ (beta + step) + design.offset
            heavy = family.linearised(y, eta)[0].sum() > _HEAVIEST * unit * design.rows
            own = [
                heavy,
                np.abs(eta - before).max(initial=0) > _CONVERGED or iteration == 1,
                *_separation(family.best_direction(y), x @ step),
                *_separation(family.best_direction(y), eta - design.offset),
            ]
            overshot, moving, *separation = await at_any_peer(node, own)
            if not overshot:
                break
            step = step / 2
        else:
            break
        beta, last = beta + step, not moving
        pairs = np.reshape(separation, (2, 2))
        for direction, (helps, harms) in zip((step, beta), pairs, strict=True):
            if helps and not harms:
                raise design.error(_leading(design, direction), _SEPARATED)
    raise design.error(_leading(design, step), _DIVERGED)


async def _step(
    node: Node, design: Design, beta: Floats, weights: Floats, targets: Floats, last: bool
) -> tuple[Floats, Floats]:
    """β plus the weighted fit to `targets`, and if it is the `last`, the diagonal of (XᵀWX)⁻¹."""
    width, rows, sealed = len(beta), design.rows, node.sealed(_BITS, truncates=True)
    gram = await sealed.gram(_blocks(design.x, targets, weights), width + 1, FRACTION // 2)
    identity = sealed.constant(np.eye(width, width * last) * rows, FRACTION)
    peers = len(node.neighbours) + 1
    trace = 2.0 ** math.ceil(math.log2((width + 1) * rows * peers * _HEAVIEST))
    system = Secret.joined([gram[:width, :], identity], axis=1) * (1 / trace)
    solved = await sealed_solve(sealed, await sealed.truncate(system, FRACTION), trace / rows)
    new = solved[:, :1].T + sealed.constant(beta[None], FRACTION)
    both = await sealed.blur(Secret.joined([new, solved[:, 1:].diagonal()], axis=1))
    (opened,) = await sealed.open_to_all(both)
    return opened[:width], opened[width:] / rows


def _blocks(x: Floats, targets: Floats, weights: Floats) -> Iterator[Floats]:
    step = _CELLS_AT_ONCE // (x.shape[1] + 1)
    for at in (slice(start, start + step) for start in range(0, len(x), step)):
        yield (np.vstack([x[at].T, targets[at]]) * np.sqrt(weights[at])).T


def _separation(best: Floats, change: Floats) -> tuple[bool, bool]:
    """Whether going on that way for ever would help some row's fit, and would harm some row's."""
    gains = np.where(best, best * change, -np.abs(change))
    return bool((gains > 0.1).any()), bool((gains < -1e-7).any())


def _leading(design: Design, direction: Floats) -> Flags:
    """The columns that make up most of it, less the intercept if there are others."""
    large = np.abs(direction) >= 1e-4 * np.abs(direction).max()
    others = large & np.array([bool(its.term) for its in design.columns])
    return np.asarray(others if others.any() else large)
