"""How finely a figure is given, and the blur that hides the rest of it.

The blur is a secret weight on each row, uniform within half a `step` of 1. As in a weighted
bootstrap, that moves any smooth figure by step/√12 of its own standard error, and so gives a score
the noise of its own information. The weights hold for all of Newton's steps, which therefore
converge, and cannot be averaged.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import Enum

import numpy as np

from peer.arrays import Floats
from peer.crypto.streams import Replayable

COUNTS_TO = 5
ROUNDED = f"counts_rounded_to_{COUNTS_TO}"  # a summary's list of such columns
# The steps of a table's counts, in people: exact, rounded, or blurred and then rounded. The books
# credit an eighth of the blur's variance, as a blank is already known to be one of a few numbers.
COUNT_BLUR = 24.0
EXACT_COUNTS, ROUNDED_COUNTS, BLURRED_COUNTS = 0.0, COUNTS_TO, COUNT_BLUR / math.sqrt(8)
COUNT_DEVIATION = COUNT_BLUR / math.sqrt(12)
# Sums of such weights are exact in a double.
WEIGHT_UNIT = 2.0**-20


class Digits(Enum):
    """Each is its step, in standard errors."""

    ALL = 0.0
    # With the rounding, a figure then stays within a tenth of a standard error.
    USUAL = 0.06
    ROUGH = 0.5

    def last_digit(self, error: float) -> float:
        """Of a figure with that standard error. It is 0 where nothing is rounded."""
        if self is Digits.ALL or not 0 < error < math.inf:
            return 0.0
        second = 10.0 ** (math.floor(math.log10(significant(error, 2))) - 1)
        if self is Digits.USUAL:
            return second
        return second * max(k for k in (2, 5, 10, 20, 50) if k * second <= error / 2)

    def rounded(self, value: float, error: float) -> float:
        if not (unit := self.last_digit(error)) or not math.isfinite(value):
            return value
        return significant(round(value / unit) * unit, 15)

    def each_rounded(self, values: Floats, errors: Floats | float) -> Floats:
        with np.errstate(invalid="ignore"):  # a blank stays one
            return np.asarray(np.vectorize(self.rounded, [float])(values, errors))

    def errors(self, errors: Floats) -> Floats:
        """Standard errors and p values."""
        return errors if self is Digits.ALL else np.vectorize(significant, [float])(errors, 2)


def significant(value: float, digits: int) -> float:
    return float(f"{value:.{digits}g}") + 0.0


@dataclass(frozen=True)
class Blur:
    """One site's, for one analysis. A second attempt draws the same, and so says nothing new."""

    digits: Digits
    source: Replayable
    # The step of each table's counts, by its page's key. One that is not here must be blank.
    tables: Mapping[str, float] = field(default_factory=dict)

    def noise(self, purpose: str, size: int) -> Floats:
        """Uniform from −½ to ½. Two figures with one `purpose` could cancel each other's."""
        words = np.frombuffer(self.source.under(self.digits.name, purpose).read(4 * size), "<u4")
        return np.asarray((words + 0.5) / 2.0**32 - 0.5)

    def weights(self, purpose: str, size: int) -> Floats:
        if self.digits is Digits.ALL:
            return np.ones(size)
        steps = np.rint(self.digits.value * self.noise(purpose, size) / WEIGHT_UNIT)
        return np.asarray(1 + steps * WEIGHT_UNIT)
