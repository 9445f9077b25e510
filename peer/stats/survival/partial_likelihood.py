"""The slopes of Cox's partial likelihood on a grid. Every sum over a cell stays sealed.

A row's risk is its weight times exp(η). Sums over those at risk are S, and over the events D.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import NamedTuple, Self

import numpy as np
import trio

from peer.arrays import Floats
from peer.methods.reciprocals import STEP, reciprocal
from peer.sealed.array import Sealed
from peer.sealed.computation import Committee
from peer.sealed.spans import Room
from peer.stats.survival.efron import LARGEST_MEAN, Means, Ties, held
from peer.stats.survival.risk_sets import RiskSets

# A cell's hazard is under so many times the least risk's reciprocal.
HARMONIC = 2.0**5
_VALUES_AT_ONCE = 2**19


@dataclass(frozen=True)
class Partial:
    committee: Committee
    sets: RiskSets
    x: Floats  # no entry passes 1, and nor does a weight
    weights: Floats
    rows: int
    ties: Ties

    @classmethod
    async def on(
        cls, committee: Committee, sets: RiskSets, x: Floats, weights: Floats, rows: int
    ) -> Self:
        ties = await Ties.of(committee, sets.failing(np.ones(len(x))), sets.failing(weights), rows)
        return cls(committee, sets, x, weights, rows, ties)


@dataclass(frozen=True)
class Risks:
    """Each row's, from 1 / `reach` to `reach`."""

    partial: Partial
    own: Floats
    reach: float

    @property
    def most(self) -> float:
        """Of a pooled sum."""
        return self.reach * 2.0 ** self.partial.rows.bit_length()

    @property
    def room(self) -> Room:
        """For hazards times sums."""
        bound = 4 * HARMONIC * self.reach * self.most * self.partial.committee.peers
        return Room(bound * self.partial.sets.size, STEP**2 / self.reach / self.most)

    async def hazard(self, x: Sealed, bound: float = HARMONIC) -> Sealed:
        """Of a number over a sum of risks, with the digits that its product with one needs."""
        return await x.assuming(bound * self.reach).rounded(STEP / self.most, self.room)

    async def sums(self, products: Iterable[Sequence[int]]) -> Sealed:
        """S and D of the product of each set of columns, by cell and then by set."""
        partial = self.partial

        def own() -> Floats:
            each = (partial.x[:, list(columns)].prod(axis=1) * self.own for columns in products)
            return np.array([*map(partial.sets.both, each)]).transpose(1, 2, 0)

        sums = await trio.to_thread.run_sync(own)
        return await partial.committee.total(sums, self.most, STEP / self.reach, self.room)


class Spread(NamedTuple):
    """A tied event's S/R̄ is u − zv. The squares of all events' means are Σ `left`ᵀ `right`."""

    left: Sealed
    right: Sealed  # u and v


@dataclass(frozen=True)
class Point:
    """The likelihood at one β."""

    risks: Risks
    sums: Sealed  # S and D of each column
    inverse: Sealed  # of R̄
    means: Means
    hazards: Sealed  # the factors of S and of D: the cell's hazard, and less what its events miss

    @classmethod
    async def at(cls, risks: Risks, *, second: bool) -> Self:
        """With `second` derivatives to come, if so."""
        partial, reach = risks.partial, risks.reach
        ties, lanes = partial.ties, partial.committee.lanes
        sums = await risks.sums([(), *((k,) for k in range(partial.x.shape[1]))])
        at_risk, failing = sums[..., 0]
        middle = (at_risk - await (ties.middle * failing)).assuming(risks.most)
        inverse = await reciprocal(middle, 0.5 / reach, risks.most)
        inverse = await risks.hazard(inverse, inverse.bound / reach)

        async def means() -> Means:
            return await ties.means(await held(await (failing * inverse), 2.01), second=second)

        found, each = await lanes.together(means(), ties.weight * inverse)
        one, z = found.first
        missed = await held(z + await (ties.middle * one), LARGEST_MEAN)
        hazards = await (one[None].joined(-missed[None]) * await risks.hazard(each))
        return cls(risks, sums[..., 1:], inverse, found, await risks.hazard(hazards))

    async def scores(self, powers: Sealed | None = None) -> Sealed:
        """A row for the coefficients, and one for the columns times each of time's `powers`."""
        partial = self.risks.partial
        own, rows, width = partial.weights * partial.sets.events, partial.rows, partial.x.shape[1]
        expected = await (await self._hazards(powers) @ self.sums.reshape(-1, width))
        observed = await partial.committee.total([own @ partial.x], rows, STEP)
        if powers is not None:
            cells = [partial.sets.failing(partial.weights * column) for column in partial.x.T]
            by_cell = await partial.committee.total(np.transpose(cells), rows, STEP)
            observed = observed.joined(await (powers @ by_cell))
        return await (observed - expected).assuming(4 * rows).rounded(STEP)

    async def spread(self) -> Spread:
        assert self.means.second is not None
        ties, rows = self.risks.partial.ties, self.risks.partial.rows
        ratios = await held(await (self.sums * self.inverse[:, None]), 2.01)
        u, v = await held(ratios[0] - await (ratios[1] * ties.middle[:, None]), 2.01), ratios[1]
        bound = 4 * LARGEST_MEAN * rows
        room = Room(8 * bound * len(u), STEP**2)
        means = await (await (self.means.second * ties.weight)).assuming(bound).rounded(STEP, room)
        one, z, zz = means[..., None]
        right = await u[None].joined(v[None]).rounded(STEP, room)
        left = await (one[None].joined(-z[None]) * right[0])
        left += await ((-z)[None].joined(zz[None]) * right[1])
        return Spread(await left.assuming(bound).rounded(STEP, room), right)

    async def information(self, spread: Spread, powers: Sealed | None = None) -> Sealed:
        """A matrix for the coefficients, and one for each of time's `powers`."""
        partial = self.risks.partial
        width, hazards = partial.x.shape[1], await self._hazards(powers)
        pairs, places = (
            [*combinations_with_replacement(range(width), 2)],
            np.zeros((width,) * 2, int),
        )
        places[np.triu_indices(width)] = range(len(pairs))
        step, parts = max(_VALUES_AT_ONCE // (2 * partial.sets.size), 1), []
        for run in (pairs[at : at + step] for at in range(0, len(pairs), step)):
            parts.append(await (hazards @ (await self.risks.sums(run)).reshape(-1, len(run))))
        squares = parts[0].joined(*parts[1:], axis=1)[:, np.maximum(places, places.T)]
        rights = spread.right[None]
        if powers is not None:
            rights = rights.joined(await held(await (rights * powers[:, None, :, None]), 2.01))
        left = spread.left.reshape(-1, width).T
        taken = [(await (left @ right.reshape(-1, width)))[None] for right in rights]
        return (
            await (squares - taken[0].joined(*taken[1:])).assuming(2 * partial.rows).rounded(STEP)
        )

    async def _hazards(self, powers: Sealed | None) -> Sealed:
        every = self.hazards[None]
        if powers is not None:
            every = every.joined(await self.risks.hazard(await (every * powers[:, None])))
        return every.reshape(len(every), -1)
