"""The public scale of a problem, and the secret point that an iteration starts from."""

from dataclasses import dataclass

import numpy as np

from peer.arrays import Floats
from peer.crypto.streams import uniform
from peer.errors import JobError, MethodError
from peer.methods.node import Node
from peer.net.settings import Settings

MASK_FACTOR = 2.0**20
# An answer this near its mask is no longer well hidden by it.
_CLOSE = 2.0**-10
_SMALLEST_NORM = 1e-140


@dataclass(frozen=True)
class Start:
    norm: Floats  # of each column of the right-hand side; 1 where that is all zero
    scale: Floats  # a power of two for each column
    mask: Floats  # the largest size of a starting value in each column; 0 for a zero start

    def draw(self, rows: int) -> Floats:
        return uniform((rows, len(self.mask))) * self.mask + 0.0

    def exposes(self, x: Floats) -> bool:
        return bool(((np.abs(x) > self.mask * _CLOSE) & (self.mask > 0)).any())


async def agree_on_start(node: Node, b: Floats, settings: Settings) -> Start:
    # A square that underflows must still count, or a tiny column would pass for a zero one.
    own = np.maximum((b * b).sum(axis=0), np.finfo(float).tiny * b.any(axis=0))
    total = await node.global_sum(own)
    if (total < own / 2).any():
        # Believing it would shrink the mask.
        raise JobError("the total of a global sum is less than this peer's own term.")
    norm = np.sqrt(total)
    zero = norm == 0
    if (norm[~zero] < _SMALLEST_NORM).any():
        raise MethodError(
            f"the right-hand side divided by the diagonal is below {_SMALLEST_NORM:g}, "
            "where its square would underflow. Rescale it."
        )
    norm[zero] = 1
    scale = _power_of_two(norm)
    # The option can only enlarge the mask, so that it is no way round the operator's policy.
    mask = MASK_FACTOR * _power_of_two(np.maximum(scale, settings.scale or 0))
    return Start(norm, scale, mask * ~zero * settings.masked_start)


def _power_of_two(values: Floats) -> Floats:
    powers: Floats = np.exp2(np.ceil(np.log2(values)))
    return powers
