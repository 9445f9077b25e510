"""An operator's budget for differential privacy. The record is its ledger."""

from fractions import Fraction

from peer.daemon.policy import TablePolicy
from peer.daemon.vetting import refusal
from peer.errors import RefusedError
from peer.store.record import Record
from peer.text import Say

# Noise takes the place of the guards, so there must be some.
_MOST_WITHOUT_BUDGET = 2.0


def spent(record: Record, say: Say) -> Fraction:
    """Every start counts, since each draws new noise. Decimals add up exactly."""
    return sum((Fraction(str(its)) for its in record.epsilons(say)), Fraction())


def check_budget(epsilon: float | None, policy: TablePolicy, record: Record) -> None:
    if epsilon is None:
        if policy.require_epsilon:
            raise refusal("it has require_epsilon = true, and answers only describe --epsilon")
    elif policy.epsilon_budget is None:
        if epsilon > _MOST_WITHOUT_BUDGET:
            raise refusal(f"an --epsilon above {_MOST_WITHOUT_BUDGET:g} needs an epsilon_budget")
    else:
        left = Fraction(str(policy.epsilon_budget)) - spent(record, _stop)
        if Fraction(str(epsilon)) > left:
            raise refusal(
                f"--epsilon {epsilon:g} is over its budget: {float(max(left, Fraction())):g} is "
                f"left of its epsilon_budget of {policy.epsilon_budget:g}"
            )


def _stop(warning: str) -> None:
    raise RefusedError(
        f"{warning.removeprefix('warning: ')}, so the ε spent is not known. Restore that line, or "
        "remove it and lower epsilon_budget by what it may have spent.",
        public="its record is damaged, so the ε spent is not known. Its own log says where.",
    )
