"""Running an iteration to an answer that can be trusted, and what is said about it in public."""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from peer.arrays import Flags, Floats
from peer.errors import MethodError
from peer.methods.node import Node
from peer.methods.party_progress import reported
from peer.methods.start import Start
from peer.methods.stopping import StopRule
from peer.net.messages import Facts

Run: TypeAlias = tuple[Floats, StopRule]

_NEAR_MASK = (
    "this peer's answer came close to the size of its mask, which therefore hid it poorly. "
    "Ask for a larger --scale."
)


class NotUnique(MethodError):
    """Two runs gave different answers. All peers raise this together."""


@dataclass(frozen=True)
class Solution:
    x: Floats
    facts: Facts
    warnings: list[str]


async def conclude(
    node: Node,
    iterate: Callable[[], Awaitable[Run]],
    start: Start,
    *,
    single_term: bool,
    if_not_unique: str = "two runs differ.",
    check: Callable[[Floats], Awaitable[Run]] | None = None,
    badly_scaled: Flags | bool = False,
) -> Solution:
    """Run `iterate`, twice if the answer is suspiciously large or the matrix ill-conditioned.

    A singular or nearly singular matrix leaves part of the mask in the answer, and still
    converges. A second run, from a new mask, shows whether it did. A `check` takes that run's
    place: given the first x, it solves with other rounding errors, so it needs no mask. Unknowns
    that are `badly_scaled` must agree to full accuracy, whatever the condition number.
    """
    x, stop = await iterate()
    exposed, rounds = start.exposes(x), stop.rounds
    flags = [single_term, exposed, *([stop.doubts(x, start)] if check else [])]
    single, near_mask, *doubts = np.rint(await node.global_sum(np.array(flags, np.float64)))
    suspect = near_mask or any(doubts) or stop.ill_conditioned
    if suspect and stop.converged and (check or start.mask.any()):
        other, again = await (check(x) if check else iterate())
        allowance = np.where(badly_scaled, stop.accuracy, stop.allowance)
        if not await _within_size(node, np.abs(other - x) / allowance, x, start.least):
            raise NotUnique(if_not_unique)
        rounds = again.rounds
    facts: Facts = {
        "rounds": rounds,
        "converged": stop.converged,
        "residual": reported(stop.residual),
        "noise_floor": reported(stop.residual) if stop.at_noise_floor else None,
        "single_term_peers": int(single),
        "near_mask_peers": int(near_mask),
    }
    return Solution(x, facts, [_NEAR_MASK] * exposed)


async def _within_size(node: Node, values: Floats, x: Floats, least: Floats) -> bool:
    """Whether no peer's `values` exceed the size of x: its largest entry, or `least` if more.

    That size is not opened. A public bound on it is doubled only while some peer needs more, and
    the peers just count who does, and whose x still reaches the bound.
    """
    largest = np.abs(x).max(axis=0, initial=0)
    needed = values.max(axis=0, initial=0)
    needed[needed <= largest] = 0
    bound = least
    while (short := await _anywhere(node, ~(needed <= bound))).any():
        bound = np.where(short, 2 * bound, bound)
        if (short & ~await _anywhere(node, short & (largest >= bound))).any():
            return False
    return True


async def _anywhere(node: Node, flags: Flags) -> Flags:
    return await node.global_sum(flags.astype(np.float64)) > 0.5
