"""Grambsch and Therneau's test of proportional hazards, as in R's `cox.zph`.

It is the score test for adding each term times g(t), where g is 1 less Kaplan and Meier's curve.
"""

import numpy as np

from peer.methods.quadratic_forms import quadratic_forms
from peer.methods.reciprocals import STEP, reciprocal, running_products
from peer.sealed.array import Sealed
from peer.stats.survival.efron import held
from peer.stats.survival.partial_likelihood import Partial

# For each row. It is above the rounding, which could leave a variance negative.
_RIDGE = 2.0**-40
_TELLING = 2.0**8  # a variance of so many ridges is more than rounding


async def time_powers(partial: Partial) -> Sealed:
    """g and g² in each cell, with g scaled to end at 1."""
    sets, rows = partial.sets, partial.rows
    own = np.reshape(sets.both(np.ones(len(partial.x))), (2, *sets.shape)).sum(axis=1)
    at_risk, events = await partial.committee.total(own, (0, rows), 1)
    left = await running_products(1 - await (events * await reciprocal(at_risk, 1, rows)))
    g = (1 - left).assuming(1.01)
    g = g.constant(np.zeros(1)).joined(await (g[:-1] * await reciprocal(g[-1:], 1 / rows, 1.01)))
    g = await held(g, 1.01)
    powers = g[None].joined((await held(await (g * g), 1.03))[None])
    return powers[:, np.tile(np.arange(sets.shape[1]), sets.shape[0])]


async def hazard_tests(
    scores: Sealed, information: Sealed, inverse: Sealed, terms: list[list[int]], rows: int
) -> Sealed:
    """For each term's columns, then for all if those differ, and last 1, or 0 if there is no test.

    The scores and the information are given with time's powers.
    """
    width, (_, cross, square) = len(inverse), information
    along = await (await (cross @ inverse)).rounded()
    u, explained = await inverse.committee.lanes.together(along @ scores[0], along @ cross.T)
    variance = (square - explained).assuming(4 * rows) + _RIDGE * rows * np.eye(width)
    variance = await variance.rounded(STEP)
    parts = [*terms, [*range(width)]] if terms[1:] else terms
    tests, telling = await inverse.committee.lanes.together(
        quadratic_forms(scores[1] - u, variance, parts),
        variance.diagonal() > _TELLING * _RIDGE * rows,
    )
    is_telling = await (telling.sum()[None] >= width)
    found: Sealed = (await (tests * is_telling)).joined(is_telling)
    return found
