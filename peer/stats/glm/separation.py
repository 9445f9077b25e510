"""Separation: a direction in which going on for ever helps some rows' fit, and harms none."""

from collections.abc import Awaitable, Callable, Sequence
from itertools import compress

import numpy as np

from peer.arrays import Flags, Floats
from peer.errors import MethodError
from peer.methods.sealed_solve import Dependent
from peer.stats.glm.likelihoods import Likelihood
from peer.stats.models.design import are_large
from peer.stats.models.formulas import Term

_HELP, _HARM = 0.1, 1e-7


class Separated(Exception):
    """All peers raise this together."""

    def __init__(self, columns: Flags) -> None:
        self.columns = columns


def separation_flags(best: Floats, x: Floats, step: Floats, beta: Floats) -> list[bool]:
    """For each direction, whether it helps some row here, and whether it harms some."""
    return [flag for way in _directions(step, beta) for flag in _helps_and_harms(best, x, way)]


def separating(flags: Sequence[bool], step: Floats, beta: Floats) -> Floats | None:
    """From the flags of all the sites."""
    helps, harms = np.reshape(flags, (-1, 2)).T
    return next(compress(_directions(step, beta), helps & ~harms), None)


async def fewest_terms(
    model: Likelihood, found: Separated, fit: Callable[[Likelihood], Awaitable[object]]
) -> Flags:
    """The columns to blame. Beside a term that separates, the others' coefficients grow too.

    So it is fitted again without half of the terms, then a quarter, and so on.
    """
    terms, guilty = [column.term for column in model.design.columns], found.columns

    async def still_separated(kept: Sequence[Term]) -> Flags | None:
        columns = np.array([not term or term in kept for term in terms])
        try:
            await fit(model.plain(model.design.only(columns)))
        except Separated as again:
            columns[columns] = again.columns
            return columns
        except (Dependent, MethodError):
            pass
        return None

    suspects = [*dict.fromkeys(compress(terms, guilty))]
    run, at = len(suspects) // 2, 0
    while run and suspects[1:]:
        rest = suspects[:at] + suspects[at + run :]
        if rest and (fewer := await still_separated(rest)) is not None:
            guilty, suspects = fewer, rest
        else:
            at += run
        if at >= len(suspects):
            run, at = run // 2, 0
    return guilty


def _directions(step: Floats, beta: Floats) -> list[Floats]:
    """Where only some rows are separated, the step has small parts that are yet to die away."""
    return [step * are_large(step), step, beta]


def _helps_and_harms(best: Floats, x: Floats, direction: Floats) -> tuple[bool, bool]:
    """Beside a far outlier every other row hardly moves, so a harm is judged by its own terms."""
    change = x @ direction
    gains = np.where(best, best * change, -np.abs(change))
    harms = (gains < -_HARM).any() or (gains < -_HARM * (np.abs(x) @ np.abs(direction))).any()
    return bool((gains > _HELP).any()), bool(harms)
