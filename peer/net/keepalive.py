"""A thread that keeps links alive while the event loop is held up by a long computation."""

import threading
import time
from collections.abc import Callable, Hashable

_SHORTEST_TICK, _LONGEST_TICK = 0.2, 1.0

_beats: dict[Hashable, tuple[float, Callable[[float], None]]] = {}
_news = threading.Event()


def add(link: Hashable, seconds: float, beat: Callable[[float], None]) -> None:
    """Call `beat(seconds)` about twice in that time."""
    _beats[link] = (seconds, beat)
    if seconds < 2 * _LONGEST_TICK:
        _news.set()


def remove(link: Hashable) -> None:
    _beats.pop(link, None)


def start() -> None:
    threading.Thread(target=_run, name="keepalive", daemon=True).start()


def _run() -> None:
    while True:
        _news.clear()
        tick = _LONGEST_TICK
        for seconds, beat in _beats.copy().values():
            beat(seconds)
            tick = min(tick, seconds / 2)
        if _news.wait(max(tick, _SHORTEST_TICK)):
            time.sleep(_SHORTEST_TICK)  # links come in bursts
