"""A way to switch off each quick path. Each takes a function like `setattr`."""

from peer.crypto import integers, streams
from peer.daemon import process
from peer.methods import rows, stopping
from peer.methods.rounds import QuickRounds
from peer.net.mesh import Mesh
from peer.net.polling import Poller
from peer.schemes.arithmetic import masks, seeds


def _no_polling(patch):
    init = Poller.__init__
    patch(Poller, "__init__", lambda poller, direct=False: init(poller))


def _no_integers(patch):
    patch(integers, "MOST", -1)
    patch(masks, "_SHORT", -1)


def _batched(patch):
    init = Mesh.__init__

    def batching(mesh, *arguments):
        init(mesh, *arguments)
        mesh._one_each = False

    patch(Mesh, "__init__", batching)


async def _nothing(*_):
    pass


SWITCHES = {
    "skipped barriers": lambda patch: patch(stopping, "_MOST_UNCHECKED", 0),
    "overlapped barriers": lambda patch: patch(QuickRounds, "_work_ahead", _nothing),
    "direct polling": _no_polling,
    "seeds": lambda patch: patch(seeds, "_choose", lambda _: []),
    "integers": _no_integers,
    "masks in stock": lambda patch: patch(masks, "_STOCK", 1),
    "streams drawn ahead": lambda patch: patch(streams, "_ROUNDS_AHEAD", 1),
    "dense rows": lambda patch: patch(rows, "_dense_if_small", lambda matrix: matrix),
    "unbatched frames": _batched,
    "process tuning": lambda patch: patch(process, "_tune", lambda: None),
}
