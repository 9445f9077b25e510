"""Restarted GMRES, preconditioned from the right. Each column of b is a problem of its own."""

import math
from dataclasses import dataclass

import numpy as np

from peer.arrays import Floats
from peer.methods.arnoldi import Arnoldi
from peer.methods.block_factors import Inverse
from peer.methods.cg_steps import RESTART_AFTER, Product, singular, squares
from peer.methods.node import Node
from peer.methods.resume import first_x, keep
from peer.methods.start import MASK_FACTOR, Start
from peer.methods.stopping import StopRule

# A step's work and its barrier grow with the basis, so even a small system restarts.
LONGEST_BASIS, _SHORTEST_BASIS = 300, 3
# The most numbers in all peers' bases together, and the most vectors over all columns, each of
# which puts two numbers into every barrier.
MOST_NUMBERS, _MOST_VECTORS = 2**26, 2**14
# A step this long, beside a mask, has run along a null vector.
_FARTHEST = 2.0**24
# The unit of a basis vector's sums, beside the scale. It leaves room for the largest M⁻¹.
_FINER = 2.0**-8


@dataclass(frozen=True)
class Preconditioned:
    """A system as GMRES sees it: B = WAM⁻¹W⁻¹, where ‖Wr‖ is what the stop rule judges."""

    times: Product
    inverse: Inverse  # M⁻¹
    weights: Floats  # W
    start: Start
    basis: int  # the most steps between restarts

    def step(self, v: Floats) -> Floats:
        """The change in x that changes the weighted residual by Bv."""
        return self.inverse(v / self.weights)

    async def apply(self, v: Floats) -> Floats:
        return self.weights * await self.times(self.step(v), self.start.scale * _FINER)


def longest_basis(size: int, columns: int) -> int:
    """It rests only on what is public, so all peers restart together."""
    room = min(MOST_NUMBERS // size, _MOST_VECTORS) // columns
    return max(_SHORTEST_BASIS, min(room, LONGEST_BASIS))


async def gmres(node: Node, system: Preconditioned, b: Floats, stop: StopRule) -> Floats:
    """Restart from the true residual until it is small: that sheds the mask's rounding."""
    x = await first_x(node, system.start, stop, len(b))
    cut_short = False
    while True:
        r = system.weights * (b - await system.times(x, system.start.scale))
        norms = await _measure(node, system, r, stop)
        if stop.cycle(math.sqrt(squares(norms)), cut_short=cut_short):
            return x
        x, cut_short = await _cycle(node, system, x, r, norms, stop)


async def _cycle(
    node: Node, system: Preconditioned, x: Floats, r: Floats, norms: Floats, stop: StopRule
) -> tuple[Floats, bool]:
    """Move x by M⁻¹W⁻¹Vy, where BV = V₊H and y minimises ‖ ‖r‖e₁ − Hy ‖.

    Also say whether the basis was full before the residual had fallen as far as it can.
    """
    goals = np.maximum(RESTART_AFTER * norms, stop.goal / (2 * math.sqrt(len(norms))))
    basis = Arnoldi(node, r, norms, goals, system.basis)
    for _ in range(system.basis):
        await basis.extend(await system.apply(basis.newest))
        keep(node, stop, lambda: x + system.step(basis.best()))
        if stop.step(basis.residual) or basis.exhausted:
            break
    await basis.close()
    step = system.step(basis.best())
    keep(node, stop, x + step)
    await _judge(node, system, basis, step, stop)
    return x + step, not basis.exhausted


async def _measure(node: Node, system: Preconditioned, r: Floats, stop: StopRule) -> Floats:
    """The norm of each column of r. Where a block is ill-conditioned, only M⁻¹ shows that."""
    own = np.array([squares(r), squares(system.step(r) / system.start.least)])
    totals = np.sqrt(await node.global_sum(own))
    norms: Floats = totals[0]
    _reached(stop, totals[1] / np.where(norms > 0, norms, 1))
    return norms


async def _judge(
    node: Node, system: Preconditioned, basis: Arnoldi, step: Floats, stop: StopRule
) -> None:
    """See how far a residual can move x, as the Frobenius norm of A⁻¹ on the space searched."""
    start = system.start
    reach = sum(squares(system.step(v) / start.least) for v in basis.preimages())
    own = [reach, squares(step / np.maximum(start.mask, MASK_FACTOR * start.scale))]
    reach, length = np.sqrt(await node.global_sum(np.array(own)))
    _reached(stop, reach)
    # The residual can still become small there, and two wrong answers can agree by chance.
    if stop.hopeless or (length > _FARTHEST).any():
        raise singular(stop.method)


def _reached(stop: StopRule, reach: Floats) -> None:
    """GMRES cannot tell a flat matrix from a badly scaled one."""
    stop.amplified(reach.max())
    stop.distorted(reach.max())
