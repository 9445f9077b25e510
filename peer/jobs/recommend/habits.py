"""How each user departs from the sealed model. It takes only their own ratings, and no message."""

from dataclasses import dataclass

import numpy as np

from peer.arrays import Floats, Indices, Sparse
from peer.jobs.recommend.baselines import Baselines
from peer.jobs.recommend.sealed import Scores

_RIDGE = 10


@dataclass(frozen=True)
class Habits:
    traits: Floats  # of each item: 1, whether it has too few raters, and its bᵢ
    weights: Floats  # this peer's users × those three

    def adjust(self, user: int, items: Indices) -> Floats:
        return np.asarray(self.traits[items] @ self.weights[user])


def fit_habits(ratings: Sparse, base: Baselines, model: Scores) -> Habits:
    """For each user, a ridge regression of what the model leaves on the items' traits."""
    # The extra last row is for an unknown item, which is −1.
    place = np.full(len(base.items) + 1, -1)
    place[base.modelled] = np.arange(len(base.modelled))
    traits = np.c_[np.ones(len(place)), place < 0, np.r_[base.items, 0]]

    user, item = np.repeat(np.arange(len(base.users)), base.rated), ratings.indices
    left = ratings.data - base.mean - base.users[user] - base.items[item]
    scored = place[item] >= 0
    left[scored] -= model.gain * model.scores[user[scored], place[item[scored]]]

    rows, width = traits[item], traits.shape[1]
    gram = np.tile(_RIDGE * np.eye(width), (len(base.users), 1, 1))
    moments = np.zeros((len(base.users), width))
    np.add.at(gram, user, rows[:, :, None] * rows[:, None])
    np.add.at(moments, user, rows * left[:, None])
    weights = np.linalg.solve(gram, moments[:, :, None])[:, :, 0]
    return Habits(traits, weights.astype(np.float64))
