"""Least squares on the pooled rows, under seal.

The normal equations square the condition number. That costs no digit here, since each peer forms
its part of them exactly, and the committee solves them with three times a double's digits.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import compress

import numpy as np

from peer.arrays import Floats, Sparse
from peer.errors import MethodError
from peer.methods.sealed_solve import RESOLUTION, Dependent, sealed_solve
from peer.methods.start import power_of_two
from peer.sealed.array import Sealed
from peer.sealed.computation import Committee
from peer.sealed.spans import SNUG, Room
from peer.text import listed

_CELLS_AT_ONCE = 2**19


async def least_squares(
    committee: Committee,
    x: "Floats | Sparse",
    y: "Floats | Sparse",
    rows: int,
    *,
    scales: Floats | None = None,
    ridge: Floats | None = None,
    weights: Floats | None = None,
) -> Sealed:
    """The coefficients of each column of `y`, or `Dependent`. Blur them before they are opened.

    `x` and `y` are this peer's among the pooled `rows`. Over their `scales`, if any, no entry may
    pass 1, and nor may a weight. The `ridge` of each scaled column is at most `rows`.
    """
    width = x.shape[1]
    products = await pooled_products(committee, x, y, rows, scales=scales, weights=weights)
    gram = products[:, :width] if ridge is None else products[:, :width] + np.diag(ridge)
    return (await solve_products(gram, [products[:, width:]], rows))[0]


def scaled_ridge(scales: Floats, ridge: Floats, rows: int) -> tuple[Floats, Floats]:
    """The `scales` of [X | y], raised as far as X's `ridge` needs, and the ridge in those units."""
    raised, penalised = scales.copy(), np.flatnonzero(ridge)
    raised[penalised] = np.maximum(
        scales[penalised], power_of_two(np.sqrt(ridge[penalised] / rows))
    )
    return raised, ridge / raised[: len(ridge)] / raised[: len(ridge)]


def singular(names: Sequence[str], found: Dependent) -> MethodError:
    if len(names := [*compress(names, found.columns)]) == 1:
        return MethodError(
            f"the matrix is singular: {names[0]} is all zero, or next to it. Drop it."
        )
    return MethodError(
        f"the matrix is singular, or too near it: among {listed(names)}, some are zero or "
        "combinations of the others. Drop or centre such a column, or add --ridge."
    )


async def pooled_products(
    committee: Committee,
    x: "Floats | Sparse",
    y: "Floats | Sparse",
    bound: float,
    *,
    scales: Floats | None = None,
    weights: Floats | None = None,
    room: Room = SNUG,
) -> Sealed:
    """[XᵀWX | XᵀWy]. The `bound` is on one peer's part."""
    width = x.shape[1] + y.shape[1]

    def blocks() -> Iterator[Floats]:
        step = max(_CELLS_AT_ONCE // width, width)
        for at in (slice(start, start + step) for start in range(0, x.shape[0], step)):
            parts = [p if isinstance(p, np.ndarray) else p.toarray() for p in (x[at], y[at])]
            # By columns, as the product takes it.
            block = np.concatenate(parts, 1, out=np.empty((len(parts[0]), width), order="F"))
            if scales is not None:
                block /= scales
            if weights is not None:
                block *= np.sqrt(weights[at, None])
            yield block

    return await committee.gram(blocks(), (x.shape[1], width), bound, RESOLUTION, room)


async def solve_products(
    gram: Sealed, sides: Sequence[Sealed], rows: int, heaviest: float = 1
) -> list[Sealed]:
    """For the XᵀWX of weights that are at most `heaviest` on average."""
    # A ridge adds at most `rows` to an eigenvalue.
    trace = 2.0 ** math.ceil(math.log2((len(gram) + 1) * rows * heaviest))
    return await sealed_solve(gram / trace, [side / trace for side in sides], trace / rows)
