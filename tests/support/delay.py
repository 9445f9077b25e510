"""A proxy on loopback that holds everything back, as a long way would."""

import contextlib
import math
import socket
import threading

import trio

from peer.tasks import open_nursery


class Proxy:
    """It runs in a thread. `delay` is the seconds one way, and may be changed at any time."""

    def __init__(self):
        self.delay = 0.0
        self._ready = threading.Event()
        self._thread = threading.Thread(target=trio.run, args=[self._run], daemon=True)
        self._thread.start()
        self._ready.wait()

    def to(self, port):
        """The address at which that local port is reached through the proxy."""
        listener = socket.create_server(("127.0.0.1", 0))
        self._token.run_sync_soon(self._nursery.start_soon, self._serve, listener, port)
        return f"127.0.0.1:{listener.getsockname()[1]}"

    def close(self):
        self._token.run_sync_soon(self._nursery.cancel_scope.cancel)
        self._thread.join()

    async def _run(self):
        self._token = trio.lowlevel.current_trio_token()
        async with open_nursery() as self._nursery:
            self._ready.set()
            await trio.sleep_forever()

    async def _serve(self, bound, port):
        async with trio.SocketListener(trio.socket.from_stdlib_socket(bound)) as listener:
            while True:
                self._nursery.start_soon(self._join, await listener.accept(), port)

    async def _join(self, near, port):
        with contextlib.suppress(OSError, trio.BrokenResourceError):
            async with near:
                # The caller's own connection was made at once, but a real one takes a round trip.
                await trio.sleep(2 * self.delay)
                far = await trio.open_tcp_stream("127.0.0.1", port)
                async with far, open_nursery() as nursery:
                    nursery.start_soon(self._carry, near, far)
                    nursery.start_soon(self._carry, far, near)

    async def _carry(self, source, target):
        enter, leave = trio.open_memory_channel(math.inf)

        async def read():
            with enter, contextlib.suppress(trio.BrokenResourceError):
                while data := await source.receive_some(2**18):
                    enter.send_nowait((trio.current_time() + self.delay, data))

        async with open_nursery() as nursery:
            nursery.start_soon(read)
            async for due, data in leave:
                await trio.sleep_until(due)
                await target.send_all(data)
            await trio.sleep(self.delay)
            await target.send_eof()
