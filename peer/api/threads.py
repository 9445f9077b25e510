"""Running trio for a caller who knows nothing of it."""

import inspect
import threading
import time
import warnings
from collections.abc import Awaitable, Callable
from concurrent.futures import Future
from contextvars import ContextVar
from pathlib import Path
from queue import SimpleQueue
from typing import TypeVar

import trio

T = TypeVar("T")

_to_caller: ContextVar[Callable[[str], None]] = ContextVar("to_caller")


def run_in_thread(main: Callable[[], Awaitable[T]]) -> T:
    """Run trio in a thread of its own, so that the caller may have an event loop running."""
    outcome: Future[T] = Future()
    interrupted = threading.Event()
    said: SimpleQueue[str | None] = SimpleQueue()
    outcome.add_done_callback(lambda _: said.put(None))

    async def watch(scope: trio.CancelScope) -> None:
        while not interrupted.is_set():  # noqa: ASYNC110
            await trio.sleep(0.1)
        scope.cancel()

    async def guarded() -> None:
        with trio.CancelScope() as scope:
            trio.lowlevel.spawn_system_task(watch, scope)
            outcome.set_result(await main())

    def run() -> None:
        _to_caller.set(said.put)
        try:
            trio.run(guarded)
        except BaseException as error:
            outcome.set_exception(error)

    thread = threading.Thread(target=run, name="peersum")
    thread.start()
    try:
        for text in iter(said.get, None):
            _warn_at_call(text)
        return outcome.result()
    finally:
        interrupted.set()
        _join(thread)


def _join(thread: threading.Thread) -> None:
    """Before Python 3.13, `join` returns while OpenSSL still cleans up after the thread.

    A fork by the caller could then inherit OpenSSL's lock, and hang when it exits.
    """
    thread.join()
    while Path(f"/proc/self/task/{thread.native_id}").exists():
        time.sleep(0.0001)


def warn_caller(text: str) -> None:
    """A `Say` within `run_in_thread`. Its caller gets a warning now, and goes on waiting."""
    if text.startswith("warning: "):
        _to_caller.get()(text.removeprefix("warning: "))


def _warn_at_call(text: str) -> None:
    frame = inspect.currentframe()
    assert frame
    while frame.f_back and frame.f_globals.get("__package__") == __package__:
        frame = frame.f_back
    # `warnings.warn` would keep quiet about a member that goes away a second time.
    where = frame.f_code.co_filename, frame.f_lineno, frame.f_globals.get("__name__", "")
    warnings.warn_explicit(text, UserWarning, *where)
