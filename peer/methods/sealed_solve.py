"""Solving Gx = h on secrets, by Newton–Schulz in Goldschmidt's form.

Each step multiplies both sides by α(2I − G), which takes an eigenvalue λ to αλ(2 − λ). Small ones
grow nearly fourfold until all are near 1, and then G → I and h → x. Stopping as soon as they are
would show the condition number. So there are just two lengths, and all that is opened of G is
whether the shorter was enough.
"""

import math
from collections.abc import Sequence
from itertools import accumulate, pairwise

import numpy as np

from peer.arrays import Flags
from peer.sealed.array import Sealed
from peer.sealed.spans import MODULAR, Room

RESOLUTION, _ALPHA_STEP = 2.0**-160, 2.0**-6
# Eigenvalues of RᵀR over its rows, for entries of R up to 1: the least that the short solve is
# for, and the least that tells columns apart. Rounding a dependence to doubles leaves under 2⁻¹⁰⁴.
_USUAL, _LEAST = 2.0**-24, 2.0**-90
# The last steps take an error of 2⁻¹³ to 2⁻¹⁰⁴.
_NEAR, _LAST_STEPS = 2.0**-13, [1.0] * 3
_CONVERGED, _BLUR = 2.0**-50, 2.0**-64
_SHARPENING_STEPS = 40


class Dependent(Exception):
    """G is singular, or too near it. All peers raise this together."""

    def __init__(self, columns: Flags) -> None:
        self.columns = columns


async def sealed_solve(gram: Sealed, sides: Sequence[Sealed], shrunk: float) -> list[Sealed]:
    """An x for each h in `sides`. All are `shrunk` by that factor, to eigenvalues from 0 to 1."""
    system, converged, growth = await _attempt(_system(gram, sides), _USUAL / shrunk)
    if not converged:
        first, *rest = alphas = scalings(_LEAST / shrunk * growth, _NEAR)
        system = await (await _steps(system * first, rest + _LAST_STEPS)).rounded()
        growth *= growth_of(alphas + _LAST_STEPS)
        # What is left of I − G projects onto the directions that did not converge.
        left = _left(system)
        if await system.committee.open_to_all(left.sum().noisy(_BLUR)) > _CONVERGED:
            raise Dependent(await _involved(left))
    return _solutions(system, sides, growth)


async def solve_if_near(gram: Sealed, sides: Sequence[Sealed], least: float) -> list[Sealed] | None:
    """The same for eigenvalues from `least` to just over 1. It opens whether they were."""
    system, converged, growth = await _attempt(_system(gram, sides), least)
    return _solutions(system, sides, growth) if converged else None


async def solve_roughly(
    gram: Sealed, sides: Sequence[Sealed], least: float, error: float
) -> list[Sealed]:
    """It opens nothing. Along eigenvalues below `least`, x falls short by more than `error`."""
    first, *rest = alphas = scalings(least, error)
    system = await _steps(_system(gram, sides) * first, rest)
    return _solutions(system, sides, growth_of(alphas))


async def _attempt(system: Sealed, least: float) -> tuple[Sealed, bool, float]:
    """Also return whether it converged, and how much an eigenvalue far below `least` grew."""
    # The test's rounding may be off by T steps.
    step = _NEAR / 2 ** (2 * system.committee.threshold).bit_length()
    first, *rest = alphas = scalings(least, step / 4 / len(system))
    system = await _steps(system * first, rest)
    converged, finished = await system.committee.lanes.together(
        _is_near(system, step), _steps(system, _LAST_STEPS)
    )
    return finished, converged, growth_of(alphas + _LAST_STEPS)


def scalings(least: float, error: float) -> list[float]:
    """Chebyshev's scalings: each centres the eigenvalues from `least` to 1 on 1."""
    alphas = []
    while True:
        alphas.append(min(2 / (1 + least) // _ALPHA_STEP * _ALPHA_STEP, 2 - _ALPHA_STEP))
        if 1 - (least := alphas[-1] * least) <= error:
            return alphas
        least *= 2 - least


def growth_of(alphas: list[float]) -> float:
    return math.prod(alphas) * 2.0 ** (len(alphas) - 1)


def _system(gram: Sealed, sides: Sequence[Sealed]) -> Sealed:
    """[G | h]. From here on, its bound is also one on the length of each column."""
    length = math.sqrt(len(gram)) * max(1, *(side.bound for side in sides))
    return gram.joined(*sides, axis=1).assuming(length)


async def _steps(system: Sealed, alphas: list[float]) -> Sealed:
    size = len(system)
    for alpha in alphas:
        room = Room(8 * size * system.bound, RESOLUTION**2 * _ALPHA_STEP)
        system = await system.rounded(RESOLUTION, room)
        factor = (-system[:, :size] + 2 * np.eye(size)).assuming(2) * alpha
        # No eigenvalue of the factor passes 2α.
        system = (await (factor @ system)).assuming(2 * alpha * system.bound)
    return system


def _solutions(system: Sealed, sides: Sequence[Sealed], growth: float) -> list[Sealed]:
    ends = pairwise(accumulate((side.shape[1] for side in sides), initial=len(system)))
    return [
        system[:, start:end].assuming(growth * math.sqrt(len(system)) * side.bound)
        for (start, end), side in zip(ends, sides, strict=True)
    ]


def _left(system: Sealed) -> Sealed:
    """The diagonal of I − G. No eigenvalue is over 1 after a step with α = 1, so none cancels."""
    return (1 - system.diagonal()).assuming(2)


async def _is_near(system: Sealed, step: float) -> bool:
    """Whether the trace of I − G is within T steps of 0. Its value would give an eigenvalue."""
    trace, most = await _left(system).sum().rounded(step, MODULAR), system.committee.threshold
    return bool(await system.committee.has_zero(trace - step * np.arange(-most, most + 1)))


async def _involved(weights: Sealed) -> Flags:
    """Which weights are not about 0. Each is first driven to 1, or they would show the relation."""
    for _ in range(_SHARPENING_STEPS):
        weights = await (2 * weights - await (weights * weights)).assuming(2).rounded()
    opened = await weights.committee.open_to_all(weights.noisy(2.0**-32))
    return np.asarray(opened > opened.max() / 1000)
