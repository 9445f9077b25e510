"""Conjugate gradients on the normal equations, without forming them: any full-rank matrix."""

import math

import numpy as np

from peer.arrays import Flags, Floats
from peer.methods.cg import ConjugateGradients, Product, Totals, dots, singular, squares
from peer.methods.node import Node
from peer.methods.start import Start
from peer.methods.stopping import ROUNDING_LEVEL


class LeastSquares(ConjugateGradients):
    """Minimise ‖b − Ax‖, for columns of about unit length. The residual is ‖Aᵀr‖ / ‖b‖."""

    def __init__(self, node: Node, forward: Product, backward: Product, start: Start) -> None:
        super().__init__(node, forward, start, np.empty(0))
        self._backward = backward

    async def _direction(self, r: Floats, scale: Floats) -> Floats:
        return await self._backward(r, scale)

    def _size(self, z: Floats) -> Floats:
        return squares(z)

    def _energy(self, u: Floats, of_u: Floats, of_v: Floats) -> Floats:
        return dots(of_u, of_v)

    def _residual(self, r: Floats, z: Floats) -> Floats:
        return squares(z / self._start.norm)

    def _check(self, totals: Totals, active: Flags) -> None:
        pass


class SquareSystem(LeastSquares):
    """Solve Ax = b, where the residual itself must vanish.

    `strict` weighs each entry of r as dividing by the diagonal would. Without that, a badly
    scaled matrix passes with an answer that is right to only a few digits.
    """

    def __init__(
        self, node: Node, forward: Product, backward: Product, start: Start, strict: Floats
    ) -> None:
        super().__init__(node, forward, backward, start)
        self._strict = strict

    def _residual(self, r: Floats, z: Floats) -> Floats:
        return (squares(r / self._start.norm) + squares(r * self._strict)) / 2

    def _amplification(self, flatness: float) -> float:
        return math.sqrt(flatness)

    def _check(self, totals: Totals, active: Flags) -> None:
        # An r that Aᵀ sends to nothing is the part of b that no x can reach.
        unreachable = (totals.z <= 1e-24 * totals.r) & (totals.residual > ROUNDING_LEVEL**2)
        if (unreachable & active).any():
            raise singular("any method")
