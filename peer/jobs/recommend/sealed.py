"""The sealed model: a neighbourhood score that takes two matrix products and no comparison.

With z the residuals, c those cut to ±½, nᵢ an item's raters and mᵤ a user's ratings, the score is

    Sᵤᵢ = (Σᵥ≠ᵤ (Σⱼ≠ᵢ zᵤⱼ cᵥⱼ) cᵥᵢ + Σⱼ zᵤⱼ Eⱼᵢ) / √((nᵢ + 100)(mᵤ + 50))

and a prediction is the baseline plus γ·Sᵤᵢ. Only Sᵤ is opened, and only to u's peer. E is noise on
CᵀC. It is the same for all of a party's users, so no number of them can average it away.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
import trio

from peer.arrays import Floats, Indices
from peer.jobs.recommend.baselines import Baselines
from peer.jobs.recommend.footprint import require, sealed_footprint
from peer.jobs.recommend.holders import Holders
from peer.methods.node import Node
from peer.sealed.array import Sealed
from peer.sealed.computation import Stack
from peer.sealed.spans import Room, places
from peer.tasks import in_threads

_ITEM_SHRINKAGE, _USER_SHRINKAGE = 100, 50
# However far invented raters push the baselines, a user then adds at most ¼ to an entry of CᵀC.
CUT = 0.5
NOISE = 0.6
# Each score also gets this fraction of it afresh, which hides the last digits.
BLUR = 1 / 300
# It lets users with the same ratings have a Cholesky factor.
_JITTER = 1e-6
# With a handful of ratings the scores are mostly noise, which the gain must not blow up.
_GAIN_RIDGE = 0.1
# The resolutions of c, of y = z / √(m + 50), and of w = 1 / √(n + 100).
_C, _Y, _W = 2.0**-10, 2.0**-14, 2.0**-16
_LARGEST_RESIDUAL = 32
# Of a row of y, whose entries are rounded.
_LONGEST = 2 * _LARGEST_RESIDUAL
CELLS_AT_ONCE = 2**21


@dataclass(frozen=True)
class Scores:
    gain: float
    scores: Floats  # this peer's users × the modelled items

    def adjust(self, user: int, targets: Indices) -> Floats:
        return np.asarray(self.gain * self.scores[user, targets])


@dataclass(frozen=True)
class _ByItems:
    """For more users than items. The committee holds CᵀC + E."""

    products: Sealed
    squares: Sealed  # each item's Σᵥ cᵥᵢ²

    async def times(self, rows: Sealed, users: Stack, run: range, room: Room) -> Sealed:
        return await (rows @ self.products)


@dataclass(frozen=True)
class _ByUsers:
    """For fewer users, where E would be larger than C.

    With Y a party's rows, LLᵀ = YYᵀ and G noise of C's shape, LG has the distribution of YE.
    """

    cut: Sealed
    squares: Sealed
    noise: Sealed  # G
    mixing: Floats  # this peer's rows of L, with a column for every user

    async def times(self, rows: Sealed, users: Stack, run: range, room: Room) -> Sealed:
        own = self.mixing[users.own_rows(run)]
        mixing = await rows.committee.rows(users.within(run), own, _LONGEST, _Y, room)
        return await (await (rows @ self.cut.T) @ self.cut) + await (mixing @ self.noise)


async def fit_sealed(node: Node, holders: Holders, base: Baselines) -> Scores:
    if not (items := len(base.modelled)):
        return Scores(0.0, np.empty((len(base.users), 0)))
    # A score has at most one term for each rating, and at most nᵢmᵤ. Its noise is far below this.
    largest = _LARGEST_RESIDUAL * math.sqrt(base.ratings + 1)
    committee, room = node.committee, Room(2 * largest, _Y * _C**2 * _W, exact=True)
    users = await committee.stack(len(base.users))
    member = node.seats is not None and node.id in node.seats.members
    require(sealed_footprint(len(base.users), users.height, items, member=member), items)
    runs = list(users.runs(CELLS_AT_ONCE // items))

    held = np.zeros(items)
    held[holders.mine(base.modelled)] = (base.raters + _ITEM_SHRINKAGE) ** -0.5
    w = await committee.total(held, 1, _W, room)
    neighbourhood = await (
        _seal_by_items(node, room, users, runs, base, holders)
        if users.height > items
        else _seal_by_users(node, room, users, base, holders)
    )

    scores = np.empty((len(base.users), items))
    for run in runs:
        owners, mine = users.within(run), users.own_rows(run)
        c, y = _cut(base, mine), _weighted(base, mine)
        # The product has terms with v = u or j = i. A user can work out the first kind alone.
        alone = (y * c).sum(axis=1, keepdims=True) * c - y * c * c
        rows = await committee.rows(owners, y, _LONGEST, _Y, room)
        sums = (
            await neighbourhood.times(rows, users, run, room)
            - await (rows * neighbourhood.squares)
            - await committee.rows(owners, alone, _LONGEST * CUT**2 * items, _Y * _C**2, room)
        )
        weighted = (await (sums * w)).noisy(NOISE * BLUR).assuming(2 * largest)
        scores[mine] = await committee.open_rows(weighted, owners)
        await holders.end_round()
    return Scores(await _fit_gain(node, base, scores), scores)


async def _seal_by_items(
    node: Node, room: Room, users: Stack, runs: list[range], base: Baselines, holders: Holders
) -> _ByItems:
    products: Sealed | None = None
    for run in runs:
        own = _cut(base, users.own_rows(run))
        c = await node.committee.rows(users.within(run), own, CUT, _C, room)
        products = await (c.T @ c) if products is None else products + await (c.T @ c)
        await holders.end_round()
    assert products is not None
    # Each run's product would otherwise lower it again.
    noisy = await (products + await _noise(products)).rounded()
    return _ByItems(noisy, await products.diagonal().rounded())


async def _seal_by_users(
    node: Node, room: Room, users: Stack, base: Baselines, holders: Holders
) -> _ByUsers:
    async def factorise(hosted: Mapping[int, tuple[range, Floats]]) -> dict[int, Floats]:
        return (await in_threads([partial(_mixing, hosted, users.height)]))[0]

    mixing = await node.within_party((users.own, _weighted(base, slice(None))), factorise)
    c = await node.committee.rows(users, _cut(base, slice(None)), CUT, _C, room)
    await holders.end_round()
    squares = await (await (c * c)).sum(axis=0).rounded()
    return _ByUsers(c, squares, await (await _noise(c)).rounded(), mixing[node.id])


def _mixing(hosted: Mapping[int, tuple[range, Floats]], height: int) -> dict[int, Floats]:
    """Each hosted peer's rows of L, given its place among all users and its rows of Y."""
    runs, rows = zip(*hosted.values(), strict=True)
    y = np.vstack(rows)
    factor = np.zeros((len(y), height))
    columns = [user for run in runs for user in run]
    factor[:, columns] = np.linalg.cholesky(y @ y.T + _JITTER * np.eye(len(y)))
    ends = np.cumsum([len(run) for run in runs])
    return dict(zip(hosted, np.split(factor, ends[:-1]), strict=True))


