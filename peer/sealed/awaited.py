"""The result of an operator that takes messages."""

from collections.abc import Callable, Coroutine, Generator
from functools import partial
from typing import Any, Generic, NoReturn, TypeVar

T = TypeVar("T")


class Awaited(Generic[T]):
    """Unlike a coroutine, it says what is wrong when it is used without `await`."""

    __array_ufunc__ = None

    def __init__(self, work: Callable[..., Coroutine[Any, Any, T]], *given: Any) -> None:
        self._work = partial(work, *given)

    def __await__(self) -> Generator[Any, None, T]:
        return self._work().__await__()

    def __getattr__(self, name: str) -> NoReturn:
        if name.startswith("_"):
            raise AttributeError(name)
        self._forgotten()

    def _forgotten(self, *_: Any, **__: Any) -> NoReturn:
        raise TypeError(
            "a product, quotient or comparison of sealed arrays takes messages. Put `await` before "
            "it, as in `await (a * b)`."
        )

    __add__ = __radd__ = __sub__ = __rsub__ = __mul__ = __rmul__ = __neg__ = _forgotten
    __truediv__ = __rtruediv__ = __matmul__ = __rmatmul__ = __getitem__ = _forgotten
    __lt__ = __le__ = __gt__ = __ge__ = __bool__ = __float__ = __array__ = _forgotten
    __eq__ = __ne__ = _forgotten
