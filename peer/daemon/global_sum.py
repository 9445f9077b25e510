"""The global sum, which is also the round barrier. No I/O."""

from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass, field
from itertools import chain

import numpy as np
import trio

from peer.arrays import Floats
from peer.crypto import wide
from peer.crypto.long_sum import LongSum
from peer.crypto.streams import Stream
from peer.errors import JobError, ProtocolError

# Up to this many values are quicker on Python's integers.
SHORT = 64
# From this many, the bytes that a window saves are worth the risk of a second round trip.
WINDOWED = 2048
# In place of a finished sum, whose terms may take megabytes.
_SPENT = wide.ShortSum(0)


@dataclass
class Step:
    count: int
    sum: wide.ShortSum | LongSum
    arrived: int = 0
    veil: bytes = b""
    total: Floats | None = None
    opened: trio.Event = field(default_factory=trio.Event)


class GlobalSum:
    """Adds up the hosted peers' terms, and masks the result before it leaves the party."""

    def __init__(
        self,
        hosted: int,
        masks: Sequence[tuple[int, Stream]],
        contribute: Callable[[int, bytes, bool], None],
        wait: Callable[[trio.Event], Awaitable[None]] = trio.Event.wait,
        *,
        windows: bool,
    ) -> None:
        """`masks` pairs each partner's stream with a sign. The partner uses the other sign.

        With `windows`, a second pass shows the bootstrap that a long sum has an unusual total.
        """
        self._hosted, self._windows = hosted, windows
        self._added = [stream for sign, stream in masks if sign > 0]
        self._taken = [stream for sign, stream in masks if sign < 0]
        self._contribute, self._wait = contribute, wait
        self._number = 0
        self._step: Step | None = None

    def veil(self, stream: Stream, *, adds: bool) -> None:
        """Before the first sum. One party adds what all can draw, and all take it off the total."""
        self._veil, self._adds_veil = stream, adds

    async def add(self, values: Floats, seals: bool = False) -> Floats:
        return (await self.finish(self.begin(values, seals))).reshape(values.shape)

    async def finish(self, step: Step) -> Floats:
        await self._wait(step.opened)
        return np.array(step.total)

    def begin(self, values: Floats, seals: bool = False) -> Step:
        step = self._step = self._step or self._new_step(values.size, seals)
        if step.count != values.size:
            raise JobError("its peers gave a global sum different numbers of values.")
        step.sum.put(values.ravel())
        step.arrived += 1
        if step.arrived == self._hosted:
            self._send(step, seals)
        return step

    def deliver(self, number: int, total: bytes) -> None:
        step = self._step if number == self._number else None
        if step is None or step.arrived < self._hosted or len(total) != step.sum.size:
            raise ProtocolError("the bootstrap sent a total that was not asked for.")
        step.total = step.sum.read(wide.add([total], len(total), [step.veil]))
        self._number += 1
        if step.total is None:
            self._send(step, False)
        else:
            self._step, step.sum, step.veil = None, _SPENT, b""
            step.opened.set()

    def _new_step(self, count: int, seals: bool) -> Step:
        if count <= SHORT:
            return Step(count, wide.ShortSum(count))
        # After a seal, peers may die before a second pass.
        windowed = count >= WINDOWED and self._windows and not seals
        return Step(count, LongSum(count, windowed=windowed))

    def _send(self, step: Step, seals: bool) -> None:
        number, size = self._number, step.sum.size
        step.veil = self._veil.draw(number, size)
        own = [step.sum.term(), *[step.veil] * self._adds_veil]

        # Drawn one at a time, since each may be megabytes.
        added = (stream.draw(number, size) for stream in self._added)
        taken = (stream.draw(number, size) for stream in self._taken)
        masked = wide.add(chain(own, added), size, taken)
        self._contribute(number, masked, seals)
