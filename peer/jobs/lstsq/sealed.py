"""Least squares with nothing opened but the coefficients.

The normal equations square the condition number. That costs no digit here, since each peer forms
its part of them exactly, and the committee solves them with 160 bits.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from peer.arrays import Flags, Floats, Sparse
from peer.errors import JobError, MethodError
from peer.jobs.guards import ModelGuards
from peer.jobs.lstsq.guards import Checks, strictest
from peer.methods.column_tests import rough_sizes
from peer.methods.node import Node
from peer.methods.sealed_solve import BITS, FRACTION, sealed_solve
from peer.methods.start import SMALLEST, power_of_two
from peer.sealed.computation import Sealed, Stack
from peer.sealed.secret import Secret

_CELLS_AT_ONCE = 2**19
_SENDER_BYTES, _MEMBER_BYTES = 250, 600


@dataclass(frozen=True)
class Fit:
    coefficients: Floats  # of the columns that this peer wanted
    rounds: int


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
) -> Fit:
    """`table` is this peer's rows of [R | b], with `names`. `ridge` and `wanted` are for R."""
    stored = _stored_columns(table)
    largest = [max(its.max(initial=0), -its.min(initial=0)) for its in stored]
    height, scale = await node.lanes.in_order(
        _guarded_height(node, table, stored, len(ridge), guards, names),
        rough_sizes(node.committee, np.array(largest)),
    )
    if scale.min() < SMALLEST:
        raise MethodError(
            f"a column of the input is below {SMALLEST:g} in size, where it would lose its digits. "
            "Rescale it."
        )
    penalised = np.flatnonzero(ridge)
    scale[penalised] = np.maximum(
        scale[penalised], power_of_two(np.sqrt(ridge[penalised] / height))
    )
    await node.end_round(1)

    sealed, width = node.committee.sized(BITS, truncates=True), len(ridge)
    (peers, picks), factor, x = await node.lanes.together(
        _picks(sealed, wanted),
        sealed.blur_factor((width, table.shape[1] - width), FRACTION),
        _solve(
            node,
            sealed,
            _blocks(table, scale),
            ridge / scale[:width] / scale[:width],
            height,
            len(scale),
        ),
    )
    # Exact, it would show the determinants that it is the ratio of.
    x = await sealed.blur(x, factor)
    x = await _open(sealed, x, peers, picks)
    return Fit(x[wanted] * scale[width:] / scale[:width][wanted, None], 3)


async def _guarded_height(
    node: Node,
    table: "Floats | Sparse",
    stored: Sequence[Floats],
    width: int,
    own: ModelGuards,
    names: Sequence[str],
) -> int:
    """The pooled number of rows, once every peer's guards hold."""
    height, guards = await node.lanes.together(
        _count_rows(node, table.shape[0], table.shape[1] - width), strictest(node, own)
    )
    checks = Checks(node, guards, table, names)
    checks.size(width, height)
    await node.lanes.in_order(checks.sides(stored), checks.pairs())
    return int(height)


async def _count_rows(node: Node, own: int, targets: int) -> int:
    """One count for each column of b, so that peers with different numbers of them are named."""
    height = round((await node.global_sum(np.full(targets, float(own))))[0])
    if height < own:
        raise JobError("the total of a global sum is less than this peer's own term.")
    return int(height)


async def _solve(
    node: Node, sealed: Sealed, blocks: Iterator[Floats], ridge: Floats, height: int, columns: int
) -> Secret:
    width = len(ridge)
    gram = await sealed.gram(blocks, columns, FRACTION // 2)
    system = gram[:width, :] + sealed.constant(np.eye(width, columns) * ridge[:, None], FRACTION)
    await node.end_round(2)
    # The trace is at most width × height, and the ridge adds at most height to an eigenvalue.
    trace = 2.0 ** math.ceil(math.log2((width + 1) * height))
    return await sealed_solve(sealed, system * (1 / trace), trace / height)


async def _picks(sealed: Sealed, wanted: Flags) -> tuple[Stack, Secret]:
    """Each peer picks its rows of x under seal, or they would show its zeros."""
    peers = await sealed.stack(1)
    return peers, await sealed.rows(peers, wanted[None].astype(np.float64), 0)


async def _open(sealed: Sealed, x: Secret, peers: Stack, picks: Secret) -> Floats:
    """With zeros in the rows that this peer did not pick."""
    await sealed.lower(x)
    picked = [await sealed.multiply(picks, x[:, k : k + 1].T) for k in range(x.shape[1])]
    own = await sealed.open_rows(Secret.joined(picked, axis=1), peers)
    return own.reshape(x.shape[::-1]).T


def _stored_columns(table: "Floats | Sparse") -> list[Floats]:
    """Of a sparse matrix, without its zeros."""
    if isinstance(table, np.ndarray):
        return list(table.T)
    by_column = table.tocsc()
    return np.split(by_column.data, by_column.indptr[1:-1])


def _blocks(table: "Floats | Sparse", scale: Floats) -> Iterator[Floats]:
    step = max(_CELLS_AT_ONCE // table.shape[1], table.shape[1])
    for at in range(0, table.shape[0], step):
        block = table[at : at + step]
        yield (block if isinstance(block, np.ndarray) else block.toarray()) / scale
