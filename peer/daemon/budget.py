"""An operator's budget for differential privacy. The record is its ledger."""

from fractions import Fraction

from peer.daemon.policy import TablePolicy
from peer.daemon.vetting import refusal
from peer.errors import RefusedError
from peer.store.record import Record
from peer.text import Say, silent

# Noise takes the place of the guards, so there must be some.
_MOST_WITHOUT_BUDGET = 2.0


def spent(record: Record, say: Say) -> Fraction:
    """Every start counts, since each draws new noise. Decimals add up exactly."""
    return sum((Fraction(str(epsilon)) for epsilon in record.epsilons(say)), Fraction())


def check_budget(
    epsilon: float | None, policy: TablePolicy, record: Record
) -> tuple[bool, list[str]]:
    """Whether the budget covers a question, and what an operator who is asked should know."""
    if epsilon is None:
        if policy.require_epsilon:
            raise refusal("it has require_epsilon = true, and answers only describe --epsilon")
        return False, []
    if policy.epsilon_budget is None:
        if epsilon > _MOST_WITHOUT_BUDGET:
            raise refusal(f"an --epsilon above {_MOST_WITHOUT_BUDGET:g} needs an epsilon_budget")
        before = float(spent(record, silent))
        return False, [f"noise takes the guards' place, and ε = {before:g} was spent before."]
    left = Fraction(str(policy.epsilon_budget)) - spent(record, _stop)
    if Fraction(str(epsilon)) <= left:
        return True, []
    over = (
        f"--epsilon {epsilon:g} is over its budget: {float(max(left, Fraction())):g} is "
        f"left of its epsilon_budget of {policy.epsilon_budget:g}"
    )
    if policy.approval is not True:
        raise refusal(over)
    return False, [f"{over}."]


def _stop(warning: str) -> None:
    raise RefusedError(
        f"{warning.removeprefix('warning: ')}, so the ε spent is not known. Restore that line, or "
        "remove it and lower epsilon_budget by what it may have spent.",
        public="its record is damaged, so the ε spent is not known. Its own log says where.",
    )
