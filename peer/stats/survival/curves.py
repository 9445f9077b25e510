"""Kaplan and Meier's curves, their medians and the log-rank test, all under seal."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from peer.arrays import Floats, Indices
from peer.methods.quadratic_forms import quadratic_forms
from peer.methods.reciprocals import STEP, reciprocal, running_products
from peer.sealed.array import Sealed
from peer.sealed.computation import Committee
from peer.sealed.spans import SNUG
from peer.stats.disclosure.digits import WEIGHT_UNIT
from peer.stats.survival.efron import held
from peer.stats.survival.risk_sets import RiskSets

# A blurred weight is no less, nor more.
_LIGHTEST, _HEAVIEST = 0.5, 1.5
# A curve that is this near to ½ is on it. Comparisons have a finer step.
_HALF, _COMPARED = 2.0**-28, 2.0**-32


@dataclass(frozen=True)
class KaplanMeier:
    """Each array is by group and by cell."""

    sets: RiskSets
    rows: int
    at_risk: Sealed
    events: Sealed
    survival: Sealed
    greenwood: Sealed  # the variance of its logarithm

    @classmethod
    async def of(cls, committee: Committee, sets: RiskSets, weights: Floats, rows: int) -> Self:
        own, most = np.reshape(sets.both(weights), (2, *sets.shape)), _HEAVIEST * rows
        at_risk, events = await committee.total(own, (0, most), WEIGHT_UNIT)
        before_and_after = at_risk[None].joined((at_risk - events)[None])
        inverses = await reciprocal(before_and_after, _LIGHTEST, most)
        inverses = await inverses.rounded(STEP / 2.0 ** rows.bit_length())
        survival = await running_products(1 - await (events * inverses[0]))
        # d / n(n − d). Once no one is left it means nothing, and the curve is 0.
        return cls(sets, rows, at_risk, events, survival, (inverses[1] - inverses[0]).cumsum(1))

    async def log_rank(self) -> Sealed:
        """The χ² statistic, as an array of one."""
        committee, rows, sets = self.at_risk.committee, self.rows, self.sets
        at_risk, events = self.at_risk.sum(axis=0), self.events.sum(axis=0)
        # The allowance for ties takes the true counts, as a blurred n − 1 could be near 0.
        own = np.reshape(sets.both(np.ones(len(sets.events))), (2, *sets.shape)).sum(axis=1)
        n, d = await committee.total(own, (0, rows), 1)
        pairs, others = await committee.lanes.together(n * (n - 1), events * (n - d))
        inverse, over_pairs = await committee.lanes.together(
            reciprocal(at_risk, _LIGHTEST, _HEAVIEST * rows), reciprocal(pairs, 2, rows**2)
        )
        shares = await held(await (self.at_risk * inverse), 1.01)
        allowed = await held(await (await (others * n) * over_pairs), 2 * rows)
        spread = await held(await (shares * allowed), 2 * rows)
        u = self.events.sum(axis=1) - await (shares @ events)
        v = spread.sum(axis=1)[:, None] * np.eye(len(u)) - await (spread @ shares.T)
        # A group that is never at risk of an event has only rounding there, which may be negative.
        v = await (v.assuming(4 * rows) + 2.0**-40 * rows * np.eye(len(u))).rounded(STEP)
        return await quadratic_forms(u.assuming(4 * rows)[1:], v[1:, 1:], [range(len(u) - 1)])

    async def medians(self, probes: Indices, least: int) -> Sealed:
        """For each group, the first of those cells where it is at most ½, and where it is below.

        Where under `least` are at risk by then, or it never is, that is the number of probes.
        """
        survival, at_risk = self.survival[:, probes], self.at_risk[:, probes]
        lines = (survival - (0.5 + _HALF)).joined(survival - (0.5 - _HALF), at_risk - (least - 0.5))
        counts = (await _leading_positives(lines)).reshape(3, -1)
        shown = await (counts[:2] < counts[2])
        return await (shown * (counts[:2] - len(probes))) + len(probes)


async def _leading_positives(lines: Sealed) -> Sealed:
    """How many of each falling line are above 0. It finds the block first, and then the place."""
    count, side = len(lines), math.isqrt(lines.shape[1]) + 1
    padded = lines.joined(np.full((count, side**2 - lines.shape[1]), -1.0), axis=1)
    blocks = (await padded.rounded(_COMPARED, SNUG)).reshape(count, side, side)
    passed = await (blocks[..., -1] > 0)
    chosen = passed.constant(np.ones((count, 1))).joined(passed[:, :-1], axis=1) - passed
    block = (await (blocks * chosen[..., None])).sum(axis=1).assuming(blocks.bound)
    return passed.sum(axis=1) * side + (await (block > 0)).sum(axis=1)
