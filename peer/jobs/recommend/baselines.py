"""The part of a rating that its user and its item explain alone: μ + bᵤ + bᵢ."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from peer.arrays import Floats, Indices, Sparse
from peer.jobs.recommend.holders import Holders
from peer.methods.node import Node

_ITEM_SHRINKAGE, _USER_SHRINKAGE, _SWEEPS = 5, 10, 10


@dataclass(frozen=True)
class Baselines:
    mean: float
    users: Floats
    items: Floats
    modelled: Indices  # the items with enough raters
    residuals: Sparse  # this peer's users × those items, with an entry for every rating


async def fit_baselines(node: Node, holders: Holders, ratings: Sparse, least: int) -> Baselines:
    """Alternate between items, by secure sums, and users, who need only their own ratings."""
    height, width = ratings.shape
    rated = np.diff(ratings.indptr)
    user, item = np.repeat(np.arange(height), rated), ratings.indices
    count, total = await node.global_sum(np.array([len(item), ratings.data.sum()], np.float64))
    mean = total / max(round(count), 1)
    centred = ratings.data - mean

    catalogue = np.arange(width)
    own = np.bincount(item, minlength=width).astype(np.float64)[:, None]
    raters = np.rint(await holders.gather(catalogue, own, 1.0))
    holders.note_counts(raters, own[holders.mine(catalogue)])
    enough = await holders.publish(catalogue, (raters >= least).astype(np.float64))

    users = np.zeros(height)
    for _ in range(_SWEEPS):
        terms = np.bincount(item, centred - users[user], width).astype(np.float64)
        sums = await holders.gather(catalogue, terms[:, None], 1.0)
        items = (await holders.publish(catalogue, sums / (raters + _ITEM_SHRINKAGE)))[:, 0]
        users = np.bincount(user, centred - items[item], height) / (rated + _USER_SHRINKAGE)

    modelled = np.flatnonzero(enough)
    left = csr_array((centred - users[user] - items[item], item, ratings.indptr), (height, width))
    return Baselines(float(mean), users, items, modelled, csr_array(left[:, modelled]))
