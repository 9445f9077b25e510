"""The sealed model: a neighbourhood score that takes two matrix products and no comparison.

With Z the residuals, nᵢ an item's raters and mᵤ a user's ratings, the score is

    Sᵤᵢ = Σᵥ≠ᵤ (Σⱼ≠ᵢ zᵤⱼ zᵥⱼ) zᵥᵢ / √((nᵢ + 100)(mᵤ + 50))

and a prediction is the baseline plus γ·Sᵤᵢ. Only Sᵤ is opened, with noise, and only to u's peer.
"""

import math
from dataclasses import dataclass

import numpy as np

from peer.arrays import Floats, Indices
from peer.jobs.recommend.baselines import Baselines
from peer.jobs.recommend.footprint import require, sealed_footprint
from peer.jobs.recommend.holders import Holders
from peer.methods.node import Node
from peer.schemes.sealed.computation import Sealed, Stack
from peer.schemes.sealed.secret import Secret

_ITEM_SHRINKAGE, _USER_SHRINKAGE = 100, 50
_NOISE = 0.02
# With a handful of ratings the scores are mostly noise, which the gain must not blow up.
_GAIN_RIDGE = 0.1
# Bits after the point: of z, of y = z / √(m + 50), and of w = 1 / √(n + 100).
_Z, _Y, _W = 10, 14, 16
_LARGEST_RESIDUAL = 32
_CELLS_AT_ONCE = 2**21


@dataclass(frozen=True)
class Scores:
    gain: float
    scores: Floats  # this peer's users × the modelled items

    def adjust(self, user: int, targets: Indices) -> Floats:
        return np.asarray(self.gain * self.scores[user, targets])


@dataclass(frozen=True)
class _Neighbourhood:
    """Multiplies by ZᵀZ in the cheaper order, which is also the one that takes less memory."""

    factor: Secret  # ZᵀZ if `squared`, else Z
    squared: bool
    squares: Secret  # each item's Σᵥ zᵥᵢ²

    async def times(self, sealed: Sealed, rows: Secret) -> Secret:
        left = rows if self.squared else await sealed.matmul(rows, self.factor.T)
        return await sealed.matmul(left, self.factor)


async def fit_sealed(node: Node, holders: Holders, base: Baselines) -> Scores:
    # A score has at most one term for each rating, and at most nᵢmᵤ.
    largest = _LARGEST_RESIDUAL**3 * math.sqrt(base.ratings + 1)
    sealed = node.sealed(_Y + 2 * _Z + _W + math.ceil(math.log2(largest)) + 1)
    users, items = await sealed.stack(len(base.users)), len(base.modelled)
    member = node.committee is not None and node.id in node.committee.members
    require(sealed_footprint(len(base.users), users.height, items, member=member), items)
    runs = list(users.runs(_CELLS_AT_ONCE // max(items, 1)))

    held = np.zeros((1, items))
    held[0, holders.mine(base.modelled)] = (base.raters + _ITEM_SHRINKAGE) ** -0.5
    w = await sealed.total(held, _W)
    neighbourhood = await _seal(sealed, users, runs, base, holders)

    scores = np.empty((len(base.users), items))
    for run in runs:
        owners, mine = users.within(run), users.own_rows(run)
        z = _residuals(base, mine)
        y = _rounded(z / np.sqrt(base.rated[mine, None] + _USER_SHRINKAGE), _Y)
        # The product has terms with v = u or j = i. A user can work out the first kind alone.
        alone = (y * z).sum(axis=1, keepdims=True) * z - y * z * z
        rows = await sealed.rows(owners, y, _Y)
        sums = (
            await neighbourhood.times(sealed, rows)
            - await sealed.multiply(rows, neighbourhood.squares)
            - await sealed.rows(owners, alone, _Y + 2 * _Z)
        )
        scores[mine] = await sealed.open_rows(await sealed.multiply(sums, w), owners, _NOISE)
        await holders.end_round()
    return Scores(await _fit_gain(node, base, scores), scores)


async def _seal(
    sealed: Sealed, users: Stack, runs: list[range], base: Baselines, holders: Holders
) -> _Neighbourhood:
    items = len(base.modelled)
    if users.height <= items:
        z = await sealed.rows(users, _residuals(base, slice(None)), _Z)
        await holders.end_round()
        return _Neighbourhood(z, False, (await sealed.multiply(z, z)).column_sums())
    products = sealed.zeros((items, items), 2 * _Z)
    for run in runs:
        z = await sealed.rows(users.within(run), _residuals(base, users.own_rows(run)), _Z)
        products = products + await sealed.matmul(z.T, z)
        await holders.end_round()
    return _Neighbourhood(products, True, products.diagonal())


async def _fit_gain(node: Node, base: Baselines, scores: Floats) -> float:
    """Least squares of the residuals on their scores, which leave the rating itself out."""
    rated = base.residuals.tocoo()
    own = scores[rated.coords]
    across, squares = await node.global_sum(np.array([own @ rated.data, own @ own]))
    return float(across / (squares + _GAIN_RIDGE))


def _residuals(base: Baselines, users: slice) -> Floats:
    dense = base.residuals[users].toarray()
    return _rounded(np.clip(dense, -_LARGEST_RESIDUAL, _LARGEST_RESIDUAL), _Z)


def _rounded(values: Floats, fraction: int) -> Floats:
    return np.asarray(np.rint(values * 2.0**fraction) / 2.0**fraction)
