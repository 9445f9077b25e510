"""Conjugate gradients. Each column of b is a problem of its own."""

import numpy as np

from peer.arrays import Flags, Floats
from peer.methods.block_factors import Inverse
from peer.methods.cg_steps import LinearProblem, Product, Steps, Totals, dots, squares
from peer.methods.node import Node
from peer.methods.resume import first_x
from peer.methods.start import Start
from peer.methods.stopping import StopRule, Unsuitable


async def conjugate_gradients(
    node: Node,
    problem: LinearProblem,
    b: Floats,
    unknowns: int,
    stop: StopRule,
    stepping: type[Steps] = Steps,
) -> Floats:
    """Restart from the true residual until it is small: that sheds the mask's rounding."""
    start = problem.start
    x = await first_x(node, start, stop, unknowns)
    while True:
        r = b - await problem.times(x, start.scale)
        z = await problem.direction(r, start.scale)
        steps = stepping(node, problem, stop)
        if stop.restart(await steps.begin(r, z)):
            return x
        x = await _descend(steps, x, r, z)


async def _descend(steps: Steps, x: Floats, r: Floats, z: Floats) -> Floats:
    """Throughout, r = b − Ax, w = Az and q = Ap. M is any preconditioner."""
    p, q, gamma = np.zeros_like(x), np.zeros_like(r), np.full(x.shape[1], np.inf)
    while True:
        previous = gamma
        w, gamma = await steps.measure(r, z, p, q)  # γ = ⟨z, Mz⟩
        beta = steps.ratio(gamma, previous)
        p, q = z + beta * p, w + beta * q
        alpha = steps.ratio(gamma, await steps.curvature(p, q, beta))  # α = γ / ⟨p, Ap⟩
        if steps.exhausted:
            return x
        x, r = x + alpha * p, r - alpha * q
        if steps.finished(x, alpha, beta):
            return x
        z = await steps.direction(r)


class Definite(LinearProblem):
    """A symmetric definite A, given as D⁻¹A, D⁻¹b and |D|, with M⁻¹ for those rows."""

    def __init__(self, times: Product, start: Start, diagonal: Floats, inverse: Inverse) -> None:
        super().__init__(times, start)
        self._diagonal, self._inverse = diagonal[:, None], inverse

    async def direction(self, r: Floats, scale: Floats) -> Floats:
        return self._inverse(r)

    def size(self, r: Floats, z: Floats) -> Floats:
        return self.energy(z, r, r)

    def length(self, p: Floats) -> Floats:
        return self.energy(p, p, p)

    def distortion(self, flatness: float, reach: float) -> float:
        """Flatness is that of A scaled to a unit diagonal, so the rest is the scaling's doing."""
        return reach / flatness

    def energy(self, u: Floats, of_u: Floats, of_v: Floats) -> Floats:
        return dots(self._diagonal * (u / self.start.scale), of_v / self.start.scale)

    def residual(self, r: Floats, z: Floats) -> Floats:
        return squares(r / self.start.norm)

    def check(self, totals: Totals, active: Flags) -> None:
        if (totals.delta[active] <= 0).any():
            raise Unsuitable("the matrix is not definite, as cg needs", "Try --method auto.")
