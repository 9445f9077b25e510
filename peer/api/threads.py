"""Running trio for a caller who knows nothing of it."""

import threading
from collections.abc import Awaitable, Callable
from concurrent.futures import Future
from typing import TypeVar

import trio

T = TypeVar("T")


def run_in_thread(main: Callable[[], Awaitable[T]]) -> T:
    """Run trio in a thread of its own, so that the caller may have an event loop running."""
    outcome: Future[T] = Future()
    interrupted = threading.Event()

    async def watch(scope: trio.CancelScope) -> None:
        while not interrupted.is_set():  # noqa: ASYNC110
            await trio.sleep(0.1)
        scope.cancel()

    async def guarded() -> None:
        with trio.CancelScope() as scope:
            trio.lowlevel.spawn_system_task(watch, scope)
            outcome.set_result(await main())

    def run() -> None:
        try:
            trio.run(guarded)
        except BaseException as error:
            outcome.set_exception(error)

    thread = threading.Thread(target=run, name="peersum")
    thread.start()
    try:
        return outcome.result()
    finally:
        interrupted.set()
        thread.join()
