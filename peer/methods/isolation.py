"""Which of a receiver's sums would isolate one site's values, alone or combined.

Let S hold the weights on a site's values, and C those on the other sites', which are its cover. A
combination r of the sums isolates the site if Cᵀr is tiny beside Sᵀr. There is none if the cover
can imitate any change z in the site's values, which is to say that Cu = Sz has a modest solution.
Conjugate gradients on that system end with either a solution or a residual that is such an r.
They need only sparse products, where a rank would need a dense factorisation.
"""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from peer.arrays import Flags, Floats, Indices

Slopes: TypeAlias = NDArray[np.float64 | np.complex128]
_Weights: TypeAlias = "csr_array[Any, tuple[int, int]]"  # real or complex

# Cover this much smaller than a site's part leaves its first three digits showing.
LEAST_COVER = 1e-3
# A residual this small is rounding.
_SOLVED = 1e-13
# Ill-conditioned weights could take any number, and giving up errs on the safe side.
MOST_STEPS = 5000
# Sums with less than this share of a combination stay for the next try, which may clear them.
_PART = 0.45


def isolating_sums(weights: _Weights, site: Indices, guarded: Flags) -> Flags:
    """The rows to leave out, so that the rest isolate no site's `guarded` values.

    `weights` has a row for each sum and a column for each outside value, whose site is in `site`.
    The same weights always give the same rows, since two different
    choices would together show more.
    """
    weights = _unit_rows(weights)
    left_out = np.zeros(weights.shape[0], bool)
    suspects = [(site == one, guarded & (site == one)) for one in np.unique(site[guarded])]
    squares = abs(weights).power(2)
    # Single sums go first, so that none of them costs another sum its place.
    for own, hidden in suspects:
        left_out |= squares @ ~own < LEAST_COVER**2 * (squares @ hidden)
    for own, hidden in suspects:
        secret, cover = weights[:, np.flatnonzero(hidden)], weights[:, np.flatnonzero(~own)]
        while True:
            kept = np.flatnonzero(~left_out)
            if not (found := _in_a_combination(secret[kept], cover[kept])).any():
                break
            left_out[kept[found]] = True
    return left_out


def stand_ins(count: int) -> Floats:
    """Numbers near 1 in size with no relation among them, and the same every time."""
    draws = np.random.default_rng(0).uniform(-1, 1, count)
    numbers: Floats = np.sign(draws) * (0.5 + np.abs(draws))
    return numbers


def complex_stand_ins(count: int) -> NDArray[np.complex128]:
    """A sum of real ones cancels to a thousandth by chance a thousand times as often."""
    real, imaginary = stand_ins(2 * count).reshape(2, count)
    numbers: NDArray[np.complex128] = (real + 1j * imaginary) / np.sqrt(2)
    return numbers


def _in_a_combination(secret: _Weights, cover: _Weights) -> Flags:
    """The main rows, among those with a secret, of a combination that isolates it, if any does."""
    residual: Slopes = np.asarray(secret @ stand_ins(secret.shape[1]))
    if not (size := np.abs(residual).max(initial=0)):
        return np.zeros(len(residual), bool)
    residual = residual / size
    secret_t, cover_t = csr_array(secret.T.conj()), csr_array(cover.T.conj())
    direction, previous = np.zeros(cover.shape[1]), np.inf
    for _ in range(MOST_STEPS):  # what is still unsettled after these counts as isolated
        if np.abs(residual).max() <= _SOLVED:
            return np.zeros(len(residual), bool)
        gradient = cover_t @ residual
        square = np.vdot(gradient, gradient).real
        if np.sqrt(square) <= LEAST_COVER * np.linalg.norm(secret_t @ residual):
            break
        direction = gradient + square / previous * direction
        change = cover @ direction
        residual = residual - square / np.vdot(change, change).real * change
        previous = square
    has_secret = np.diff(secret.indptr) > 0
    found: Flags = has_secret & ~(np.abs(residual) < _PART * np.abs(residual[has_secret]).max())
    return found


def _unit_rows(weights: _Weights) -> _Weights:
    """With a largest weight of about 1 in each row. Powers of two keep equal sums equal."""
    scaled = csr_array(weights, copy=True)
    scaled.sum_duplicates()
    row = np.repeat(np.arange(scaled.shape[0]), np.diff(scaled.indptr))
    largest = np.zeros(scaled.shape[0])
    np.maximum.at(largest, row, np.abs(scaled.data))
    half = np.exp2(-(np.frexp(largest)[1] // 2))[row]  # the whole factor might overflow
    scaled.data = scaled.data * half * half
    scaled.eliminate_zeros()
    return scaled
