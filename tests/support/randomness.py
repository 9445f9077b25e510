"""A repeatable stand-in for the operating system's generator. Child processes keep the real one."""

import contextvars
import os
import random

import pytest
import trio
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey

_REAL = os.urandom


def unique_name():
    """For containers and namespaces, which two runs on one machine must not share."""
    return _REAL(3).hex()


class Seeded:
    """While it is entered, secrets and the order of trio's tasks follow from `name`.

    Each task has its own stream, since threads and sockets still decide which task draws first.
    """

    def __init__(self, name):
        self._seed = f"{os.environ.get('PEERSUM_TEST_SEED', '0')} {name}"
        self._stream = contextvars.ContextVar("stream")
        self._outside_tasks, self._patch = random.Random(), pytest.MonkeyPatch()

    def rewind(self):
        """Let the next `trio.run` draw what the first did, so that the two can be compared."""
        self._outside_tasks.seed(self._seed)
        trio._core._run._r.seed(f"order {self._seed}")

    def _draw(self, size):
        return self._stream.get(self._outside_tasks).randbytes(size)

    def __enter__(self):
        draw, patch, start_soon = self._draw, self._patch, trio.Nursery.start_soon

        def start_with_a_stream(*given, **options):
            context = contextvars.copy_context()
            context.run(self._stream.set, random.Random(int.from_bytes(draw(16))))
            context.run(start_soon, *given, **options)

        patch.setattr(os, "urandom", draw)
        patch.setattr(random, "_urandom", draw)  # `secrets` draws from this
        for key in (X25519PrivateKey, Ed25519PrivateKey):  # these would ask OpenSSL
            patch.setattr(key, "generate", lambda key=key: key.from_private_bytes(draw(32)))
        patch.setattr(trio.Nursery, "start_soon", start_with_a_stream)
        # trio has no public hook for this. pytest-trio uses this flag and `_r` too.
        patch.setattr(trio._core._run, "_ALLOW_DETERMINISTIC_SCHEDULING", True)
        self.rewind()
        return self

    def __exit__(self, *_):
        self._patch.undo()
