"""How far the reading of a large file has come, for a command that shows it."""

import contextlib
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from contextvars import ContextVar
from typing import TypeAlias

Advance: TypeAlias = Callable[[float], None]  # takes the share that is done
Bar: TypeAlias = Callable[[str], AbstractContextManager[Advance]]

_LARGE = 2**25
_bar: ContextVar[Bar | None] = ContextVar("bar", default=None)


def show_with(bar: Bar | None) -> None:
    _bar.set(bar)


@contextlib.contextmanager
def tracked(label: str, size: float) -> Iterator[Advance]:
    """One pass over `size` bytes."""
    if size < _LARGE or (bar := _bar.get()) is None:
        yield lambda _: None
    else:
        with bar(label) as advance:
            yield advance
