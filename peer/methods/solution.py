"""Running an iteration to an answer that can be trusted, and what is said about it in public."""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass

import numpy as np

from peer.arrays import Floats
from peer.errors import MethodError
from peer.methods.node import Node
from peer.methods.start import Start
from peer.methods.stopping import StopRule
from peer.net.messages import Facts

_SHORT = 2.0**-20
_NEAR_MASK = (
    "this peer's answer came close to the size of its mask, which therefore hid it poorly. "
    "Ask for a larger --scale."
)


class NotUnique(MethodError):
    """Two runs gave different answers, or might. All peers raise this together."""


@dataclass(frozen=True)
class Solution:
    x: Floats
    facts: Facts
    warnings: list[str]


async def conclude(
    node: Node,
    iterate: Callable[[], Awaitable[tuple[Floats, StopRule]]],
    start: Start,
    *,
    single_term: bool,
    if_not_unique: str,
    lengths: Floats | None = None,
) -> Solution:
    """Run `iterate`, twice if the answer is suspiciously large or the matrix ill-conditioned.

    A singular or nearly singular matrix leaves part of the mask in the answer, and still
    converges. A second run, from a new mask, shows whether it did. There is one too if x is to
    be divided by `lengths`, and some are so short that a small error would grow large.
    """
    x, stop = await iterate()
    exposed = start.exposes(x)
    flags = [single_term, exposed, *([] if lengths is None else [bool((lengths < _SHORT).any())])]
    single, near_mask, *short = np.rint(await node.global_sum(np.array(flags, np.float64)))
    if (near_mask or any(short) or stop.ill_conditioned) and stop.converged and start.mask.any():
        first, (x, stop) = x, await iterate()
        unit = lengths if lengths is not None and any(short) else 1.0
        size = np.maximum(np.abs(first / unit).max(axis=0, initial=0), start.norm)
        moved = (np.abs(x - first) / unit > stop.allowance * size).any()
        if (await node.global_sum(np.array([moved], np.float64)))[0] > 0.5:
            raise NotUnique(if_not_unique)
    facts: Facts = {
        "rounds": stop.rounds,
        "converged": stop.converged,
        "residual": stop.residual,
        "noise_floor": stop.residual if stop.at_noise_floor else None,
        "single_term_peers": int(single),
        "near_mask_peers": int(near_mask),
    }
    return Solution(x, facts, [_NEAR_MASK] * exposed)
