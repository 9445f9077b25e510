"""The steps of cg with half the waiting: each product is taken while the barrier is under way.

After Ghysels and Vanroose. The next z is z − αM⁻¹q, so the next w = Az is w − αt, where t = AM⁻¹q.
And as q is w + βq, t is AM⁻¹w + βt: the one product that is needed uses neither α nor β.

Such a w keeps the rounding errors of the larger ones before it. So it is replaced by a true
product at intervals, and whenever the barrier shows that it has shrunk too far to trust.
"""

import numpy as np

from peer.arrays import Floats
from peer.methods.cg_steps import Steps, Totals

# Plain steps come first. They are enough for an easy system, and show up a wildly indefinite one
# before a product that is taken ahead could overflow.
PLAIN_STEPS = 12
_LONGEST_RUN = 50
# How far ⟨z, w⟩ may fall within a run before the next w is a true one, and before this one is.
_WORN, _SPOILT = 1e-6, 1e-12


class PipelinedSteps(Steps):
    _steps = _run = 0
    _w: Floats  # of the latest step
    _ahead: Floats | None = None  # AM⁻¹w
    _t: Floats | None = None
    _alpha: Floats
    _peak: Floats  # of ⟨z, w⟩, since w was last a true product

    async def measure(self, r: Floats, z: Floats, p: Floats, q: Floats) -> tuple[Floats, Floats]:
        self._steps += 1
        if self._steps <= PLAIN_STEPS or self._stop.ill_conditioned:
            self._w, gamma = await super().measure(r, z, p, q)
            self._ahead = None
            return self._w, gamma
        if self._t is not None and self._run < _LONGEST_RUN and not self._fallen(_WORN):
            await self._overlap(r, z, self._w - self._alpha * self._t, p, q)
            if not self._fallen(_SPOILT):
                return self._w, self._review()
            self._stop.count_product()
        w = await self._times(z)
        self._stop.count_product()
        if self._t is None:
            self._t = self.ratio(1 + 0 * self._alpha, self._alpha) * (self._w - w)
        self._run, self._peak = 0, np.zeros_like(self._alpha)
        await self._overlap(r, z, w, p, q)
        return w, self._review()

    def finished(self, x: Floats, alpha: Floats, beta: Floats) -> bool:
        self._alpha = alpha
        if self._ahead is not None and self._t is not None:
            self._t = self._ahead + beta * self._t
        return super().finished(x, alpha, beta)

    async def _overlap(self, r: Floats, z: Floats, w: Floats, p: Floats, q: Floats) -> None:
        own = self._terms(r, z, w, p, q)
        barrier = self._node.poll(own.ravel())
        self._w, self._ahead = w, await self._times(await self.direction(w * self._active))
        self._totals = Totals(*(await self._node.total_of(barrier)).reshape(own.shape))
        self._run, self._peak = self._run + 1, np.maximum(self._peak, self._totals.delta)

    def _fallen(self, factor: float) -> bool:
        return bool((self._totals.delta <= factor * self._peak)[self._active].any())
