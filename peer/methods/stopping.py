"""When to stop. Every peer feeds the rule the same residuals, so all stop together."""

import math
from collections.abc import Callable

import numpy as np

from peer.arrays import Floats
from peer.errors import MethodError
from peer.methods.node import Node
from peer.methods.start import Start
from peer.net.settings import Settings

# A residual that has stopped falling is put down to rounding only below this.
ROUNDING_LEVEL = 1e-9
# A convergent iteration can grow at first, so growth is measured from the peak of these rounds.
_OPENING_ROUNDS = 10
_DIVERGENT_GROWTH = 1e4
# Past this, the tolerance is tightened and the answer is checked by a second run.
_TOLERATED_AMPLIFICATION = 1e6
# The same two limits for distortion. They are lower, as its worst case is also the usual one.
_TOLERATED_DISTORTION, _UNCHECKED_DISTORTION = 1e3, 1e5
# An x this many times larger than b and those factors account for is checked too.
_UNEXPLAINED = 4.0
_ROUNDING = 1e-16
# A stationary method's mean pace is taken once its residual has fallen this far.
_MEASURED_FALL = 1e-3
# A stall counts as the noise floor only within this factor of the noise in one round.
_NOISE_MARGIN = 10.0
# On trial, a method is judged every so many rounds, and dropped if it would need too many more.
_TRIAL_ROUNDS, TRIAL_BUDGET = 40, 3000
# Restarts that are forced by a full basis are judged only this many rounds apart.
CYCLE_ROUNDS = 300

# After this many rounds without a rise, and below this residual, no overflow is to be expected.
_STEADY_ROUNDS, _STEADY_RESIDUAL = 4, 2.0**20
# The most rounds in a row with no barrier, in which a change of pace would go unseen.
MOST_UNCHECKED = 7


class Unsuitable(MethodError):
    """This method cannot solve the problem, though another might. All peers raise it together."""

    def __init__(self, finding: str, advice: str) -> None:
        super().__init__(f"{finding}. {advice}")
        self.finding = finding