async def _noise(like: Sealed) -> Sealed:
    """A block at a time, since drawing it takes several times the memory that it fills."""
    step, blocks = max(CELLS_AT_ONCE // like.shape[1], 1), []
    for at in range(0, len(like), step):
        blocks.append(like.committee.noise_like(like[at : at + step], NOISE, places(_C**2)))
        await trio.lowlevel.checkpoint()
    return blocks[0].joined(*blocks[1:])


async def _fit_gain(node: Node, base: Baselines, scores: Floats) -> float:
    """Least squares of the residuals on their scores, which leave the rating itself out."""
    rated = base.residuals.tocoo()
    own = scores[rated.coords]
    across, squares = await node.global_sum(np.array([own @ rated.data, own @ own]))
    return max(float(across / (squares + _GAIN_RIDGE)), 0.0)


def _cut(base: Baselines, users: slice) -> Floats:
    return _rounded(np.clip(base.residuals[users].toarray(), -CUT, CUT), _C)


def _weighted(base: Baselines, users: slice) -> Floats:
    z = np.clip(base.residuals[users].toarray(), -_LARGEST_RESIDUAL, _LARGEST_RESIDUAL)
    return _rounded(z / np.sqrt(base.rated[users, None] + _USER_SHRINKAGE), _Y)


def _rounded(values: Floats, resolution: float) -> Floats:
    return np.asarray(np.rint(values / resolution) * resolution)
