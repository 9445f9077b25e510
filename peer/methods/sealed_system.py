"""Solving a square system whose matrix is a secret too: scale it, and choose an iteration.

A dominant diagonal takes Jacobi, and a definite matrix conjugate gradients. Any other takes those
on its normal equations. Rows and columns are scaled by powers of two, which loses no digit.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from peer.arrays import Floats
from peer.crypto.streams import uniform
from peer.errors import MethodError
from peer.methods.column_tests import rough_sizes
from peer.methods.node import Node
from peer.methods.sealed_cg import NotDefinite, Product, Spectrum, sealed_cg
from peer.methods.sealed_jacobi import FINEST, Contraction, sealed_jacobi
from peer.methods.start import LARGEST, SMALLEST
from peer.methods.symmetry import is_symmetric
from peer.methods.system import Block
from peer.net.settings import Settings
from peer.sealed.array import Sealed
from peer.sealed.sparse import Precision, SparseMatrix, Unknowns

# Jacobi's rates, each with twice the rounds of the one before. Past these, cg is quicker.
_RATES = 2.0 ** (-1 / np.array([1, 2, 4, 8, 16]))
# The least eigenvalues of a matrix with a diagonal of about 1, and of its normal equations.
_LEAST, _LEAST_SQUARED = 2.0**-36, 2.0**-52
# Beyond this spread of scales, the shares of cg would be too wide.
_MOST_GAIN = 2.0**96
_ROUGH = 16  # the factor to which `rough_sizes` are known


class Solved(NamedTuple):
    x: Floats
    iteration: str
    rounds: int


async def solve_sealed(
    node: Node, block: Block, settings: Settings, *, only_definite: bool = False
) -> Solved:
    """This peer's rows of x, in steps of the tolerance times the least that x's size can be.

    Raise NotDefinite if it is singular, or is not definite and must be.
    """
    committee, diagonal = node.committee, block.diagonal
    # The bootstrap names a peer that has another number of columns.
    await node.global_sum(np.zeros(block.rhs.shape[1]))
    weaker = (block.sums[:, None] / (1 + _RATES) > np.abs(diagonal[:, None])).any(axis=0)
    flags = np.r_[weaker, (diagonal <= 0).any(), (diagonal >= 0).any(), block.rhs.any(axis=0)]
    unknowns, nowhere, sizes = await node.lanes.together(
        Unknowns.of(committee, block.unknowns),
        committee.total_is_zero(flags),
        rough_sizes(committee, np.abs(block.by_sum()[1]).max(axis=0)),
    )
    if sizes.min() < SMALLEST:
        raise MethodError(
            f"a column of the input is below {SMALLEST:g} in size, where it would lose its digits. "
            "Rescale it."
        )
    dominant, one_sign, zero = np.split(nowhere, [len(_RATES), len(_RATES) + 2])
    system = _System(node, block, unknowns, sizes / _ROUGH * ~zero, settings)
    node.progress.report(0, None)
    if dominant.any():
        return await system.by_jacobi(float(_RATES[dominant.argmax()]))
    if one_sign.any() and await is_symmetric(committee, block.unknowns, block.entries):
        try:
            return await system.by_cg()
        except NotDefinite as failure:
            if only_definite:
                raise
            return await system.by_normal_equations(failure.round)
    return await system.by_normal_equations(0)


@dataclass(frozen=True)
class _System:
    node: Node
    block: Block
    unknowns: Unknowns
    least: Floats  # that the largest entry of each column of x can be. 0 if that of b is all 0
    settings: Settings

    @property
    def tol(self) -> float:
        return max(self.settings.tol, FINEST)

    async def by_jacobi(self, rate: float) -> Solved:
        entries, b = self.block.by_diagonal("Jacobi")
        contraction, unit = Contraction(rate, self.tol / (4 * _ROUGH)), 2 * _ROUGH * self.least
        if problem := contraction.objection(self.settings.max_rounds):
            raise MethodError(f"{problem}.")
        precision = contraction.precision(len(self.unknowns))
        # The diagonal stays, as zeros, so that the count of entries is that of any iteration.
        off = entries.unknown != self.block.unknowns[entries.row]
        matrix = await self._matrix(-entries.weight * off, precision)
        start = await self._sides(b, unit, precision)
        x = await sealed_jacobi(self.node, matrix, start, contraction.rounds)
        return Solved(await self._opened(x, unit), "jacobi", contraction.rounds)

    async def by_cg(self) -> Solved:
        """Solve (SAS)y = Sb, where S brings the diagonal near 1, and return Sy."""
        block, size = self.block, len(self.unknowns)
        s = np.ldexp(1.0, -(np.frexp(block.diagonal)[1] // 2))
        signed = s * np.sign(block.diagonal)
        with np.errstate(over="ignore"):
            sb = signed[:, None] * block.rhs
            own = np.r_[s.max(), 1 / s.min(), (s * block.sums).max(), np.abs(sb).max(axis=0)]
        # A column that underflows must not pass for a zero one.
        own[3:] += np.finfo(float).tiny * block.rhs.any(axis=0)
        sizes = await rough_sizes(self.node.committee, np.minimum(own, LARGEST))
        (most, inverse, longest), sides = np.split(sizes, [3])
        if sizes.min() < SMALLEST or sizes.max() >= LARGEST or longest > _MOST_GAIN / most:
            raise NotDefinite(0)
        gain = longest * most
        error = self.tol / (2 * _ROUGH**2 * gain)
        spectrum = Spectrum(size, _LEAST, gain * math.sqrt(size), error)
        precision = spectrum.precision
        scales = await self.unknowns.sealed(s[:, None] / most, 1 / (most * inverse))
        # The vector is scaled down before it is rounded, and the weights are as much larger.
        finer = Precision(precision.bound, precision.step / gain, precision.weight_step)
        matrix = await self._matrix(
            block.entries.weight * (signed * most)[block.entries.row], finer
        )

        async def times(p: Sealed) -> Sealed:
            return await matrix.times(await (p * scales))

        y, rounds = await self._cg(times, await self._sides(sb, sides, precision), spectrum, 0)
        return Solved(await self._opened(await (y * scales), most * sides), "cg", rounds)

    async def by_normal_equations(self, done: int) -> Solved:
        size, unit = len(self.unknowns), _ROUGH * self.least
        spectrum = Spectrum(size, _LEAST_SQUARED, size, self.tol / (2 * _ROUGH))
        s = np.ldexp(1.0, -np.frexp(self.block.sums)[1])
        entries, precision = self.block.entries, spectrum.precision
        matrix = await self._matrix(entries.weight * s[entries.row], precision)
        b = await self._sides(self.block.rhs * s[:, None], unit, precision)

        async def times(p: Sealed) -> Sealed:
            return await matrix.transposed_times(await matrix.times(p))

        sides = (await matrix.transposed_times(b)).assuming(size)
        x, rounds = await self._cg(times, sides, spectrum, done)
        return Solved(await self._opened(x, unit), "cgls", rounds)

    async def _cg(
        self, times: Product, b: Sealed, spectrum: Spectrum, done: int
    ) -> tuple[Sealed, int]:
        own, precision = uniform((len(self.block.rhs), 1)), spectrum.precision
        probed = b.joined(await self.unknowns.sealed(own, precision.step, precision.room), axis=1)
        rounds = range(done + 1, self.settings.max_rounds + 1)
        return await sealed_cg(self.node, times, probed, spectrum, rounds)

    async def _matrix(self, weights: Floats, precision: Precision) -> SparseMatrix:
        ends = self.block.unknowns[self.block.entries.row], self.block.entries.unknown
        return await SparseMatrix.of(self.unknowns, ends, weights, precision)

    async def _sides(self, b: Floats, unit: Floats, precision: Precision) -> Sealed:
        scaled = b / np.where(unit > 0, unit, 1)
        return await self.unknowns.sealed(scaled, precision.step, precision.room)

    async def _opened(self, x: Sealed, unit: Floats) -> Floats:
        """Of x times `unit`."""
        step = self.tol * self.least
        steps = np.divide(unit, step, out=np.zeros(len(step)), where=step > 0)
        return await self.unknowns.opened(x * steps) * step + 0.0