class StopRule:
    """For one run of one method. `rounds` carries on from any earlier run in the job."""

    def __init__(self, node: Node, method: str, settings: Settings, rounds: int = 0) -> None:
        self._node = node
        self._settings = settings
        self._first_round = self._origin = rounds  # they differ once an epoch is interrupted
        self._opening_peak = 0.0
        self._best, self._best_round = math.inf, rounds
        self._best_guess, self._best_guess_round = math.inf, rounds
        self._checked, self._checked_round = math.inf, rounds
        self._falls = self._unchecked = 0
        self._pace = 0.0  # the fall in the residual's logarithm, in each of the latest rounds
        self._inflation = 1.0  # how much the norm that residuals are relative to may overstate x
        self._first_error = math.inf  # the size of x⁰ − x, in the residuals' unit
        self.method = method
        self.tol = settings.tol
        # Beside survivors' x, one that returned to zero would show as a sender dropped.
        self.resumes = settings.rounds is None and (settings.masked_start or not settings.private)
        self.max_staleness = settings.max_staleness
        self.noise = 0.0  # the residual that a noisy scheme adds to each round
        # By round, the noise that the peers add on purpose. A residual below it is only luck.
        self.fading: Callable[[int], float] | None = None
        self.on_trial = False
        self.amplification = 1.0  # from residual to error, as far as the method has seen
        self.distortion = 1.0  # the part of that which may be due to unknowns of unlike scales
        # How far two runs may differ, relative to the answer's size, and still count as one.
        self.accuracy = min(max(1e3 * settings.tol, 1e-9), 0.1)
        # The same where the condition number takes digits that no scaling would bring back.
        self.allowance = min(max(1e7 * settings.tol, 1e-5), 0.1)
        self.rounds = rounds
        self.residual = math.inf
        self.converged = False
        self.at_noise_floor = False
        self.levelling = False  # a true residual near the floor has failed to fall

    def allow_for_scaling(self, start: Start) -> None:
        """For residuals of rows over their diagonal, which can dwarf x and so prove little.

        There are two signs of it: ‖D⁻¹b‖ is far above the least that x can be, or a residual is
        far above the error of the start.
        """
        if self._settings.rounds is None:
            self._inflation = float((start.norm / start.least).max())
            self._first_error = math.hypot(*np.maximum(start.mask / start.norm, 1))
            self.distorted(1)

    def __call__(self, residual: float) -> bool:
        """Take the relative residual of one round of a stationary method."""
        if self.fading:
            residual = max(residual, self.fading(self.rounds + 1 - self._first_round))
        self._falls = self._falls + 1 if residual <= max(self.residual, ROUNDING_LEVEL) else 0
        if residual > 0 and self.residual > 0:
            self._pace = (math.log(self.residual) - math.log(residual)) / (1 + self._unchecked)
        self._record(residual)
        if 0 < residual < _MEASURED_FALL * self._opening_peak:
            # The steps still to come add up to the residual over the pace.
            fall = math.log(self._opening_peak / residual)
            self.distorted((self.rounds - self._first_round) / fall)
        self.levelling |= self._best_round < self.rounds and residual <= self._floor
        if self.noise:
            self.at_noise_floor = self.stalled and residual <= _NOISE_MARGIN * self.noise
        else:
            self.converged = residual <= self.goal or (self.stalled and residual <= ROUNDING_LEVEL)
        if self._settings.rounds is None and (self.converged or self.at_noise_floor):
            return True
        if self.on_trial and (self.rounds - self._first_round) % _TRIAL_ROUNDS == 0:
            self._judge_pace()
        return self._limit()

    def skip(self) -> int:
        """Count some rounds as done, and return how many: those whose verdict can be foreseen."""
        done = self.rounds - self._first_round
        self._unchecked = 0
        # A random start shows a divergence at once. From zero it can show late, and overflow
        # unchecked, which would end the job before another method was tried.
        risky = self.on_trial and not self._settings.masked_start
        if self.steady and done >= _OPENING_ROUNDS and not self.noise and not risky:
            left = (self._settings.rounds or self._settings.max_rounds) - self.rounds
            most = min(MOST_UNCHECKED, left - 1, _TRIAL_ROUNDS - 1 - done % _TRIAL_ROUNDS)
            if self._settings.rounds is None:
                # At most half the way to the tolerance, and none near a stall.
                way = math.log(self.residual / self.goal) if self.residual > ROUNDING_LEVEL else 0
                most = min(most, int(way / 2 / self._pace)) if self._pace > 0 else 0
            self._unchecked = most
        self.rounds += self._unchecked
        return self._unchecked

    def carry_on(self, rounds: int, amplification: float, distortion: float) -> None:
        """Take over from an earlier epoch, before the first round."""
        self.rounds = self._first_round = self._best_round = max(rounds, self.rounds)
        self.amplification, self.distortion = amplification, distortion

    def worth_checking(self, estimate: float) -> bool:
        """Take a residual from stale values, and say whether to measure the true one.

        It can be near 0 while values are on their way, so it counts towards no other verdict.
        """
        self._count(estimate)
        self._best_round = self.rounds
        if estimate < 0.99 * self._best_guess:
            self._best_guess, self._best_guess_round = estimate, self.rounds
        flat = self.rounds - self._best_guess_round > self._patience
        if estimate <= self.goal or (flat and estimate <= self._floor):
            self._best_guess = math.inf
            return True
        return self._limit()

    def step(self, estimate: float) -> bool:
        """Take a residual from a recurrence, which never proves convergence."""
        self._record(estimate)
        return self._limit()

    def restart(self, residual: float) -> bool:
        """Take a freshly computed residual, between runs of steps."""
        stuck = residual > self._checked / 2
        self.residual = self._checked = self._best = residual
        self._best_round = self._checked_round = self.rounds
        if self._settings.rounds is not None:
            self.converged = residual <= self.tol
            return self.rounds == self._settings.rounds or self.converged or stuck
        near_enough = residual <= max(self.tol, ROUNDING_LEVEL)
        self.converged = residual <= self.goal or (stuck and near_enough)
        if stuck and not self.converged:
            raise Unsuitable(
                f"{self.method} stalls at a residual of {residual:.1e}",
                "The matrix may be singular, or too near it for this method.",
            )
        return self.converged

    def cycle(self, residual: float, *, cut_short: bool) -> bool:
        """As `restart`, where the residual's product is a round, and runs may be `cut_short`."""
        self.count_product()
        if self._settings.rounds is None:
            self._node.progress.report(self.rounds, residual)
        self._opening_peak = self._opening_peak or residual
        earlier, since = self._checked, self.rounds - self._checked_round
        early = since < CYCLE_ROUNDS or self._settings.rounds is not None
        if cut_short and early and residual > self.goal:
            self.residual, self.converged = residual, residual <= self.tol
            return self._limit()
        if self.restart(residual):
            return True
        if self.on_trial and cut_short:
            # Half of the rounds are kept for the next method.
            left = self._settings.max_rounds / 2 - self.rounds
            needed = since * math.log(residual / self.goal) / math.log(earlier / residual)
            if residual > ROUNDING_LEVEL and needed > max(left, TRIAL_BUDGET):
                raise Unsuitable(f"{self.method} is too slow", "Try --method cgls.")
        return self._limit()

    def count_product(self) -> None:
        """One that belongs to no step. `--rounds` counts only steps."""
        self.rounds += self._settings.rounds is None

    def amplified(self, factor: float) -> None:
        self.amplification = max(self.amplification, float(factor) * self._inflation)

    def distorted(self, factor: float) -> None:
        self.distortion = max(self.distortion, float(factor) * self._inflation)

    def doubts(self, x: Floats, start: Start) -> bool:
        """Whether the run stalled well short of its tolerance, or this peer's x is too large.

        What b cannot account for is left from the mask, however thinly a null vector spreads it.
        """
        explained = _UNEXPLAINED * max(self.amplification, self.distortion) * start.norm
        short = self.residual > max(self.tol, ROUNDING_LEVEL / 10)
        return short or bool((np.linalg.norm(x, axis=0) > explained).any())

    @property
    def goal(self) -> float:
        """The tolerance, tightened where a residual that small would still hide a large error."""
        return self.tol * min(
            1.0,
            _TOLERATED_AMPLIFICATION / self.amplification,
            _TOLERATED_DISTORTION / self.distortion,
        )

    @property
    def ill_conditioned(self) -> bool:
        return (
            self.amplification > _TOLERATED_AMPLIFICATION or self.distortion > _UNCHECKED_DISTORTION
        )

    @property
    def hopeless(self) -> bool:
        """Whether rounding alone may move the answer further than two runs may differ."""
        return self._settings.rounds is None and self.amplification * _ROUNDING > self.allowance

    @property
    def steady(self) -> bool:
        """Whether the round after this one is likely to be needed, and at the usual scale."""
        last = self.rounds + 1 >= (self._settings.rounds or self._settings.max_rounds)
        return self._falls >= _STEADY_ROUNDS and self.residual <= _STEADY_RESIDUAL and not last

    @property
    def stalled(self) -> bool:
        return self.rounds - self._best_round > self._patience

    @property
    def adrift(self) -> bool:
        """Whether a recurrence should be restarted. Above rounding, long plateaus are normal."""
        if self._best <= ROUNDING_LEVEL:
            return self.stalled
        return self.rounds - self._best_round > max(1000, self._best_round - self._origin)

    def divergence(self, how: str) -> Unsuitable:
        advice = "--mode sync" if self._settings.mode == "async" else "--method auto"
        return Unsuitable(f"{self.method} diverges: {how} by round {self.rounds}", f"Try {advice}.")

    @property
    def _patience(self) -> int:
        return max(20, (self.rounds - self._origin) // 10)

    @property
    def _floor(self) -> float:
        return _NOISE_MARGIN * self.noise or ROUNDING_LEVEL

    def _record(self, residual: float) -> None:
        self._count(residual)
        if residual < 0.99 * self._best:
            self._best, self._best_round = residual, self.rounds

    def _count(self, residual: float) -> None:
        self.rounds += 1
        self.residual = residual
        self.distorted(residual / self._first_error)
        if self.rounds - self._first_round <= _OPENING_ROUNDS:
            self._opening_peak = max(self._opening_peak, residual)
        self._node.progress.report(self.rounds, residual)

    def _limit(self) -> bool:
        if self._settings.rounds is not None:
            return self.rounds == self._settings.rounds
        if self.residual > _DIVERGENT_GROWTH * self._opening_peak:
            raise self.divergence(f"the residual grew {self.residual / self._best:.0e}-fold")
        if self.rounds >= self._settings.max_rounds:
            raise MethodError(
                f"{self.method} has not converged in {self.rounds} rounds: the residual is "
                f"{self.residual:.1e}, and the tolerance {self.tol:g}. Raise --max-rounds or try "
                "another --method, and check that the matrix is not singular."
            )
        return False

    def _judge_pace(self) -> None:
        earlier = self._checked if self._checked < math.inf else self._opening_peak
        self._checked = self.residual
        gained = math.log(earlier / self.residual) * TRIAL_BUDGET / _TRIAL_ROUNDS
        if self.residual > ROUNDING_LEVEL and gained < math.log(self.residual / self.tol):
            pace = "is too slow" if gained > 0 else "does not converge"
            raise Unsuitable(f"{self.method} {pace}", "Try --method cgls.")
