"""Reading NumPy's files while other threads run."""

import contextlib
from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T")

_TRIES = 5


def despite_threads(read: Callable[[], T]) -> T:
    """Try again on a SystemError, which would otherwise be taken for damage to the file.

    NumPy parses its headers with `ast`. In some Pythons, such as 3.11.7, that fails at random if
    another thread uses `ast` too (CPython's gh-106905). A lock would not keep libraries out.
    """
    for _ in range(_TRIES - 1):
        with contextlib.suppress(SystemError):
            return read()
    return read()
