"""The global sum, which is also the round barrier. No I/O."""

from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
import trio

from peer.arrays import Floats
from peer.crypto import wide
from peer.crypto.streams import Stream
from peer.errors import JobError, ProtocolError


@dataclass
class Step:
    size: int
    value: int = 0
    arrived: int = 0
    veil: int = 0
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
    ) -> None:
        """`masks` pairs each partner's stream with a sign. The partner uses the other sign."""
        self._hosted = hosted
        self._masks = masks
        self._contribute, self._wait = contribute, wait
        self._number = 0
        self._step: Step | None = None
        self._latest = Step(0)
        self._veil: tuple[Stream, bool] | None = None

    def veil(self, stream: Stream, *, adds: bool) -> None:
        """Hide the totals too. One party adds what all can draw, and all take it off the total."""
        self._veil = stream, adds

    async def add(self, values: Floats, seals: bool = False) -> Floats:
        self.begin(values, seals)
        return (await self.finish()).reshape(values.shape)

    async def finish(self) -> Floats:
        """Wait for the sum that was begun last."""
        await self._wait((step := self._latest).opened)
        return np.array(step.total)

    def begin(self, values: Floats, seals: bool = False) -> Step:
        size = values.size * wide.SLOT_BYTES
        step = self._latest = self._step = self._step or Step(size)
        if step.size != size:
            raise JobError("its peers gave a global sum different numbers of values.")
        step.value += wide.encode(values.ravel())
        step.arrived += 1
        if step.arrived == self._hosted:
            masked = step.value
            for sign, stream in self._masks:
                masked += sign * int.from_bytes(stream.draw(self._number, size), "little")
            if self._veil:
                step.veil = int.from_bytes(self._veil[0].draw(self._number, size), "little")
                masked += step.veil * self._veil[1]
            self._contribute(self._number, wide.to_bytes(masked, size), seals)
        return step

    def deliver(self, number: int, total: bytes) -> None:
        step = self._step
        if step is None or (number, len(total), step.arrived) != (
            self._number,
            step.size,
            self._hosted,
        ):
            raise ProtocolError("the bootstrap sent a total that was not asked for.")
        if step.veil:
            total = wide.to_bytes(int.from_bytes(total, "little") - step.veil, step.size)
        step.total = wide.decode(total)
        self._step = None
        self._number += 1
        step.opened.set()
