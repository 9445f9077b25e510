"""Least squares by conjugate gradients, the paper's section 5.2. Its iterates give RᵀR away.

Each column has an owner, who keeps its coefficient and is sent the sums Rᵀr for it. The peers
with entries in that column are sent the coefficient, and multiply by their rows themselves.
"""

import dataclasses
from functools import partial

import numpy as np
from scipy.sparse import csr_array

from peer.arrays import Floats, Indices
from peer.jobs.row_blocks import joined
from peer.methods.cg import conjugate_gradients
from peer.methods.cgls import LeastSquares
from peer.methods.node import Node
from peer.methods.rows import Entries, join, join_transposed
from peer.methods.solution import Solution, conclude
from peer.methods.start import agree_on_start, rough_scale
from peer.methods.stopping import StopRule
from peer.net.settings import Settings

_NOT_UNIQUE = (
    "the matrix is singular, or too near it: some columns are almost combinations of others, "
    "and two runs gave different coefficients. Drop or centre such a column, or add --ridge."
)


async def fit_by_cgls(
    node: Node, owned: Indices, entries: Entries, b: Floats, ridge: Floats, settings: Settings
) -> Solution:
    """Its x has the columns that this peer owns or uses. `ridge` has an entry for every column."""
    entries, b = _with_ridge(node.id, owned, entries, b, ridge)
    lengths = np.zeros((1, len(ridge)))
    np.hypot.at(lengths[0], entries.unknown - 1, entries.weight)
    units = await rough_scale(node, lengths)
    entries = entries.weighted(entries.weight / units[entries.unknown - 1])
    start = await agree_on_start(node, b, settings)

    used = np.union1d(owned, entries.unknown)
    column = np.searchsorted(used, entries.unknown)
    owners = np.full(len(used), node.id)
    owners[column] = entries.owner
    copies = Entries(np.arange(len(used)), used, owners, np.ones(len(used)))
    spread = await join(node, node.id, owned, copies, len(used))
    gather = await join_transposed(node, node.id, owned, entries, len(b))
    own = csr_array((entries.weight, (entries.row, column)), shape=(len(b), len(used)))

    async def forward(x: Floats, scale: Floats) -> Floats:
        return np.asarray(own @ await spread.times(node, x, scale))

    problem = LeastSquares(forward, partial(gather.times, node), start)
    rounds = 0

    async def iterate() -> tuple[Floats, StopRule]:
        nonlocal rounds
        stop = StopRule(node, "cgls", settings, rounds)
        stop.tol /= 100  # the normal equations square the condition number
        x = await conjugate_gradients(node, problem, b, len(owned), stop)
        rounds = stop.rounds
        return x, stop

    node.progress.report(0, None)
    found = await conclude(
        node, iterate, start, single_term=gather.single_term, if_not_unique=_NOT_UNIQUE
    )
    x = await spread.times(node, found.x, start.scale) / units[used - 1, None]
    return dataclasses.replace(found, x=x)


def _with_ridge(
    peer: int, owned: Indices, own: Entries, b: Floats, ridge: Floats
) -> tuple[Entries, Floats]:
    """The penalty is one more row for each column, √ridge × its coefficient = 0."""
    penalised = owned[ridge[owned - 1] > 0]
    count, roots = len(penalised), np.sqrt(ridge[penalised - 1])
    penalty = Entries(len(b) + np.arange(count), penalised, np.full(count, peer), roots)
    return joined(own, penalty), np.vstack([b, np.zeros((count, b.shape[1]))])
