"""Jacobi on shares, by the paper's sections 4.4 and 4.5. Nothing is opened between the rounds."""

import math
from dataclasses import dataclass

from peer.methods.node import Node
from peer.sealed.array import Sealed
from peer.sealed.sparse import Precision, SparseMatrix

# A finer tolerance is taken as this one, since the input has no more digits.
FINEST = 1e-16


@dataclass(frozen=True)
class Contraction:
    """Public limits for x = b + Mx, in the norm of either the sum or the largest size.

    M multiplies that norm by at most `rate`, and b has at most 1. So no value can outgrow its
    masks, and the number of rounds needs no test.
    """

    rate: float
    error: float  # that is left in x

    @property
    def rounds(self) -> int:
        fall = math.log(self.error * (1 - self.rate))
        return max(math.ceil(fall / math.log(self.rate)), 1) if self.rate else 1

    def precision(self, size: int) -> Precision:
        """The vector's rounding errors are random, and add up as a root. The weights' need not."""
        gap, error = 1 - self.rate, min(self.error, 1)
        step = error * gap**1.5 / (4 * math.sqrt(size))
        return Precision(2 / gap, step, error * gap**2 / (2 * size))

    def objection(self, max_rounds: int) -> str | None:
        if self.rounds <= max_rounds:
            return None
        return f"this takes {self.rounds:,} rounds under seal. Raise --max-rounds or --tol"


async def sealed_jacobi(node: Node, matrix: SparseMatrix, b: Sealed, rounds: int) -> Sealed:
    """Iterate x ← b + Mx."""
    x = b
    for round_ in range(1, rounds + 1):
        x = (b + await matrix.times(x)).assuming(matrix.precision.bound)
        await node.end_round(round_)
    return x
