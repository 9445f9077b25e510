"""The paper's section 5: each item's interpolation weights on all the others, by least squares.

Item i's weights minimise ‖zᵢ − Σ wⱼzⱼ‖² + ridge·‖w‖² over j ≠ i. Its holder runs conjugate
gradients alone, and needs the others only to multiply a vector by ZᵀZ, which is a secure sum.
"""

import math
from dataclasses import dataclass

import numpy as np

from peer.arrays import Floats, Indices
from peer.crypto.streams import uniform
from peer.errors import MethodError
from peer.jobs.recommend.baselines import Baselines
from peer.jobs.recommend.holders import Holders
from peer.jobs.recommend.options import RecommendOptions
from peer.methods.node import Node
from peer.methods.start import MASK_FACTOR
from peer.methods.stopping import ROUNDING_LEVEL
from peer.net.settings import Settings

_RIDGE = 200.0
# Rounding spoils the recurrence once it has fallen this far from where it began.
_RESTART_AFTER = 1e-14


@dataclass(frozen=True)
class ItemWeights:
    known: Indices  # the items that this peer's users rated
    weights: Floats  # of those items, in the prediction of each item
    residual: float

    def adjust(self, rated: Indices, residuals: Floats, targets: Indices) -> Floats:
        return residuals @ self.weights[np.ix_(np.searchsorted(self.known, rated), targets)]


async def fit_item_weights(
    node: Node, holders: Holders, base: Baselines, settings: Settings
) -> ItemWeights:
    known, count = np.unique(base.residuals.indices).astype(np.int64), len(base.modelled)
    weights, worst = np.zeros((len(known), count)), 0.0
    for chunk in holders.chunks(count, count):
        solved, residual = await _Regressions(node, holders, base, chunk, settings).solve()
        weights[:, chunk] = (await holders.publish(base.modelled[chunk], solved))[:, known].T
        worst = max(worst, residual)
    return ItemWeights(known, weights, worst)


class _Regressions:
    """Those of one chunk of items, in step. Each array has a row for each item held here."""

    def __init__(
        self, node: Node, holders: Holders, base: Baselines, chunk: slice, settings: Settings
    ) -> None:
        self._node, self._holders, self._settings = node, holders, settings
        self._z, self._items = base.residuals, base.modelled[chunk]
        self._ridge = RecommendOptions.of(settings).ridge or _RIDGE
        held = chunk.start + holders.mine(self._items)
        self._itself = np.arange(self._z.shape[1]) == held[:, None]
        self._first_round = holders.rounds

    async def solve(self) -> tuple[Floats, float]:
        """Only a freshly computed residual can end it. Over the ridge, that bounds the error."""
        goal = max(self._settings.tol, ROUNDING_LEVEL / 10)
        w = uniform(self._itself.shape) * ~self._itself * MASK_FACTOR * self._settings.masked_start
        previous = math.inf
        while True:
            # With −1 as the item's own weight, one product gives both sides of the equations.
            r = -await self._times(w - self._itself)
            residual = await self._size(r)
            if residual <= goal:
                return w, residual
            if residual > previous / 2:
                if residual <= 100 * ROUNDING_LEVEL:
                    return w, residual
                raise MethodError(
                    f"the weights stall at a residual of {residual:.1e}. Raise --ridge."
                )
            w = w + await self._correction(r, max(goal / 2, residual * _RESTART_AFTER))
            previous = residual

    async def _correction(self, r: Floats, goal: float) -> Floats:
        step, p, gamma = np.zeros_like(r), r, _dot(r, r)
        while True:
            q = await self._times(p)
            alpha = _ratio(gamma, _dot(p, q))
            step, r = step + alpha * p, r - alpha * q
            if await self._size(r) <= goal:
                return step
            gamma, earlier = _dot(r, r), gamma
            p = r + _ratio(gamma, earlier) * p

    async def _times(self, vectors: Floats) -> Floats:
        """Multiply by ZᵀZ + ridge. Vectors travel at unit length, so one scale suits them all."""
        lengths = np.sqrt(_dot(vectors, vectors))
        sent = await self._holders.publish(self._items, _ratio(vectors, lengths))
        terms = np.asarray(self._z.T @ (self._z @ sent.T)).T
        product = await self._holders.gather(self._items, terms, 2.0**-8) * lengths
        return np.where(self._itself, 0, product + self._ridge * vectors)

    async def _size(self, r: Floats) -> float:
        (square,) = await self._node.global_sum(np.array([np.square(r).sum()]))
        residual = math.sqrt(square) / self._ridge
        self._node.progress.report(self._holders.rounds, residual)
        if self._holders.rounds - self._first_round >= self._settings.max_rounds:
            raise MethodError(
                f"the weights have not converged in {self._settings.max_rounds} rounds. "
                "Raise --max-rounds or --ridge."
            )
        return residual


def _dot(a: Floats, b: Floats) -> Floats:
    products: Floats = (a * b).sum(axis=1, keepdims=True)
    return products


def _ratio(a: Floats, b: Floats) -> Floats:
    """An item that is already solved exactly has 0 over 0."""
    return a / np.where(b > 0, b, np.inf)
