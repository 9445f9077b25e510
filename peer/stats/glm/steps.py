"""The sealed least-squares problem in each of Newton's steps.

The first is solved from scratch. A later XᵀWX differs from the one before by no more than the
weights do, so the earlier inverse, which stays sealed, leaves only a few exchanges to make.
"""

import math
from collections.abc import Iterator
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from peer.arrays import Floats
from peer.methods.sealed_solve import BITS, FRACTION, sealed_solve, solve_if_near, solve_roughly
from peer.sealed.addends import Addend
from peer.sealed.computation import Committee
from peer.sealed.secret import Secret

# In the weights, since the step before. A bounded one is a growth of at most GROWTH.
Change: TypeAlias = Literal["any", "bounded", "none"]
GROWTH = 2.0
# A step on the way has this error, unless XᵀWX has fallen by more than this factor.
_ROUGH, _FALL = 2.0**-10, 4.0
# Each such step may enlarge the inverse 23-fold, and none tests whether it exists.
_MOST_IN_A_ROW, _INVERSE_BITS = 8, 90
_SETTLED = 1 - 2.0**-8
_CELLS_AT_ONCE = 2**19


class Step(NamedTuple):
    coefficients: Floats
    variances: Addend | None  # the diagonal of (XᵀWX / unit)⁻¹, if this was the last step


class Steps:
    def __init__(self, committee: Committee, x: Floats, rows: int, heaviest: float) -> None:
        """The pooled weights are at most `heaviest` on average."""
        self._x, self._rows, self._width = x, rows, x.shape[1]
        self.unit = 2.0 ** rows.bit_length()
        self._trace = 2.0 ** math.ceil(math.log2((self._width + 1) * rows * heaviest))
        # The inverse of a nearly singular matrix is larger than any solution.
        self._sealed = committee.sized(BITS + _INVERSE_BITS + rows.bit_length(), truncates=True)
        self._inverse: Secret | None = None  # of XᵀWX / unit
        self._in_a_row = 0

    async def take(self, beta: Floats, weights: Floats, targets: Floats, change: Change) -> Step:
        """β plus the weighted fit to `targets`. With no `change` it is meant to be the last."""
        sealed, width = self._sealed, self._width
        factor, (solved, last) = await sealed.lanes.together(
            sealed.blur_factor((1, 2 * width), FRACTION), self._solve(weights, targets, change)
        )
        self._inverse = solved[:, 1:]
        new = solved[:, :1].T + sealed.constant(beta[None], FRACTION)
        both = Secret.joined([new, self._inverse.diagonal()], axis=1)
        shown = np.s_[:, : 2 * width if last else width]
        blurred = await sealed.blur(both[shown], factor[shown])
        (opened,) = await sealed.open_to_all(blurred[:, :width])
        return Step(opened, sealed.addend(blurred[:, width:]) if last else None)

    async def _solve(self, weights: Floats, targets: Floats, change: Change) -> tuple[Secret, bool]:
        """The step beside the new inverse, and whether it is the last."""
        sealed, width = self._sealed, self._width
        blocks = _blocks(self._x, targets, weights)
        gram = (await sealed.gram(blocks, width + 1, FRACTION // 2))[:width, :]
        fresh = change == "any" or (change == "bounded" and self._in_a_row == _MOST_IN_A_ROW)
        if self._inverse is not None and not fresh:
            self._in_a_row += 1
            product = await sealed.matmul(self._inverse, gram * (1 / self.unit))
            system = Secret.joined([product, self._inverse], axis=1)
            if change == "bounded":
                least = 1 / GROWTH / _FALL
                return await solve_roughly(sealed, system * (1 / GROWTH), least, _ROUGH), False
            if (solved := await solve_if_near(sealed, system, _SETTLED)) is not None:
                return solved, True
            change = "any"  # the inverse lagged, so the last step may only have seemed short
        self._in_a_row = 0
        identity = sealed.constant(np.eye(width) * self.unit, FRACTION)
        system = Secret.joined([gram, identity], axis=1) * (1 / self._trace)
        return await sealed_solve(sealed, system, self._trace / self._rows), change == "none"


def _blocks(x: Floats, targets: Floats, weights: Floats) -> Iterator[Floats]:
    step = _CELLS_AT_ONCE // (x.shape[1] + 1)
    for at in (slice(start, start + step) for start in range(0, len(x), step)):
        yield (np.vstack([x[at].T, targets[at]]) * np.sqrt(weights[at])).T
