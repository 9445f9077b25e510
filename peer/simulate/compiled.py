"""Numba, with types. It is an extra, so only the simulator's own modules may import this."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from peer.errors import InputError

try:
    import numba
except (ImportError, OSError) as error:
    if isinstance(error, ModuleNotFoundError) and error.name == "numba":
        raise InputError("the simulator needs Numba. Run: pip install numba") from None
    # Most often NumPy is newer than this Numba allows.
    cause = str(error).partition("\n")[0].rstrip(".")
    raise InputError(
        f"Numba is installed, but does not load ({cause}). Run: pip install --upgrade numba"
    ) from None

F = TypeVar("F", bound=Callable[..., Any])


def compiled(function: F) -> F:
    """Threads can run the result side by side."""
    try:
        return cast(F, numba.njit(nogil=True, cache=True)(function))
    except RuntimeError:  # there is nowhere to keep the cache
        return cast(F, numba.njit(nogil=True)(function))
