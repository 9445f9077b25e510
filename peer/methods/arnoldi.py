"""What lies under GMRES: an orthonormal basis V and a Hessenberg matrix H, with BV = V₊H.

Classical Gram–Schmidt is stable if it is done twice. The second pass over one vector shares a
barrier with the first pass over the next, so a step has one barrier, and H is a step behind.

All peers must get the same H to the last bit. So public numbers never go through BLAS, whose
rounding differs between machines.
"""

import math

import numpy as np

from peer.arrays import Flags, Floats
from peer.methods.cg_steps import dots, over, squares
from peer.methods.node import Node

# What is left of a vector below this part of its length is rounding error.
_NOISE = 1e-15


class Arnoldi:
    """This peer's rows of a basis for each column of r. A column at its goal stands still."""

    def __init__(self, node: Node, r: Floats, norms: Floats, goals: Floats, most: int) -> None:
        self._node, self._goals = node, goals
        self._active = norms > goals
        self._vectors = np.empty((len(norms), most + 1, len(r)))
        self._size = 0
        self._hessenberg = Hessenberg(norms, most)
        # Bv = V·_column + _length·newest, for the last v of the basis.
        self.newest = over(r, norms, self._active)
        self._column, self._length = np.zeros((0, len(norms))), norms

    @property
    def residual(self) -> float:
        """An estimate, over all columns, of what `best` leaves."""
        return math.sqrt(squares(self._hessenberg.residuals))

    @property
    def exhausted(self) -> bool:
        return not self._active.any()

    async def extend(self, w: Floats) -> None:
        """Take w = B·newest. The newest vector joins the basis, and what is new in w follows it."""
        u, size = self.newest, self._size
        own = [self._project(u), self._project(w), squares(u), dots(u, w), squares(w)]
        totals = await self._node.global_sum(np.vstack(own))
        a, c, (uu, uw, ww) = totals[:size], totals[size:-3], totals[-3:]
        rho = self._admit(a, uu)
        # The new v is (u − Va)/ρ, so Bv = (w − V₊Ha)/ρ.
        c = np.vstack([c, over(uw - dots(a, c), rho, self._active)])
        self._column = over(c - self._hessenberg.times(a), rho, self._active)
        self._length = over(np.sqrt(ww), rho, self._active)
        self.newest = over(w - self._combine(c), np.sqrt(ww), self._active)

    async def close(self) -> None:
        """Let H catch up, which takes a barrier but no product."""
        if not self.exhausted:
            own = np.vstack([self._project(self.newest), squares(self.newest)])
            totals = await self._node.global_sum(own)
            self._admit(totals[:-1], totals[-1])

    def best(self) -> Floats:
        """The Vy that leaves the least residual."""
        return self._combine(self._hessenberg.least_squares())

    def preimages(self) -> Floats:
        """The vectors VR⁻¹, where H = QR. B makes them orthonormal. This uses up the basis."""
        triangle = self._hessenberg.triangular()[0]
        vectors = self._vectors[:, : len(triangle)]
        for k in range(len(triangle)):
            rest = vectors[:, k].T - self._combine(triangle[:k, k])
            vectors[:, k] = over(rest, triangle[k, k], triangle[k, k] != 0).T
        return vectors.transpose(1, 2, 0)

    def _admit(self, a: Floats, square: Floats) -> Floats:
        """The second pass, given Vᵀu and ‖u‖². Return ρ, the length of u outside the basis."""
        rho = np.sqrt(np.maximum(square - squares(a), 0))
        if self._size:
            column = np.vstack([self._column + self._length * a, self._length * rho])
            self._active &= self._hessenberg.append(column * self._active)
        # A u that lay mostly inside the basis was only the rounding error of the first pass.
        self._active &= (rho > _NOISE) & (2 * rho**2 > square)
        self._active &= self._hessenberg.residuals > self._goals
        self._vectors[:, self._size] = over(self.newest - self._combine(a), rho, self._active).T
        self._size += 1
        return rho

    def _project(self, w: Floats) -> Floats:
        """This peer's part of Vᵀw."""
        return (self._vectors[:, : self._size] @ w.T[:, :, None])[:, :, 0].T

    def _combine(self, y: Floats) -> Floats:
        """This peer's rows of Vy."""
        return (y.T[:, None] @ self._vectors[:, : len(y)])[:, 0].T


class Hessenberg:
    """H, and the Givens rotations that make it triangular. The last axis is for b's columns."""

    def __init__(self, norms: Floats, most: int) -> None:
        self._norms = self.residuals = norms
        self._matrix = np.zeros((most + 1, most, len(norms)))
        self._rotations: list[tuple[Floats, Floats]] = []
        self._last_row = np.ones((1, len(norms)))  # of the rotations' product

    def append(self, column: Floats) -> Flags:
        """Say where it counts. One that depends on the others would make H singular."""
        top, below = dots(self._last_row, column[:-1]), column[-1]
        pivot = np.sqrt(top**2 + below**2)
        counts: Flags = pivot > _NOISE * np.sqrt(squares(column))
        cos, sin = np.where(counts, over(top, pivot, counts), 1), over(below, pivot, counts)
        self._matrix[: len(column), len(self._rotations)] = column * counts
        self._rotations.append((cos, sin))
        self._last_row = np.vstack([-sin * self._last_row, cos])
        self.residuals = np.where(counts, sin, 1) * self.residuals
        return counts

    def times(self, y: Floats) -> Floats:
        product: Floats = (self._matrix[: len(y) + 1, : len(y)] * y).sum(axis=1)
        return product

    def triangular(self) -> tuple[Floats, Floats]:
        """R and Qᵀ‖r‖e₁, where H = QR."""
        size = len(self._rotations)
        both = np.zeros((size + 1, size + 1, len(self._norms)))
        both[:, :size], both[0, size] = self._matrix[: size + 1, :size], self._norms
        for k, (cos, sin) in enumerate(self._rotations):
            upper, lower = both[k : k + 2]
            both[k : k + 2] = cos * upper + sin * lower, cos * lower - sin * upper
        return both[:size, :size], both[:size, size]

    def least_squares(self) -> Floats:
        """The y that minimises ‖ ‖r‖e₁ − Hy ‖."""
        triangle, y = self.triangular()
        for k in reversed(range(len(y))):
            y[k] = over(y[k], triangle[k, k], triangle[k, k] != 0)
            y[:k] -= triangle[:k, k] * y[k]
        return y
