"""The part of a rating that its user and its item explain alone: μ + bᵤ + bᵢ."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from peer.arrays import Floats, Indices, Sparse
from peer.crypto.streams import normal
from peer.jobs.recommend.holders import Holders
from peer.methods.node import Node

_ITEM_SHRINKAGE, _USER_SHRINKAGE = 5, 10
_SWEEPS, _BLURRED_SWEEPS = 10, 3
_NOISE = 0.01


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


async def fit_baselines(
    node: Node, holders: Holders, ratings: Sparse, least: int, *, blurred: bool
) -> Baselines:
    """Alternate between items, by secure sums, and users, who need only their own ratings.

    Exact sums of ratings give their counts and raters away. So if `blurred`, they have noise, and
    items with too few raters get none.
    """
    height, width = ratings.shape
    rated = np.diff(ratings.indptr).astype(np.int64)
    user, item = np.repeat(np.arange(height), rated), ratings.indices
    count, total = await node.global_sum(np.array([len(item), ratings.data.sum()], np.float64))
    mean = total / max(round(count), 1)
    centred = ratings.data - mean

    catalogue = np.arange(width)
    own = np.bincount(item, minlength=width).astype(np.float64)[:, None]
    raters, own = np.rint(await holders.gather(catalogue, own, 1.0)), own[holders.mine(catalogue)]
    enough = raters[:, 0] >= least
    modelled = np.flatnonzero(await holders.publish(catalogue, enough[:, None].astype(np.float64)))
    fitted, held = (modelled, enough) if blurred else (catalogue, np.ones_like(enough))
    holders.note_counts(raters[held], own[held])

    users, items = np.zeros(height), np.zeros(width)
    for _ in range(_BLURRED_SWEEPS if blurred else _SWEEPS):
        terms = np.bincount(item, centred - users[user], width).astype(np.float64)[fitted, None]
        if blurred:  # against the holder, who knows the noise that it adds itself
            terms += normal(terms.shape) * _NOISE * (least + _ITEM_SHRINKAGE) / holders.peers**0.5
        biases = await holders.gather(fitted, terms, 1.0) / (raters[held] + _ITEM_SHRINKAGE)
        if blurred:
            biases += normal(biases.shape) * _NOISE
        items[fitted] = (await holders.publish(fitted, biases))[:, 0]
        users = np.bincount(user, centred - items[item], height) / (rated + _USER_SHRINKAGE)

    left = csr_array((centred - users[user] - items[item], item, ratings.indptr), (height, width))
    residuals = csr_array(left[:, modelled])
    return Baselines(
        round(count), float(mean), users, items, modelled, raters[enough, 0], rated, residuals
    )
