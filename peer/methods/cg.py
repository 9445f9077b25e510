"""Conjugate gradients, arranged to need one barrier a step.

The curvature along the next direction p′ = z + βp is expanded in inner products that are known
before β is, so they travel with those that give β. A second barrier is taken only when that
expansion cancels too far to trust.
"""

import math
from collections.abc import Awaitable, Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from peer.arrays import Flags, Floats
from peer.methods.node import Node
from peer.methods.resume import first_x, keep
from peer.methods.start import Start, power_of_two
from peer.methods.stopping import StopRule, Unsuitable

# (vector, public scale) -> its product with a matrix
Product: TypeAlias = Callable[[Floats, Floats], Awaitable[Floats]]

# Rounding spoils the recurrence once it has fallen this far from where it began.
_RESTART_AFTER = 1e-14
# An x that has moved this far, in units of the scale, is running along a null vector.
_FARTHEST = 2.0**52
_NOISE = 1e-15
_CANCELLED = 1e-2
# Sums are taken in units this much below a vector's last known size, which may fall fast.
_FINER = 2.0**-12


class Totals(NamedTuple):
    """What one barrier makes public, for each column."""

    gamma: Floats  # the size of z, in the method's inner product
    delta: Floats  # the size of z, in the matrix's
    cross: Floats  # z with p, in the matrix's
    along: Floats  # the size of p, in the matrix's
    r: Floats  # ‖r‖²
    z: Floats  # ‖z‖²
    residual: Floats  # the square of the relative residual that the stop rule sees


class ConjugateGradients:
    """For a symmetric definite A, given D⁻¹A, D⁻¹b and |D|: so it is preconditioned by D."""

    def __init__(self, node: Node, forward: Product, start: Start, diagonal: Floats) -> None:
        self._node = node
        self._forward = forward
        self._start = start
        self._diagonal = diagonal

    async def solve(self, b: Floats, unknowns: int, stop: StopRule) -> Floats:
        """Restart from the true residual until it is small: that sheds the mask's rounding."""
        scale = self._start.scale
        x = await first_x(self._node, self._start, stop, unknowns)
        while True:
            r = b - await self._forward(x, scale)
            z = await self._direction(r, scale)
            totals = await self._add_up(r, z, 0 * r, 0 * z, 0 * r)
            if stop.restart(math.sqrt(totals.residual.sum())):
                return x
            x = await self._descend(x, r, z, totals, stop)

    async def _descend(
        self, x: Floats, r: Floats, z: Floats, totals: Totals, stop: StopRule
    ) -> Floats:
        floor = _RESTART_AFTER**2 * totals.residual
        p, q = np.zeros_like(x), np.zeros_like(r)
        gamma = np.full(x.shape[1], np.inf)
        active = np.ones(x.shape[1], bool)
        length = stride = travel = np.zeros(x.shape[1])
        while True:
            w = await self._forward(z, self._unit(totals.z))
            totals = await self._add_up(r, z, w, p, q)
            active &= totals.residual > np.maximum(floor, stop.goal**2 / (4 * x.shape[1]))
            self._check(totals, active)
            # A direction this small beside r is rounding error, and following it does harm.
            active &= totals.z > _NOISE**2 * totals.r
            beta = _ratio(totals.gamma, gamma, active)
            gamma = totals.gamma
            p, q = z + beta * p, w + beta * q
            curvature = totals.delta + 2 * beta * totals.cross + beta**2 * totals.along
            if (curvature < _CANCELLED * totals.delta)[active].any():
                curvature = await self._node.global_sum(self._energy(p, q, q))
            active &= curvature > 0
            if not active.any() or stop.adrift:
                return x
            alpha = _ratio(gamma, curvature, active)
            length = gamma + beta**2 * length
            flatness = float(_ratio(length, curvature, active).max())
            stop.amplification = max(stop.amplification, self._amplification(flatness))
            x, r = x + alpha * p, r - alpha * q
            keep(self._node, stop, x)

            stride = np.sqrt(totals.z) + beta * stride
            travel = travel + alpha * stride
            if (travel > _FARTHEST * self._start.scale).any():
                raise singular(stop.method)
            if stop.step(math.sqrt(totals.residual.sum())):
                return x
            z = await self._direction(r, self._unit(totals.r))

    async def _direction(self, r: Floats, scale: Floats) -> Floats:
        return r

    def _size(self, z: Floats) -> Floats:
        return self._energy(z, z, z)

    def _energy(self, u: Floats, of_u: Floats, of_v: Floats) -> Floats:
        """This peer's part of the matrix's inner product of u and v, given their products."""
        return dots(self._diagonal[:, None] * (u / self._start.scale), of_v / self._start.scale)

    def _residual(self, r: Floats, z: Floats) -> Floats:
        return squares(r / self._start.norm)

    def _amplification(self, flatness: float) -> float:
        """A direction's size over its curvature approaches one over the smallest eigenvalue."""
        return flatness

    def _check(self, totals: Totals, active: Flags) -> None:
        if (totals.delta[active] <= 0).any():
            raise Unsuitable("the matrix is not definite, as cg needs", "Try --method cgls.")

    async def _add_up(self, r: Floats, z: Floats, w: Floats, p: Floats, q: Floats) -> Totals:
        energies = self._energy(z, w, w), self._energy(z, w, q), self._energy(p, q, q)
        own = np.array([self._size(z), *energies, squares(r), squares(z), self._residual(r, z)])
        return Totals(*await self._node.global_sum(own))

    def _unit(self, square: Floats) -> Floats:
        return power_of_two(np.maximum(np.sqrt(square), 2.0**-50 * self._start.scale)) * _FINER


def singular(method: str) -> Unsuitable:
    return Unsuitable(
        f"the matrix is singular, or too near it for {method}",
        "Check for equations that repeat or contradict each other.",
    )


def dots(a: Floats, b: Floats) -> Floats:
    products: Floats = (a * b).sum(axis=0)
    return products


def squares(a: Floats) -> Floats:
    return dots(a, a)


def _ratio(top: Floats, bottom: Floats, where: Flags) -> Floats:
    ratio: Floats = np.divide(top, bottom, out=np.zeros_like(top), where=where & (bottom > 0))
    return ratio
