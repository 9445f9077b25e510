"""EigenTrust with nothing opened but each peer's own scores."""

import numpy as np

from peer.arrays import Floats, Indices
from peer.jobs.queries import public_error
from peer.jobs.trust.options import NO_PRETRUST, TrustOptions
from peer.methods.node import Node
from peer.methods.rows import Entries
from peer.methods.sealed_jacobi import FINEST, Contraction, sealed_jacobi
from peer.net.settings import Settings
from peer.sealed.array import Sealed
from peer.sealed.sparse import SparseMatrix, Unknowns

_COARSEST = 0.1  # of the mean score


def limits(settings: Settings) -> Contraction:
    """What is still to come after a round is in proportion to the total that it is divided by."""
    damping = TrustOptions.of(settings).damping
    return Contraction(damping, max(settings.tol, FINEST) / (1 - damping))


async def sealed_scores(
    node: Node, own: Indices, ratings: Entries, pretrusted: Floats, settings: Settings
) -> Floats:
    """`ratings` are this peer's rows of dC. The scores are whole multiples of the tolerance."""
    committee, contraction = node.committee, limits(settings)
    accounts = await Unknowns.of(committee, own)
    if settings.tol * len(accounts) > _COARSEST:
        raise public_error(
            f"--tol {settings.tol:g} is the step of the scores, and too coarse for "
            f"{len(accounts):,} accounts. Make it at most a tenth of their mean score, or "
            f"{_COARSEST / len(accounts):.2g}."
        )
    precision = contraction.precision(len(accounts))
    chosen = await accounts.sealed(np.sign(pretrusted), 1)
    if await committee.is_zero(chosen.sum()):
        raise public_error(NO_PRETRUST)
    # An error in p would come back in every round, so it keeps all the digits that it can.
    room = precision.room
    p = await (await _over_total(chosen, len(accounts))).rounded(room.resolution, room)
    ends = ratings.unknown, own[ratings.row]
    matrix = await SparseMatrix.of(accounts, ends, ratings.weight, precision)

    node.progress.report(0, None)
    t = await (await sealed_jacobi(node, matrix, p, contraction.rounds)).rounded(precision.step)
    steps = 1 / max(settings.tol, FINEST)
    return np.maximum(await accounts.opened(await _over_total(t, t.bound) * steps), 0) / steps


async def _over_total(x: Sealed, most: float) -> Sealed:
    return (await (x * await (1 / x.sum().assuming(2 * most)))).assuming(2)
