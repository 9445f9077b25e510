"""A thread that keeps links alive while the event loop is held up by a long computation."""

import threading
import time
from collections.abc import Callable, Hashable

_TICK = 0.2

_beats: dict[Hashable, Callable[[], None]] = {}


def add(link: Hashable, beat: Callable[[], None]) -> None:
    _beats[link] = beat


def remove(link: Hashable) -> None:
    _beats.pop(link, None)


def start() -> None:
    threading.Thread(target=_run, name="pulse", daemon=True).start()


def _run() -> None:
    while True:
        time.sleep(_TICK)
        for beat in _beats.copy().values():
            beat()
