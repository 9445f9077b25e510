"""Noise on every term of an iteration, which fades a little more slowly than the error.

Exact sums of successive rounds identify the senders' weights, with the masked start as a probe.
The iteration corrects the noise like any other error, so the answer is the same.
"""

import math

from peer.arrays import Floats
from peer.crypto.streams import normal
from peer.methods.node import Node
from peer.methods.rows import Rows
from peer.methods.start import Start

# Any slower, and the noise alone would use up the default limit on rounds.
SLOWEST_FADE = 0.995
# The noise loses this share of the digits that the error would lose in a round.
_PACE = 0.85


class FadingNoise:
    """`rows`, for one run of a method in which each round multiplies the error by `contraction`."""

    def __init__(self, rows: Rows, start: Start, contraction: float) -> None:
        self._rows, self._start = rows, start
        self._fade = min(math.pow(contraction, _PACE), SLOWEST_FADE)
        self._rounds = 0

    def level(self, round_: int) -> float:
        """The size of one term's noise in that round, from 1, as a relative residual."""
        return float((self._start.mask / self._start.norm).max()) * self._fade**round_

    async def times(self, node: Node, x: Floats, scale: Floats) -> Floats:
        self._rounds += 1
        rows, size = self._rows, self._start.mask * self._fade**self._rounds
        terms = rows.terms(x, scale)
        # All of a message gets it, so the noise in a sum comes from every neighbour.
        noisy = {r: term + size * normal(term.shape) for r, term in terms.messages.items()}
        return rows.complete(x, await node.neighbour_sum(terms._replace(messages=noisy)))

    def near_overflow(self, x: Floats, scale: Floats) -> bool:
        return self._rows.near_overflow(x, scale)
