"""How far the reading of a large file has come, for a command that shows it."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from contextvars import ContextVar
from typing import TypeAlias

Advance: TypeAlias = Callable[[float], None]  # takes the share that is done
Bar: TypeAlias = Callable[[str], AbstractContextManager[Advance]]

_LARGE = 2**25
_bar: ContextVar[Bar | None] = ContextVar("bar", default=None)


def show_with(bar: Bar | None) -> None:
    _bar.set(bar)


def tracked(label: str, size: float) -> AbstractContextManager[Advance]:
    """One pass over `size` bytes."""
    if size < _LARGE or (bar := _bar.get()) is None:
        return nullcontext(lambda _: None)
    return bar(label)
