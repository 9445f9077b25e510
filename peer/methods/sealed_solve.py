"""Solving Gx = h on secrets, by Newton–Schulz in Goldschmidt's form. It opens nothing of G.

Each step multiplies both sides by α(2I − G), which takes an eigenvalue λ to αλ(2 − λ). Small ones
grow nearly fourfold until all are near 1, and then G → I and h → x. The number of steps is fixed,
since stopping early would show the condition number.
"""

import math

import numpy as np

from peer.arrays import Flags
from peer.schemes.sealed.computation import Sealed
from peer.schemes.sealed.secret import Secret

# Bits after the point, and the most that a product has: x is under 2⁶⁰, however singular G is.
FRACTION = 160
BITS = 2 * FRACTION + 3 + 60
# The least eigenvalue of RᵀR, for entries of R up to 1, that tells columns apart. Rounding an
# exact dependence to doubles leaves under 2⁻¹⁰⁴.
_LEAST = 2.0**-90
_ALPHA = 15 / 8
# With α = 1, these take eigenvalues from within 7/8 of 1 to within 2⁻⁹⁸.
_LAST_STEPS = 9
_CONVERGED, _BLUR = 2.0**-50, 2.0**-64
_SHARPENING_STEPS = 40


class Dependent(Exception):
    """G is singular, or too near it. All peers raise this together."""

    def __init__(self, columns: Flags) -> None:
        self.columns = columns


async def sealed_solve(sealed: Sealed, system: Secret, shrunk: float) -> Secret:
    """`system` is [G | h], `shrunk` by that factor so that G's eigenvalues are from 0 to 1."""
    size = system.shape[0]
    identity = sealed.constant(np.eye(size))
    growing = math.ceil(math.log(shrunk / _LEAST, 2 * _ALPHA))
    for alpha in [_ALPHA] * growing + [1.0] * _LAST_STEPS:
        factor = (identity * 2 - system[:, :size]) * alpha
        system = await sealed.truncate(await sealed.matmul(factor, system), FRACTION)

    # What is left of I − G projects onto the directions that did not converge.
    left = (identity - system[:, :size]).diagonal()
    if (await sealed.open_to_all(left.T.column_sums(), _BLUR)).item() > _CONVERGED:
        raise Dependent(await _involved(sealed, left))
    return system[:, size:]


async def _involved(sealed: Sealed, weights: Secret) -> Flags:
    """Which weights are not about 0. Each is first driven to 1, or they would show the relation."""
    for _ in range(_SHARPENING_STEPS):
        square = await sealed.multiply(weights, weights)
        weights = await sealed.truncate(weights * 2 - square, FRACTION)
    (opened,) = await sealed.open_to_all(weights, 2.0**-32)
    return np.asarray(opened > opened.max() / 1000)
