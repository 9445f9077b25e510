"""What lies under the equations of conjugate gradients: their inner products and safeguards.

A step needs only one barrier. The curvature along the next direction p′ = z + βp is expanded in
inner products that are known before β is, so they travel with those that give β. A second barrier
is taken only when that expansion cancels too far to trust.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Awaitable, Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from peer.arrays import Flags, Floats
from peer.methods.node import Node
from peer.methods.resume import keep
from peer.methods.start import Start, power_of_two
from peer.methods.stopping import StopRule, Unsuitable

# (vector, public scale) -> its product with a matrix
Product: TypeAlias = Callable[[Floats, Floats], Awaitable[Floats]]
# Rounding spoils the recurrence once it has fallen this far from where it began.
RESTART_AFTER = 1e-14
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
    length: Floats | None = None  # the size of p, where a preconditioner keeps γ from giving it


class LinearProblem(ABC):
    """What tells one method of the family from another. Inner products are this peer's part."""

    def __init__(self, times: Product, start: Start) -> None:
        self.times, self.start = times, start

    @abstractmethod
    async def direction(self, r: Floats, scale: Floats) -> Floats:
        """The z that descends most steeply, where the residual is r."""

    @abstractmethod
    def size(self, r: Floats, z: Floats) -> Floats:
        """γ, the square of z in the method's inner product."""

    @abstractmethod
    def energy(self, u: Floats, of_u: Floats, of_v: Floats) -> Floats:
        """The matrix's inner product of u and v, given their products with it."""

    @abstractmethod
    def residual(self, r: Floats, z: Floats) -> Floats:
        """The square of the relative residual that the stop rule sees."""

    def length(self, p: Floats) -> Floats | None:
        """The square of p as an error would be measured, if that is not as γ does."""
        return None

    def amplification(self, flatness: float) -> float:
        """A direction's size over its curvature approaches one over the smallest eigenvalue."""
        return flatness

    def distortion(self, flatness: float, reach: float) -> float:
        """`reach` is how many times the norm of its residual x has been seen to move."""
        return 1.0

    def check(self, totals: Totals, active: Flags) -> None:  # noqa: B027
        """Raise Unsuitable if the totals show that the method cannot work."""


class Steps:
    """One run of steps from a true residual. A column that has converged stands still."""

    def __init__(self, node: Node, problem: LinearProblem, stop: StopRule) -> None:
        self._node, self._problem, self._stop = node, problem, stop
        self._scale = problem.start.scale
        self._active = np.ones(len(self._scale), bool)
        self._length = self._stride = self._travel = np.zeros(len(self._scale))
        self._flatness = 1.0
        self._totals: Totals
        self._first_r: Floats
        self._floor: Floats
        self._curvature: Floats

    async def begin(self, r: Floats, z: Floats) -> float:
        """Return the relative residual."""
        await self._add_up(r, z, 0 * r, z, 0 * r)
        if self._totals.length is not None:
            # M is no flatter than A, and steps that it makes exact would not show how flat.
            self._flat(self._totals.length, self._totals.gamma)
        self._first_r = np.sqrt(self._totals.r)
        self._moved(np.sqrt(self._totals.z))
        self._floor = RESTART_AFTER**2 * self._totals.residual
        return math.sqrt(self._totals.residual.sum())

    async def direction(self, r: Floats) -> Floats:
        return await self._problem.direction(r, self._unit(self._totals.r))

    async def measure(self, r: Floats, z: Floats, p: Floats, q: Floats) -> tuple[Floats, Floats]:
        """w = Az and γ, from the step's product and its barrier."""
        w = await self._times(z)
        await self._add_up(r, z, w, p, q)
        return w, self._review()

    async def curvature(self, p: Floats, q: Floats, beta: Floats) -> Floats:
        """⟨p, Ap⟩, for the p that `beta` gave."""
        totals = self._totals
        found = totals.delta + 2 * beta * totals.cross + beta**2 * totals.along
        if (found < _CANCELLED * totals.delta)[self._active].any():
            found = await self._node.global_sum(self._problem.energy(p, q, q))
        self._active &= found > 0
        self._curvature = found
        return found

    def ratio(self, top: Floats, bottom: Floats) -> Floats:
        """0 for a column that stands still."""
        return over(top, bottom, self._active & (bottom > 0))

    @property
    def exhausted(self) -> bool:
        """Whether only a restart can do any more."""
        return not self._active.any() or self._stop.adrift

    def finished(self, x: Floats, alpha: Floats, beta: Floats) -> bool:
        """End a step that has moved on to `x`."""
        totals, stop = self._totals, self._stop
        if totals.length is None:
            self._length = totals.gamma + beta**2 * self._length
            self._flat(self._length, self._curvature)
        keep(self._node, stop, x)
        self._stride = np.sqrt(totals.z) + beta * self._stride
        self._travel = self._travel + alpha * self._stride
        self._moved(self._travel)
        if (self._travel > _FARTHEST * self._scale).any():
            raise singular(stop.method)
        return stop.step(math.sqrt(totals.residual.sum()))

    async def _times(self, z: Floats) -> Floats:
        return await self._problem.times(z, self._unit(self._totals.z))

    async def _add_up(self, r: Floats, z: Floats, w: Floats, p: Floats, q: Floats) -> None:
        self._totals = Totals(*await self._node.global_sum(self._terms(r, z, w, p, q)))

    def _terms(self, r: Floats, z: Floats, w: Floats, p: Floats, q: Floats) -> Floats:
        """This peer's part of `Totals`."""
        problem = self._problem
        energies = problem.energy(z, w, w), problem.energy(z, w, q), problem.energy(p, q, q)
        own = [problem.size(r, z), *energies, squares(r), squares(z), problem.residual(r, z)]
        return np.array(own if (length := problem.length(p)) is None else [*own, length])

    def _review(self) -> Floats:
        """Act on a step's totals, and return γ."""
        totals, stop = self._totals, self._stop
        if totals.length is not None:
            self._flat(totals.length, totals.along)
        each = stop.goal**2 / (4 * len(self._scale))
        self._active &= totals.residual > np.maximum(self._floor, each)
        self._problem.check(totals, self._active)
        # A direction this small beside r is rounding error, and following it does harm.
        self._active &= totals.z > _NOISE**2 * totals.r
        return totals.gamma

    def _flat(self, length: Floats, curvature: Floats) -> None:
        self._flatness = max(self._flatness, float(self.ratio(length, curvature).max()))
        self._stop.amplified(self._problem.amplification(self._flatness))

    def _moved(self, distance: Floats) -> None:
        reach = float(self.ratio(distance, self._first_r).max())
        self._stop.distorted(self._problem.distortion(self._flatness, reach))

    def _unit(self, square: Floats) -> Floats:
        return power_of_two(np.maximum(np.sqrt(square), 2.0**-50 * self._scale)) * _FINER


def singular(method: str) -> Unsuitable:
    return Unsuitable(
        f"the matrix is singular, or too near it for {method}",
        "Check for equations that repeat or contradict each other, or very unlike scales.",
    )


def over(top: Floats, bottom: Floats, where: Flags) -> Floats:
    """0 in the other columns."""
    ratio: Floats = np.divide(top, bottom, out=np.zeros_like(top), where=where & (bottom != 0))
    return ratio


def dots(a: Floats, b: Floats) -> Floats:
    products: Floats = (a * b).sum(axis=0)
    return products


def squares(a: Floats) -> Floats:
    return dots(a, a)
