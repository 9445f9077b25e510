"""Solving Gx = h on secrets, by Newton–Schulz in Goldschmidt's form.

Each step multiplies both sides by α(2I − G), which takes an eigenvalue λ to αλ(2 − λ). Small ones
grow nearly fourfold until all are near 1, and then G → I and h → x. Stopping as soon as they are
would show the condition number. So there are just two lengths, and all that is opened of G is
whether the shorter was enough.
"""

import math

import numpy as np

from peer.arrays import Flags
from peer.sealed.computation import Sealed
from peer.sealed.secret import Secret

# Bits after the point, and the most that a product has: x is under 2⁶¹, however singular G is.
FRACTION, _ALPHA_BITS = 160, 6
BITS = 2 * FRACTION + _ALPHA_BITS + 61
# Eigenvalues of RᵀR over its rows, for entries of R up to 1: the least that the short solve is
# for, and the least that tells columns apart. Rounding a dependence to doubles leaves under 2⁻¹⁰⁴.
_USUAL, _LEAST = 2.0**-24, 2.0**-90
# The last steps take an error of 2⁻¹³ to 2⁻¹⁰⁴.
_NEAR_BITS, _LAST_STEPS = 13, 3
_CONVERGED, _BLUR = 2.0**-50, 2.0**-64
_SHARPENING_STEPS = 40


class Dependent(Exception):
    """G is singular, or too near it. All peers raise this together."""

    def __init__(self, columns: Flags) -> None:
        self.columns = columns


async def sealed_solve(sealed: Sealed, system: Secret, shrunk: float) -> Secret:
    """`system` is [G | h], `shrunk` by that factor so that G's eigenvalues are from 0 to 1."""
    size = system.shape[0]
    system, converged, growth = await _attempt(sealed, system, _USUAL / shrunk)
    if converged:
        return system[:, size:]
    system = await _steps(sealed, system, _alphas(_LEAST / shrunk * growth, 2.0**-_NEAR_BITS))
    system = await _finish(sealed, system)

    # What is left of I − G projects onto the directions that did not converge.
    left = _left(sealed, system)
    if (await sealed.open_to_all(left.row_sums(), _BLUR)).item() > _CONVERGED:
        raise Dependent(await _involved(sealed, left))
    return system[:, size:]


async def solve_if_near(sealed: Sealed, system: Secret, least: float) -> Secret | None:
    """The same for eigenvalues from `least` to just over 1. It opens whether they were."""
    system, converged, _ = await _attempt(sealed, system, least)
    return system[:, system.shape[0] :] if converged else None


async def solve_roughly(sealed: Sealed, system: Secret, least: float, error: float) -> Secret:
    """It opens nothing. Along eigenvalues below `least`, x falls short by more than `error`."""
    return (await _steps(sealed, system, _alphas(least, error)))[:, system.shape[0] :]


async def _attempt(sealed: Sealed, system: Secret, least: float) -> tuple[Secret, bool, float]:
    """Also return whether it converged, and how much an eigenvalue far below `least` grew."""
    # The test's truncation may be off by T, so it takes that many more places.
    places = _NEAR_BITS + (2 * sealed.threshold).bit_length()
    alphas = _alphas(least, 2.0**-places / 4 / system.shape[0])
    system = await _steps(sealed, system, alphas)
    converged, finished = await sealed.lanes.together(
        _is_near(sealed, system, places), _finish(sealed, system)
    )
    return finished, converged, math.prod(alphas) * 2.0 ** (len(alphas) - 1 + _LAST_STEPS)


def _alphas(least: float, error: float) -> list[float]:
    """Chebyshev's scalings: each centres the eigenvalues from `least` to 1 on 1."""
    alphas, unit = [], 2**_ALPHA_BITS
    while True:
        alphas.append(min(math.floor(2 / (1 + least) * unit), 2 * unit - 1) / unit)
        if 1 - (least := alphas[-1] * least) <= error:
            return alphas
        least *= 2 - least


async def _steps(sealed: Sealed, system: Secret, alphas: list[float]) -> Secret:
    system = await sealed.truncate(system * alphas[0], FRACTION)
    for alpha in alphas[1:]:
        system = await _step(sealed, system, alpha)
    return system


async def _finish(sealed: Sealed, system: Secret) -> Secret:
    for _ in range(_LAST_STEPS):
        system = await _step(sealed, system, 1.0)
    return system


async def _step(sealed: Sealed, system: Secret, alpha: float) -> Secret:
    size = system.shape[0]
    factor = (sealed.constant(2 * np.eye(size)) - system[:, :size]) * alpha
    return await sealed.truncate(await sealed.matmul(factor, system), FRACTION)


def _left(sealed: Sealed, system: Secret) -> Secret:
    """The diagonal of I − G. No eigenvalue is over 1 after a step with α = 1, so none cancels."""
    size = system.shape[0]
    return sealed.constant(np.ones((1, size))) - system[:, :size].diagonal()


async def _is_near(sealed: Sealed, system: Secret, places: int) -> bool:
    """Whether the trace of I − G rounds to 0. Its value would give the least eigenvalue.

    With dozens of unconverged directions, the trace may be a multiple of one of the ring's primes.
    About one such solve in 10⁴ shows that.
    """
    trace = await sealed.truncate(_left(sealed, system).row_sums(), places)
    near = np.ldexp(np.arange(-sealed.threshold, sealed.threshold + 1.0)[None], -places)
    return bool((await sealed.has_zero(trace - sealed.constant(near, places))).item())


async def _involved(sealed: Sealed, weights: Secret) -> Flags:
    """Which weights are not about 0. Each is first driven to 1, or they would show the relation."""
    for _ in range(_SHARPENING_STEPS):
        square = await sealed.multiply(weights, weights)
        weights = await sealed.truncate(weights * 2 - square, FRACTION)
    (opened,) = await sealed.open_to_all(weights, 2.0**-32)
    return np.asarray(opened > opened.max() / 1000)
