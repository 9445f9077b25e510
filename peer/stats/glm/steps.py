"""The sealed least-squares problem in each of Newton's steps.

The first is solved from scratch. A later XᵀWX differs from the one before by no more than the
weights do, so the earlier inverse, which stays sealed, leaves only a few exchanges to make.
"""

from typing import Literal, TypeAlias

import numpy as np

from peer.arrays import Floats
from peer.methods.normal_equations import pooled_products, solve_products
from peer.methods.sealed_solve import RESOLUTION, solve_if_near, solve_roughly
from peer.sealed.array import FAINT, Sealed
from peer.sealed.computation import Committee
from peer.sealed.shared import SPARE
from peer.sealed.spans import Room
from peer.stats.glm.likelihoods import LARGEST_SCORE, Linearised

# In the weights, since the step before. A bounded one is a growth of at most GROWTH.
Change: TypeAlias = Literal["any", "bounded", "none"]
GROWTH = 2.0
# A step on the way has this error, unless XᵀWX has fallen by more than this factor.
_ROUGH, _FALL = 2.0**-10, 4.0
# Each such step may enlarge the inverse 23-fold, and none tests whether it exists.
_MOST_IN_A_ROW = 8
_SETTLED = 1 - 2.0**-8


class Steps:
    def __init__(self, committee: Committee, rows: int, heaviest: float, *, reuses: bool) -> None:
        """The pooled weights are at most `heaviest` on average.

        It `reuses` an inverse only if the columns stay, and a `Change` tells all of the weights.
        """
        self._committee, self._rows, self._heaviest = committee, rows, heaviest
        self.unit = 2.0 ** rows.bit_length()
        self._inverse: Sealed | None = None  # of XᵀWX / unit
        self._in_a_row, self._reuses = 0, reuses

    async def take(
        self, beta: Floats, rows: Linearised, change: Change
    ) -> tuple[Floats, Sealed, bool]:
        """β plus the step, the inverse, and whether it was the last, as no `change` asks."""
        (step, inverse), last = await self._solve(rows, change)
        self._inverse = inverse if self._reuses else None
        shown = await (step[:, 0] + beta).blurred(FAINT)
        return await self._committee.open_to_all(shown), inverse, last

    async def _solve(self, rows: Linearised, change: Change) -> tuple[list[Sealed], bool]:
        committee, x, weights, y = self._committee, rows.x, rows.weights, rows.targets[:, None]
        width, bound = x.shape[1], LARGEST_SCORE * self._rows
        fresh = change == "any" or (change == "bounded" and self._in_a_row == _MOST_IN_A_ROW)
        if self._inverse is None or fresh:
            products = await pooled_products(committee, x, y, bound, weights=weights)
        else:
            self._in_a_row += 1
            largest = self._inverse.bound * width * bound * committee.peers
            room = Room(largest * SPARE, RESOLUTION**2)
            products, inverse = await committee.lanes.together(
                pooled_products(committee, x, y, bound, weights=weights, room=room),
                self._inverse.rounded(room=room),
            )
            system = await (inverse @ products) / self.unit
            gram, sides = system[:, :width], [system[:, width:], inverse]
            if change == "bounded":
                sides = [side / GROWTH for side in sides]
                return await solve_roughly(gram / GROWTH, sides, 1 / GROWTH / _FALL, _ROUGH), False
            if solved := await solve_if_near(gram, sides, _SETTLED):
                return solved, True
            change = "any"  # the inverse lagged, so the last step may only have seemed short
        self._in_a_row = 0
        sides = [products[:, width:], products.constant(np.eye(width) * self.unit)]
        solved = await solve_products(products[:, :width], sides, self._rows, self._heaviest)
        return solved, change == "none"
