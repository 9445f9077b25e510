"""Finding known values in bytes, and in sums."""

import contextlib
import struct
from types import SimpleNamespace

import numpy as np

from peer.crypto import wide
from peer.daemon.global_sum import GlobalSum
from peer.errors import JobError
from peer.net.round_messages import Total
from peer.sealed.sparse import SparseMatrix


def traces(values, length):
    """Each value's leading digits and leading bytes, which survive a change in the last place."""
    for value in np.abs(values).ravel():
        yield f"{value:.15f}".replace(".", "").lstrip("0")[:10].encode()
        yield struct.pack(">d", value)[1 : 1 + length]
        yield struct.pack("<d", value)[7 - length : 7]


def shows(content, values, length=5):
    """Give a greater `length` where so much is searched that five bytes could match by chance."""
    content = content + content.replace(b".", b"")
    return any(trace in content for trace in traces(values, length))


def opened_totals(tap):
    found = []
    for message in tap.of_kind(Total):
        with contextlib.suppress(JobError):  # out of any float's range
            found += wide.decode(message.total).tolist()
    return found


def lift_the_veil(patch):
    """Let the bootstrap read the totals."""
    veil, zeros = GlobalSum.veil, SimpleNamespace(draw=lambda _, size: bytes(size))
    patch.setattr(GlobalSum, "veil", lambda it, _, adds: veil(it, zeros, adds=adds))


def leave_unshuffled(patch):
    """Make every factor of a secret permutation the identity."""
    rising = SimpleNamespace(read=lambda size: np.arange(size // 8, dtype="<u8").tobytes())
    patch.setattr("peer.sealed.permutations.Replayable", lambda _: rising)


def held_in_each_round(patch, peer):
    """Two lists, for a member's shares of each sealed iterate and of its product."""
    given, got, times = [], [], SparseMatrix.times

    async def watched(matrix, x):
        product = await times(matrix, x)
        if x.committee.peer == peer:
            given.append(x.shares[0, :, 0] / 2**20)
            got.append(product.shares[0, :, 0] / 2**20)
        return product

    patch.setattr(SparseMatrix, "times", watched)
    return given, got


def fitted_shares(sent, got, damping=0.85):
    """Regress each of a peer's sums in `trust` on each value that it sent a round before.

    Both have a row for each round. Rounds are weighted against the noise, which fades.
    """
    rounds = len(sent) - 30  # the last ones are too near what is taken for the limit
    weight = damping ** (-0.85 * np.c_[:rounds])
    x, y = (sent[1:] - sent[-1])[:rounds] * weight, (got[2:] - got[-1])[:rounds] * weight
    return x.T @ y / (x * x).sum(axis=0)[:, None] / damping
