"""Where the peers of one process work something out together. Nothing leaves the process."""

from collections.abc import Awaitable, Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import trio


@dataclass
class _Agenda:
    brought: dict[int, Any] = field(default_factory=dict)
    outcome: Any = None
    settled: trio.Event = field(default_factory=trio.Event)


class Meeting:
    def __init__(self, hosted: int, wait: Callable[[trio.Event], Awaitable[None]]) -> None:
        self._hosted, self._wait = hosted, wait
        self._agenda = _Agenda()

    async def attend(self, peer: int, own: Any, work: Callable[[Mapping[int, Any]], Any]) -> Any:
        """The last peer to come does the work for all."""
        agenda = self._agenda
        agenda.brought[peer] = own
        if len(agenda.brought) < self._hosted:
            await self._wait(agenda.settled)
        else:
            self._agenda = _Agenda()
            brought = dict(sorted(agenda.brought.items()))
            agenda.outcome = await trio.to_thread.run_sync(work, brought, abandon_on_cancel=True)
            agenda.settled.set()
        return agenda.outcome
