"""A peer's own diagonal block, factorised as a preconditioner.

Every choice here is the peer's own, and is told to no one: whatever it falls back to, it sends
messages of the same sizes. Any fixed preconditioner gives the same answer, sooner or later.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, Literal, TypeAlias

import numpy as np
from scipy.sparse import csc_array, diags_array, eye_array

from peer import memory
from peer.arrays import Floats, Sparse

if TYPE_CHECKING:
    from scipy.sparse.linalg import SuperLU

# r -> M⁻¹r, for a column of each right-hand side
Inverse: TypeAlias = Callable[[Floats], Floats]

# Factors are exact where even full ones are small. Larger ones drop entries, to stay within
# `FILL` times the block's.
MOST_EXACT = 2048
FILL, _DROPPED = 10, 1e-5
_BYTES_AN_ENTRY = 48
# The time to factorise can grow as the cube of the rows, so a block is cut into pieces this long.
PIECE = 2**13
# An inverse that magnifies more would cost over half the digits, and could overflow a sum.
_LARGEST_INVERSE = 2.0**26
_SHIFT = 2.0**-24


def unchanged(r: Floats) -> Floats:
    """The diagonal as the preconditioner, since the rows are divided by it already."""
    return r


def block_inverse(block: Sparse) -> Inverse:
    """For rows that are divided by their diagonal. A block that is near singular goes unused."""
    factors = _factorise(block, symmetric=False)
    return factors.solve if factors and _bounded(factors.solve, block.shape[0]) else unchanged


def definite_block_inverse(block: Sparse, diagonal: Floats) -> Inverse:
    """The same for a symmetric A. It is symmetric and definite whatever the block, as cg needs."""
    root = np.sqrt(np.abs(diagonal))
    symmetric = diags_array(root) @ block @ diags_array(1 / root)
    # A shift keeps nearly all the good of a block that is definite, but only just.
    for shift in (0, _SHIFT):
        solve = _cholesky(symmetric + shift * eye_array(len(root), format="csr"))
        if solve and _bounded(solve, len(root)):
            break
    else:
        return unchanged
    return lambda r: solve(r * root[:, None]) / root[:, None]


def _cholesky(block: Sparse) -> Inverse | None:
    """M = LDLᵀ. It leaves U aside, which is no longer DLᵀ once entries have been dropped."""
    factors = _factorise(block, symmetric=True)
    if factors is None or (factors.perm_r != factors.perm_c).any():
        return None
    pivots, places = factors.U.diagonal()[:, None], factors.perm_c.copy()
    if not (pivots > 0).all():
        return None
    from scipy.sparse.linalg import splu

    order = np.argsort(places)
    try:
        lower = splu(factors.L, permc_spec="NATURAL", diag_pivot_thresh=0)
    except (RuntimeError, MemoryError):
        return None
    solve: Callable[..., Floats] = lower.solve  # SciPy's stubs lack its second argument
    return lambda r: solve(solve(r[order]) / pivots, "T")[places]


def _factorise(block: Sparse, *, symmetric: bool) -> "SuperLU[np.float64] | None":
    """None if the block is only a diagonal, or is singular, or there is no room."""
    size, entries = block.shape[0], block.tocoo()
    row, column = entries.coords
    kept = (row // PIECE == column // PIECE) & (entries.data != 0)
    if (row == column)[kept].all():
        return None
    # These are slow to load, and many peers have just one row.
    from scipy.sparse.csgraph import structural_rank
    from scipy.sparse.linalg import spilu, splu

    places = row[kept].astype(np.int32), column[kept].astype(np.int32)
    pieces: csc_array[np.float64] = csc_array((entries.data[kept], places), shape=block.shape)
    exact = size <= MOST_EXACT and _room_for(size**2)
    if not (exact or _room_for(FILL * pieces.nnz)):
        return None
    # Such a pattern is singular whatever its values, and no work need be spent on it.
    if not pieces.diagonal().all() and structural_rank(pieces) < size:
        return None
    order: Literal["MMD_AT_PLUS_A", "COLAMD"] = "MMD_AT_PLUS_A" if symmetric else "COLAMD"
    pivoting = 0.0 if symmetric else None
    options = {"SymmetricMode": symmetric}
    try:
        if exact:
            return splu(pieces, order, pivoting, options=options)
        return spilu(pieces, _DROPPED, FILL, None, order, pivoting, options=options)
    except (RuntimeError, MemoryError):
        return None


def _room_for(entries: int) -> bool:
    needed = _BYTES_AN_ENTRY * entries
    return needed < 2**20 or needed < memory.free() / 2


def _bounded(solve: Inverse, size: int) -> bool:
    """Estimate the inverse's norm from below, by inverse iteration."""
    probes = np.random.default_rng(0).normal(size=(size, 2))
    with np.errstate(all="ignore"):
        for _ in range(3):
            probes = solve(probes / np.linalg.norm(probes, axis=0))
            if not (np.linalg.norm(probes, axis=0) <= _LARGEST_INVERSE).all():
                return False
    return True
