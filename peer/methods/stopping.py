"""When to stop. Every peer feeds the rule the same residuals, so all stop together."""

import math

from peer.errors import MethodError
from peer.net.settings import Settings

# A residual that has stopped falling is put down to rounding only below this.
_ROUNDING_LEVEL = 1e-9
# A convergent iteration can grow at first, so growth is measured from the peak of these rounds.
_OPENING_ROUNDS = 10
_DIVERGENT_GROWTH = 1e4


class StopRule:
    def __init__(self, method: str, settings: Settings) -> None:
        self._method = method
        self._settings = settings
        self._first = self._opening_peak = 0.0
        self._best, self._best_round = math.inf, 0
        self.rounds = 0
        self.residual = math.inf
        self.converged = False

    def __call__(self, residual: float) -> bool:
        """Take one round's relative residual. Raise MethodError if there is no hope."""
        self.rounds += 1
        self.residual = residual
        self._first = self._first or residual
        if self.rounds <= _OPENING_ROUNDS:
            self._opening_peak = max(self._opening_peak, residual)
        if residual < 0.99 * self._best:
            self._best, self._best_round = residual, self.rounds
        stalled = self.rounds - self._best_round > max(20, self.rounds // 10)
        self.converged = residual <= self._settings.tol or (stalled and residual <= _ROUNDING_LEVEL)

        if self._settings.rounds is not None:
            return self.rounds == self._settings.rounds
        if self.converged:
            return True
        if residual > _DIVERGENT_GROWTH * self._opening_peak:
            raise self.divergence()
        if self.rounds == self._settings.max_rounds:
            advice = (
                "It has stopped falling: try --omega below 1, and check that A is not singular."
                if stalled
                else "Raise --max-rounds, or loosen --tol."
            )
            raise MethodError(
                f"{self._method} has not converged in {self.rounds} rounds: the residual is "
                f"{residual:.1e}, and the tolerance {self._settings.tol:g}. {advice}"
            )
        return False

    @property
    def growing(self) -> bool:
        return self.rounds > 1 and self.residual > max(self._first, 1000 * self._best)

    def divergence(self) -> MethodError:
        return MethodError(
            f"{self._method} diverges: the residual grew {self.residual / self._best:.0e}-fold by "
            f"round {self.rounds}. Try damping it, for example with --omega 0.5."
        )
