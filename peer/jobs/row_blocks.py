"""Sharing a matrix's rows among the peers, and storing one peer's."""

import numpy as np

from peer.arrays import Floats, Indices, Sparse
from peer.errors import InputError
from peer.methods.rows import Entries
from peer.store.peer_folder import Arrays

# Their number must not grow with the network, or its links would grow as the square.
MOST_HUBS = 8


def blocks(count: int, groups: int) -> list[range]:
    """Cut range(count) into runs whose lengths differ by at most one."""
    return [range(count * k // groups, count * (k + 1) // groups) for k in range(groups)]


def runs_by_peer(count: int, peers: int) -> dict[int, slice]:
    return {peer: slice(run.start, run.stop) for peer, run in enumerate(blocks(count, peers), 1)}


def owners_of(count: int, peers: int) -> Indices:
    """The peer whose run each place is in."""
    return np.repeat(np.arange(1, peers + 1), [len(run) for run in blocks(count, peers)])


def spread_hubs(peers: int) -> list[int]:
    """Peers to link to all others. They lie apart, so as to be in different processes."""
    return [run.start + 1 for run in blocks(peers, min(peers, MOST_HUBS))]


def share_out(matrix: Sparse, peers: int) -> list[tuple[int, slice, Indices, Entries]]:
    """For each peer: its id, its rows, the ids of its unknowns, and its entries."""
    height, width = matrix.shape
    owners, columns, ids = owners_of(width, peers), runs_by_peer(width, peers), np.arange(width) + 1
    row_of = np.repeat(np.arange(height), np.diff(matrix.indptr))
    column_of = matrix.indices.astype(np.int64)
    shares = []
    for peer, rows in runs_by_peer(height, peers).items():
        span = slice(matrix.indptr[rows.start], matrix.indptr[rows.stop])
        column = column_of[span]
        entries = Entries(row_of[span] - rows.start, column + 1, owners[column], matrix.data[span])
        shares.append((peer, rows, ids[columns[peer]], entries))
    return shares


def joined(*each: Entries) -> Entries:
    columns = zip(*(vars(entries).values() for entries in each), strict=True)
    return Entries(*map(np.concatenate, columns))


def store_rows(unknowns: Indices, entries: Entries, values: Floats) -> Arrays:
    return {"unknowns": unknowns, "values": values, **vars(entries)}


def load_rows(peer: int, arrays: Arrays, *, square: bool) -> tuple[Indices, Entries, Floats]:
    """Undo `store_rows`. Raise ValueError, KeyError or TypeError if the arrays are not that."""
    unknowns, row, unknown, owner = (
        arrays[name].astype(np.int64, casting="safe")
        for name in ("unknowns", "row", "unknown", "owner")
    )
    weight, values = (
        arrays[name].astype(np.float64, casting="safe") for name in ("weight", "values")
    )
    if not (
        row.ndim == unknowns.ndim == values.ndim - 1 == 1
        and row.shape == unknown.shape == owner.shape == weight.shape
        and values.size > 0
        and (len(values) == len(unknowns) or not square)
        and (np.diff(unknowns) > 0).all()
        and ((row >= 0) & (row < len(values))).all()
        and (np.isin(unknown, unknowns) == (owner == peer)).all()
        and np.isfinite(weight).all()
        and np.isfinite(values).all()
    ):
        raise ValueError("not this peer's rows")
    return unknowns, Entries(row, unknown, owner, weight), values


def check_rhs(rhs: Floats, height: int, rhs_name: object, matrix_name: object) -> None:
    if len(rhs) != height:
        raise InputError(
            f"{rhs_name} has {len(rhs)} rows, but {matrix_name} has {height}. "
            "The right-hand side needs one row for each row of the matrix."
        )
