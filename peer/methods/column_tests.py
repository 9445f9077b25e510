"""Questions about a pooled table's columns. Each opens a yes or a no, and only to the peers."""

import hashlib
import secrets
from collections.abc import Sequence

import numpy as np

from peer.arrays import Flags, Floats
from peer.methods.node import Node
from peer.schemes.sealed.secret import Secret

# A value that is not zero passes for zero once in 2 to the power of this.
_BITS = 100
# Scales are powers of 16. Two rounds of 16 questions find one among these.
_LEVELS, _LOWEST = 16, -128
_GLANCE = 1000


async def rough_sizes(node: Node, largest: Floats) -> Floats:
    """For each column, the least power of 16 above all peers' `largest` values; 1 if all are 0.

    A sum of blurred sizes would not do: over many peers the blurs average out.
    """
    sealed = node.sealed(_BITS)
    own = np.where(largest > 0, np.maximum(-(-np.frexp(largest)[1] // 4) - _LOWEST, 1), 0)
    level = np.zeros(len(largest), np.int64)
    for step in (_LEVELS, 1):
        reached = own[:, None] >= level[:, None] + step * np.arange(1, _LEVELS)
        reaching = await sealed.total(reached.astype(np.float64), 0)
        level += step * (~await sealed.is_zero(reaching)).sum(axis=1)
    return np.where(level > 0, 16.0 ** (level + _LOWEST), 1.0)


async def lopsided_columns(
    node: Node, columns: Sequence[Floats], own_rows: int, height: int, fewest: int
) -> Flags:
    """Which columns have just two values, one of them in under `fewest` of the `height` rows.

    `columns` are this peer's, and any that is shorter than its `own_rows` has zeros for the rest.

    With k rows on one side, the central moments satisfy k(N − k)·m₃² = (N − 2k)²·m₂³. Values are
    hashed first, so that nothing else satisfies it, bar a constant column, where m₂ = 0.
    """
    sealed = node.sealed(_BITS)
    sums = await sealed.total_of_integers([_power_sums(its, own_rows) for its in columns])
    s1, s2, s3 = (sums[:, k : k + 1] for k in range(3))
    square = await sealed.multiply(s1, s1)
    m2 = s2 * height - square
    m3 = s3 * height**2 - await sealed.multiply(s1, s2 * (3 * height) - square * 2)
    left = await sealed.multiply(m3, m3)
    right = await sealed.multiply(m2, await sealed.multiply(m2, m2))

    product = sealed.constant(np.ones(m2.shape))
    for k in range(1, min(fewest, height // 2 + 1)):
        misfit = left * (k * (height - k)) - right * (height - 2 * k) ** 2
        product = await sealed.multiply(product, misfit)
    lopsided, constant = (await sealed.is_zero(Secret.joined([product, m2], axis=1))).T
    return np.asarray(lopsided & ~constant)


def _power_sums(stored: Floats, height: int) -> list[int]:
    """Of a column's hashed values. With a third value here, any numbers will fail the test."""
    # Most columns show a third value at once, which saves sorting them.
    start = stored[:_GLANCE]
    some = start if len(np.unique(start)) > 2 else stored
    values, counts = np.unique(some[some != 0], return_counts=True)
    zeros = height - int(counts.sum())
    if len(values) + bool(zeros) > 2:
        return [secrets.randbits(256) for _ in range(3)]
    hashed = [(_hash(v), n) for v, n in zip([0.0, *values], [zeros, *counts.tolist()], strict=True)]
    return [sum(n * value**power for value, n in hashed) for power in (1, 2, 3)]


def _hash(value: float) -> int:
    return int.from_bytes(hashlib.sha256(float(value).hex().encode()).digest())
