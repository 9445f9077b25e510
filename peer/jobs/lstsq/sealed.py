"""Least squares with nothing opened but the coefficients."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from peer.arrays import Flags, Floats, Sparse
from peer.errors import JobError, MethodError
from peer.jobs.guards import ModelGuards
from peer.jobs.lstsq.guards import Checks, strictest
from peer.methods.column_tests import rough_sizes
from peer.methods.node import Node
from peer.methods.normal_equations import least_squares, scaled_ridge
from peer.methods.sealed_solve import RESOLUTION
from peer.methods.start import SMALLEST
from peer.sealed.array import FAINT, Sealed
from peer.sealed.computation import Committee, Stack
from peer.sealed.spans import Room

# For the coefficients of scaled columns, from either solve.
_PICKED = Room(2.0**128, RESOLUTION)
_SENDER_BYTES, _MEMBER_BYTES = 250, 600


def sealed_memory(columns: int, *, member: bool) -> int:
    """Every peer holds a matrix of residues and its digits, and a member multiplies several."""
    return columns**2 * (_MEMBER_BYTES if member else _SENDER_BYTES)


async def fit_sealed(
    node: Node,
    table: "Floats | Sparse",
    ridge: Floats,
    wanted: Flags,
    guards: ModelGuards,
    names: Sequence[str],
) -> Floats:
    """The coefficients that are `wanted`.

    `table` is this peer's rows of [R | b], with `names`. `ridge` and `wanted` are for R.
    """
    stored = _stored_columns(table)
    largest = [max(column.max(initial=0), -column.min(initial=0)) for column in stored]
    height, scale = await node.lanes.in_order(
        _guarded_height(Checks(node, guards, table, names), stored, len(ridge)),
        rough_sizes(node.committee, np.array(largest)),
    )
    if scale.min() < SMALLEST:
        raise MethodError(
            f"a column of the input is below {SMALLEST:g} in size, where it would lose its digits. "
            "Rescale it."
        )
    scale, ridge = scaled_ridge(scale, ridge, height)
    await node.end_round(1)

    committee, width = node.committee, len(ridge)
    x, y = table[:, :width], table[:, width:]
    (peers, picks), solved, _ = await node.lanes.together(
        _picks(committee, wanted),
        least_squares(committee, x, y, height, scales=scale, ridge=ridge),
        node.end_round(2),
    )
    # Exact, it would show the determinants that it is the ratio of.
    own = await _open(await solved.blurred(FAINT), peers, picks)
    return np.asarray(own[wanted] * scale[width:] / scale[:width][wanted, None])


async def _guarded_height(own: Checks, stored: Sequence[Floats], width: int) -> int:
    """The pooled number of rows, once every peer's guards hold."""
    node, (rows, columns) = own.node, own.table.shape
    height, guards = await node.lanes.together(
        _count_rows(node, rows, columns - width), strictest(node, own.guards)
    )
    checks = replace(own, guards=guards)
    checks.size(width, height)
    await node.lanes.in_order(checks.sides(stored), checks.pairs())
    return int(height)


async def _count_rows(node: Node, own: int, targets: int) -> int:
    """One count for each column of b, so that peers with different numbers of them are named."""
    height = round((await node.global_sum(np.full(targets, float(own))))[0])
    if height < own:
        raise JobError("the total of a global sum is less than this peer's own term.")
    return int(height)


async def _picks(committee: Committee, wanted: Flags) -> tuple[Stack, Sealed]:
    """Each peer picks its rows of x under seal, or they would show its zeros."""
    peers = await committee.stack(1)
    return peers, await committee.rows(peers, wanted[None], (0, 1), 1, _PICKED)


async def _open(x: Sealed, peers: Stack, picks: Sealed) -> Floats:
    """With zeros in the rows that this peer did not pick."""
    picked = await (picks[:, :, None] * await x.rounded(RESOLUTION, _PICKED))
    return np.asarray((await x.committee.open_rows(picked, peers))[0])


def _stored_columns(table: "Floats | Sparse") -> list[Floats]:
    """Of a sparse matrix, without its zeros."""
    if isinstance(table, np.ndarray):
        return list(table.T)
    by_column = table.tocsc()
    return np.split(by_column.data, by_column.indptr[1:-1])
