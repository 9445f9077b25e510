"""Questions about a pooled table's columns. Each opens a yes or a no, and only to the peers."""

import hashlib
import secrets
from collections.abc import Sequence

import numpy as np

from peer.arrays import Flags, Floats
from peer.methods.counts import any_small
from peer.sealed.computation import Committee
from peer.sealed.spans import MODULAR

# Scales are powers of 16. All of these are tried at once, which saves exchanges.
_LEVELS, _LOWEST = 256, -128
_GLANCE = 1000
# Above any sum of the cubes of hashes.
_LARGEST_SUM = 2**900


async def rough_sizes(committee: Committee, largest: Floats) -> Floats:
    """For each column, the least power of 16 above all peers' `largest` values; 1 if all are 0.

    A sum of blurred sizes would not do: over many peers the blurs average out.
    """
    own = np.where(largest > 0, np.maximum(-(-np.frexp(largest)[1] // 4) - _LOWEST, 1), 0)
    reached = own[:, None] >= np.arange(1, _LEVELS)
    level = (~await committee.total_is_zero(reached)).sum(axis=1)
    return np.where(level > 0, 16.0 ** (level + _LOWEST), 1.0)


async def one_sided(
    committee: Committee, stored: Sequence[Floats], least: int, height: int | None = None
) -> Flags:
    """A sum over a column that all but a few rows agree in is a sum over those few.

    Up to any `height`, each column also has zeros.
    """
    sparse, lopsided = await committee.lanes.together(
        any_small(committee, [np.array([np.count_nonzero(column)]) for column in stored], least),
        lopsided_columns(committee, [power_sums(column, height) for column in stored], least),
    )
    return np.asarray(sparse | lopsided)


async def lopsided_columns(
    committee: Committee, own: Sequence[Sequence[int]], fewest: int
) -> Flags:
    """Which columns have just two values, one of them in under `fewest` of the pooled rows.

    `own` has this peer's `power_sums` of each.

    With k of N rows on one side, the central moments satisfy k(N − k)·m₃² = (N − 2k)²·m₂³. Values
    are hashed first, so that nothing else satisfies it, bar a constant column, where m₂ = 0.
    """
    if fewest < 2 or not own:
        return np.zeros(len(own), bool)
    sums = await committee.total(np.array(own, object), _LARGEST_SUM, 1, MODULAR)
    n, s1, _, s3 = sums.T
    # Products that are rounded together take one exchange.
    square, n_s2, n_n = await (await (sums.T[[1, 0, 0]] * sums.T[[1, 2, 0]])).rounded()
    m2 = n_s2 - square
    m3 = await (n_n * s3) - await (s1 * (3 * n_s2 - 2 * square))
    m3, m2_m2 = await m3[None].joined(await (m2 * m2[None])).rounded()
    cube = await (m2 * m2_m2)
    cube, bracket = await cube[None].joined(await (m3 * m3[None]) + 4 * cube).rounded()

    # As a polynomial in k, the misfit is k(N − k)·(m₃² + 4m₂³) − N²m₂³.
    k = np.arange(1, fewest)[:, None]
    misfits = await ((n * k - k * k) * bracket) - await (n_n * cube)
    tests = misfits.joined(m2 * np.ones_like(k), axis=1).T
    lopsided, constant = (await committee.has_zero(tests)).reshape(2, -1)
    return np.asarray(lopsided & ~constant)


def power_sums(stored: Floats, height: int | None = None) -> list[int]:
    """Of a column's hashed values, for the powers 0 to 3. Up to any `height`, it also has zeros.

    With a third value here, any numbers will fail the test.
    """
    height = len(stored) if height is None else height
    # Most columns show a third value at once, which saves sorting them.
    start = stored[:_GLANCE]
    some = start if len(np.unique(start)) > 2 else stored
    values, counts = np.unique(some[some != 0], return_counts=True)
    zeros = height - int(counts.sum())
    if len(values) + bool(zeros) > 2:
        return [height, *(secrets.randbits(256) for _ in range(3))]
    hashed = [(_hash(v), n) for v, n in zip([0.0, *values], [zeros, *counts.tolist()], strict=True)]
    return [sum(n * value**power for value, n in hashed) for power in range(4)]


def _hash(value: float) -> int:
    return int.from_bytes(hashlib.sha256(float(value).hex().encode()).digest())
