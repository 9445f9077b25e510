"""Where the peers of one party put their values together. Nothing leaves the process."""

from collections.abc import Awaitable, Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import trio


@dataclass
class _Gathering:
    values: dict[int, Any] = field(default_factory=dict)
    result: Any = None
    done: trio.Event = field(default_factory=trio.Event)


class Meeting:
    def __init__(self, hosted: int, wait: Callable[[trio.Event], Awaitable[None]]) -> None:
        self._hosted, self._wait = hosted, wait
        self._open = _Gathering()

    async def join(
        self, peer: int, value: Any, combine: Callable[[Mapping[int, Any]], Awaitable[Any]]
    ) -> Any:
        """The last peer to come does the work for all."""
        gathering = self._open
        gathering.values[peer] = value
        if len(gathering.values) < self._hosted:
            await self._wait(gathering.done)
        else:
            self._open = _Gathering()
            gathering.result = await combine(dict(sorted(gathering.values.items())))
            gathering.done.set()
        return gathering.result
