"""Small problems that the tests of several folders use."""

import numpy as np

from peer.jobs.trust.inputs import TrustInput
from peer.local.plan import Plan
from peer.net.settings import Settings
from tests.support.filtering import save_rows
from tests.support.networks import run_plan
from tests.support.reference import dominant

RNG = np.random.default_rng(3)
SYMMETRIC = (dominant(7) + dominant(7).T).toarray()
B = RNG.normal(size=(7, 3))
R, Y = RNG.normal(size=(30, 4)), RNG.normal(size=(30, 2))
WEIGHTS, VALUES = (1 - np.eye(6)) * np.arange(1, 7), 10.0 ** np.c_[0:6]

# Repeats, a self-rating, distrust, a total below zero, an account that rates no one, and one
# that only rates itself.
RATINGS = [
    ("ann", "bob", 3),
    ("ann", "bob", 2),
    ("ann", "007", 1),
    ("bob", "bob", 9),
    ("bob", "café", 2),
    ("bob", "ann", 4),
    ("bob", "ann", -7),
    ("café", "ann", -1),
    ("007", "ann", 0.5),
    ("007", "dan", 1),
    ("eve", "eve", 1),
]


def trust_plan(tmp_path, rows, peers="all", pretrusted=None, **settings):
    problem = TrustInput(save_rows(tmp_path / "edges.csv", rows), pretrusted).read(print)
    return Plan.make(problem, Settings(job="trust", **settings), peers, None).checked()


def scores(plan):
    return dict(zip(plan.problem.ids, run_plan(plan)[0][:, 0], strict=True))
