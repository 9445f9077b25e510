"""The normal equations as problems for conjugate gradients, which never forms them."""

import math

from peer.arrays import Flags, Floats
from peer.methods.cg_steps import LinearProblem, Product, Totals, dots, singular, squares
from peer.methods.start import Start
from peer.methods.stopping import ROUNDING_LEVEL


class LeastSquares(LinearProblem):
    """Minimise ‖b − Ax‖, for columns of about unit length. The residual is ‖Aᵀr‖ / ‖b‖."""

    def __init__(self, forward: Product, backward: Product, start: Start) -> None:
        super().__init__(forward, start)
        self._backward = backward

    async def direction(self, r: Floats, scale: Floats) -> Floats:
        return await self._backward(r, scale)

    def size(self, r: Floats, z: Floats) -> Floats:
        return squares(z)

    def energy(self, u: Floats, of_u: Floats, of_v: Floats) -> Floats:
        return dots(of_u, of_v)

    def residual(self, r: Floats, z: Floats) -> Floats:
        return squares(z / self.start.norm)


class SquareSystem(LeastSquares):
    """Solve Ax = b, where the residual itself must vanish.

    `strict` weighs each entry of r as dividing by the diagonal would. Without that, a badly
    scaled matrix passes with an answer that is right to only a few digits. The unknowns are x
    times its columns' `lengths`.
    """

    def __init__(
        self, forward: Product, backward: Product, start: Start, strict: Floats, lengths: Floats
    ) -> None:
        super().__init__(forward, backward, start)
        self._strict, self._lengths = strict, lengths

    def residual(self, r: Floats, z: Floats) -> Floats:
        return (squares(r / self.start.norm) + squares(r * self._strict)) / 2

    def length(self, p: Floats) -> Floats:
        return squares(p / self._lengths)

    def amplification(self, flatness: float) -> float:
        return math.sqrt(flatness)

    def distortion(self, flatness: float, reach: float) -> float:
        """Scaling rows and then columns can leave a badly scaled matrix flat."""
        return self.amplification(flatness)

    def check(self, totals: Totals, active: Flags) -> None:
        # An r that Aᵀ sends to nothing is the part of b that no x can reach.
        unreachable = (totals.z <= 1e-24 * totals.r) & (totals.residual > ROUNDING_LEVEL**2)
        if (unreachable & active).any():
            raise singular("any method")
