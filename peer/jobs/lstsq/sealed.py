"""Least squares with nothing opened but the coefficients.

The normal equations square the condition number. That costs no digit here, since each peer forms
its part of them exactly, and the committee solves them with 160 bits.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from peer.arrays import Flags, Floats, Sparse
from peer.errors import JobError, MethodError
from peer.methods.column_tests import lopsided_columns, power_sums, rough_sizes
from peer.methods.node import Node
from peer.methods.pooling import end_round
from peer.methods.sealed_solve import BITS, FRACTION, sealed_solve
from peer.methods.start import SMALLEST, power_of_two
from peer.schemes.sealed.computation import Sealed
from peer.schemes.sealed.secret import Secret

FEWEST_ON_A_SIDE = 5
_CELLS_AT_ONCE = 2**19
_SENDER_BYTES, _MEMBER_BYTES = 250, 600


@dataclass(frozen=True)
class Fit:
    coefficients: Floats  # of the columns that this peer wanted
    lopsided: Flags  # for each column of [R | b]
    rounds: int


def sealed_memory(columns: int, *, member: bool) -> int:
    """Every peer holds a matrix of residues and its digits, and a member multiplies several."""
    return columns**2 * (_MEMBER_BYTES if member else _SENDER_BYTES)


async def fit_sealed(node: Node, table: "Floats | Sparse", ridge: Floats, wanted: Flags) -> Fit:
    """`table` is this peer's rows of [R | b]. `ridge` and `wanted` go by the columns of R."""
    width, columns = len(ridge), table.shape[1]
    # One count for each column of b, so that peers with different numbers of them are named.
    height = round((await node.global_sum(np.full(columns - width, float(table.shape[0]))))[0])
    if height < table.shape[0]:
        raise JobError("the total of a global sum is less than this peer's own term.")
    stored = _stored_columns(table)
    largest = [max(its.max(initial=0), -its.min(initial=0)) for its in stored]
    scale = await rough_sizes(node, np.array(largest))
    if scale.min() < SMALLEST:
        raise MethodError(
            f"a column of the input is below {SMALLEST:g} in size, where it would lose its digits. "
            "Rescale it."
        )
    penalised = np.flatnonzero(ridge)
    scale[penalised] = np.maximum(
        scale[penalised], power_of_two(np.sqrt(ridge[penalised] / height))
    )
    sums = [power_sums(its, table.shape[0]) for its in stored]
    lopsided = await lopsided_columns(node, sums, FEWEST_ON_A_SIDE)
    await end_round(node, 1)

    sealed = node.sealed(BITS, truncates=True)
    gram = await sealed.gram(_blocks(table, scale), columns, FRACTION // 2)
    penalty = np.eye(width, columns) * (ridge / scale[:width] / scale[:width])[:, None]
    system = gram[:width, :] + sealed.constant(penalty, FRACTION)
    await end_round(node, 2)

    # The trace is at most width × height, and the ridge adds at most height to an eigenvalue.
    trace = 2.0 ** math.ceil(math.log2((width + 1) * height))
    system = await sealed.truncate(system * (1 / trace), FRACTION)
    x = await _open(sealed, await sealed_solve(sealed, system, trace / height), wanted)
    await end_round(node, 3)
    return Fit(x * scale[width:] / scale[:width][wanted, None], lopsided, 3)


async def _open(sealed: Sealed, x: Secret, wanted: Flags) -> Floats:
    """Each peer's `wanted` rows. It picks them under seal, or they would show its zeros."""
    x = await sealed.blur(x)  # or it would show the determinants that it is the ratio of
    peers = await sealed.stack(1)
    picks = await sealed.rows(peers, wanted[None].astype(np.float64), 0)
    picked = [await sealed.multiply(picks, x[:, k : k + 1].T) for k in range(x.shape[1])]
    own = await sealed.open_rows(Secret.joined(picked, axis=1), peers)
    return own.reshape(-1, len(wanted)).T[wanted]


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
