"""The public scale of a problem, and the secret point that an iteration starts from."""

import math
from dataclasses import dataclass

import numpy as np

from peer.arrays import Floats
from peer.crypto.streams import uniform
from peer.errors import JobError, MethodError, RangeError
from peer.methods.node import Node
from peer.net.settings import Settings

MASK_FACTOR = 2.0**20
# Squares of values between these, summed over any number of rows, still fit a double.
SMALLEST, LARGEST = 1e-140, 1e140
# An answer this near its mask is no longer well hidden by it.
_CLOSE = 2.0**-10
# A global sum may lower a term in its last place, but never to this fraction.
_AFTER_DITHER = 1 - 2.0**-40


@dataclass(frozen=True)
class Start:
    norm: Floats  # of each column of the right-hand side; 1 where that is all zero
    scale: Floats  # a power of two for each column
    mask: Floats  # the largest size of a starting value in each column; 0 for a zero start
    least: Floats  # about the least that the answer's norm can be

    def draw(self, rows: int) -> Floats:
        return uniform((rows, len(self.mask))) * self.mask + 0.0

    def unit(self, residual: float) -> Floats:
        """The scale for a round's sums. It follows a large residual, to leave room for growth."""
        if residual == math.inf:  # the first round
            return np.where(self.mask > 0, np.maximum(self.mask * 2.0**-10, self.scale), self.scale)
        return self.scale * 2.0 ** max(0, math.frexp(residual)[1] - 24)

    def exposes(self, x: Floats) -> bool:
        return bool(((np.abs(x) > self.mask * _CLOSE) & (self.mask > 0)).any())


async def agree_on_start(node: Node, b: Floats, settings: Settings) -> Start:
    return start_for(await column_norms(node, b), settings)


def start_for(norm: Floats, settings: Settings, least: Floats | None = None) -> Start:
    """`norm` is that of each column of the right-hand side. By default `least` is the same."""
    zero = norm == 0
    norm = np.where(zero, 1, norm)
    scale = power_of_two(norm)
    # The option can only enlarge the mask, so that it is no way round the operator's policy.
    mask = MASK_FACTOR * power_of_two(np.maximum(scale, settings.scale or 0))
    least = norm if least is None else np.where(least > 0, least, norm)
    return Start(norm, scale, mask * ~zero * settings.masked_start, least)


async def column_norms(node: Node, values: Floats) -> Floats:
    """The 2-norm of each column over all peers, which becomes public."""
    own = own_squares(values)
    return norms_from(await node.global_sum(own), own)


def own_squares(values: Floats) -> Floats:
    """This peer's part of each column's squared norm."""
    if values.size and not np.abs(values).max() <= LARGEST:
        raise RangeError(
            f"a value is not a finite number, or would overflow: the limit is {LARGEST:g}."
        )
    # A square that underflows must still count, or a tiny column would pass for a zero one.
    least = np.finfo(float).tiny * values.any(axis=0)
    own: Floats = np.maximum((values * values).sum(axis=0), least)
    return own


def check_total(total: Floats | float, own: Floats | float) -> None:
    """For a global sum with no negative term. Believing too low a total would shrink a mask."""
    if np.any(total < own * _AFTER_DITHER):
        raise JobError("the total of a global sum is less than this peer's own term.")


def norms_from(total: Floats, own: Floats) -> Floats:
    check_total(total, own)
    if ((total > 0) & (total < SMALLEST**2)).any():
        raise MethodError(
            f"a column of the input is below {SMALLEST:g} in size, where its square would "
            "underflow. Rescale it."
        )
    return np.sqrt(total)


async def rough_scale(node: Node, values: Floats) -> Floats:
    """A power of two for each column, from half its norm to 3 times it."""
    norm = await column_norms(node, blurred(values))
    return power_of_two(np.where(norm > 0, norm, 1))


def blurred(values: Floats) -> Floats:
    """Each column times a secret factor from ½ to 1, so that a norm is no one's exact value."""
    return values * np.exp2(uniform((values.shape[1],)) / 2 - 0.5)


def power_of_two(values: Floats) -> Floats:
    powers: Floats = np.exp2(np.ceil(np.log2(values)))
    return powers
