"""The part of a rating that its user and its item explain alone: μ + bᵤ + bᵢ."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from peer.arrays import Floats, Indices, Sparse
from peer.jobs.recommend.holders import Holders
from peer.methods.counts import capped_total
from peer.methods.node import Node
from peer.sealed.spans import EXACT

_ITEM_SHRINKAGE, _USER_SHRINKAGE = 5, 10
_SWEEPS = 10
# On an item's count and on its total. One rating moves the total by about half as much.
NOISE = 2.0
_RESOLUTION = 2.0**-24
# Above any rating less the mean, in the catalogue's units.
_LARGEST_TERM = 32


@dataclass(frozen=True)
class Baselines:
    ratings: int  # how many there are in all
    mean: float
    users: Floats
    items: Floats
    modelled: Indices  # the items with enough raters
    raters: Floats  # of those among them that this peer holds
    rated: Indices  # how many items each of this peer's users rated, modelled or not
    residuals: Sparse  # this peer's users × the modelled items, with an entry for every rating


@dataclass(frozen=True)
class _Centred:
    """This peer's ratings, less the mean of everyone's."""

    count: int
    mean: float
    ratings: Sparse

    @property
    def rated(self) -> Indices:
        return np.diff(self.ratings.indptr).astype(np.int64)

    def raters(self) -> Floats:
        return np.bincount(self.ratings.indices, minlength=self.ratings.shape[1]).astype(np.float64)

    def item_totals(self, users: Floats) -> Floats:
        left = self.ratings.data - np.repeat(users, self.rated)
        return np.bincount(self.ratings.indices, left, self.ratings.shape[1]).astype(np.float64)

    def user_biases(self, items: Floats) -> Floats:
        rated, left = self.rated, self.ratings.data - items[self.ratings.indices]
        totals = np.bincount(np.repeat(np.arange(len(rated)), rated), left, len(rated))
        return np.asarray(totals / (rated + _USER_SHRINKAGE))

    def baselines(self, items: Floats, modelled: Indices, raters: Floats) -> Baselines:
        ratings, users = self.ratings, self.user_biases(items)
        left = ratings.data - np.repeat(users, self.rated) - items[ratings.indices]
        residuals = csr_array((left, ratings.indices, ratings.indptr), ratings.shape)[:, modelled]
        return Baselines(
            self.count, self.mean, users, items, modelled, raters, self.rated, csr_array(residuals)
        )


async def fit_exact_baselines(
    node: Node, holders: Holders, ratings: Sparse, least: int
) -> Baselines:
    """Alternate between items, by secure sums, and users, who need only their own ratings."""
    centred, catalogue = await _centre(node, ratings), np.arange(ratings.shape[1])
    own = centred.raters()[:, None]
    raters = np.rint(await holders.gather(catalogue, own, 1.0))
    enough = raters >= least
    modelled = np.flatnonzero(await holders.publish(catalogue, enough.astype(np.float64)))
    holders.note_counts(raters, own[holders.mine(catalogue)])

    users = np.zeros(ratings.shape[0])
    for _ in range(_SWEEPS):
        totals = await holders.gather(catalogue, centred.item_totals(users)[:, None], 1.0)
        items = (await holders.publish(catalogue, totals / (raters + _ITEM_SHRINKAGE)))[:, 0]
        users = centred.user_biases(items)
    return centred.baselines(items, modelled, raters[enough])


async def fit_noisy_baselines(
    node: Node, holders: Holders, ratings: Sparse, least: int
) -> Baselines:
    """One sweep, over the items with enough raters. Further sweeps would average the noise away.

    The committee adds the noise, so a holder never has an exact count or total.
    """
    centred = await _centre(node, ratings)
    own = np.c_[centred.raters(), centred.item_totals(np.zeros(ratings.shape[0]))]
    modelled = await _widely_rated(node, own[:, 0], min(least, centred.count + 1))
    await holders.end_round()

    committee, (order, stack) = node.committee, holders.stacked(modelled)
    bound = _LARGEST_TERM * centred.count
    sums = await committee.total(own[modelled[order]], bound, _RESOLUTION, EXACT)
    raters, totals = (await committee.open_rows(sums.noisy(NOISE), stack)).T
    raters = np.maximum(raters, least)
    # The more of a total is noise, the further it is shrunk.
    biases = totals / (raters + _ITEM_SHRINKAGE * (1 + NOISE**2 / raters))
    items = np.zeros(ratings.shape[1])
    items[modelled] = (await holders.publish(modelled, biases[:, None]))[:, 0]
    await holders.end_round()
    return centred.baselines(items, modelled, raters)


def counted(raters: Floats, least: int, threshold: int) -> Floats:
    """What one party's `raters` count for, in T-ths of a rater.

    A party can invent users. So it counts for at most a T-th of `least`, or for one rater.
    """
    return np.minimum(threshold * raters, max(least, threshold))


async def _widely_rated(node: Node, raters: Floats, least: int) -> Indices:
    """The items that reach `least` counted raters. Nothing else of the counts is opened."""
    assert node.seats is not None
    threshold = node.seats.threshold

    async def add_up(hosted: Mapping[int, Floats]) -> dict[int, Floats]:
        return {min(hosted): counted(np.sum([*hosted.values()], axis=0), least, threshold)}

    own = (await node.within_party(raters, add_up)).get(node.id, np.zeros_like(raters))
    total = await capped_total(node.committee, own, threshold * least)
    return np.flatnonzero(await node.committee.open_to_all(await (total >= threshold * least)))


async def _centre(node: Node, ratings: Sparse) -> _Centred:
    count, total = await node.global_sum(np.array([ratings.nnz, ratings.data.sum()], np.float64))
    mean = float(total / max(round(count), 1))
    centred = csr_array((ratings.data - mean, ratings.indices, ratings.indptr), ratings.shape)
    return _Centred(round(count), mean, centred)
