"""Discrete Laplace noise in parts, for differential privacy.

Sampling takes only uniform whole numbers, so no rounding shapes it.
"""

import math
from collections.abc import Callable
from fractions import Fraction

import numpy as np

# Beyond this scale, the noise's quantiles grow in proportion.
_FINEST = 100.0

_Below = Callable[[int], int]  # a secret number from 0 to just under that


def noise_part(scale: Fraction, parts: int, below: _Below) -> int:
    """The sum of `parts` of these is k with a chance in proportion to exp(−|k| / scale)."""
    first, second = (_thinned(_geometric(scale, below), parts, below) for _ in range(2))
    return first - second


def noise_margin(scale: float, parts: int, added: int, miss: float) -> int:
    """What the sum of `added` such parts passes in size with a chance of at most `miss`."""
    coarse = max(scale / _FINEST, 1.0)
    ratio, shape = math.exp(-coarse / scale), added / parts
    k = np.arange(1, math.ceil((40 + 3 * shape) * scale / coarse) + 2)
    # Each side of the difference is negative binomial.
    logs = np.cumsum(np.r_[0, np.log((k + shape - 1) / k) - coarse / scale])
    side = np.exp(logs + shape * math.log1p(-ratio))
    chances = np.fft.irfft(np.abs(np.fft.rfft(side, 2 * len(side))) ** 2)[: len(side)]
    beyond = 1 - (2 * np.cumsum(chances) - chances[0])
    margin = int((beyond <= miss).argmax())
    return margin if coarse == 1 else math.ceil((margin + 1) * coarse)


def _geometric(scale: Fraction, below: _Below) -> int:
    """From 0 up, with a ratio of exp(−1 / scale). After Canonne, Kamath and Steinke, 2020."""
    while not _chance_of_exp(low := below(scale.numerator), scale.numerator, below):
        pass
    high = 0
    while _chance_of_exp(1, 1, below):
        high += 1
    return (low + high * scale.numerator) // scale.denominator


def _chance_of_exp(numerator: int, denominator: int, below: _Below) -> bool:
    """True with a chance of exp(−x), for that fraction x from 0 to 1."""
    k = 1
    while below(denominator * k) < numerator:
        k += 1
    return k % 2 == 1


def _thinned(geometric: int, parts: int, below: _Below) -> int:
    """A negative binomial with the shape 1 / `parts`, of which that many add up to a geometric.

    Cut the number into the cycles of a random permutation, and keep each with that chance.
    """
    kept = 0
    while geometric:
        cycle = 1 + below(geometric)
        kept += cycle * (below(parts) == 0)
        geometric -= cycle
    return kept
