"""Daemons of another release, which keep calling and can never join."""

import trio

from peer.errors import VersionError
from peer.logs import log

_MOST, _FORGOTTEN_AFTER = 8, 30.0


class OtherVersions:
    def __init__(self) -> None:
        self._heard: dict[str, float] = {}  # when each complaint was last true

    def note(self, who: str, error: VersionError) -> None:
        """It is logged once, however often it calls."""
        recent = self._recent()
        if (complaint := f"{who} cannot join: {error}.") not in recent:
            log.warning("refused a daemon or command", reason=complaint)
        if complaint in recent or len(recent) < _MOST:
            recent[complaint] = trio.current_time()
        self._heard = recent

    def __str__(self) -> str:
        """Sentences to follow the news that someone is absent."""
        return "".join(f" The {complaint}" for complaint in self._recent())

    def _recent(self) -> dict[str, float]:
        oldest = trio.current_time() - _FORGOTTEN_AFTER
        return {complaint: when for complaint, when in self._heard.items() if when > oldest}
