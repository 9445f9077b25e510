"""A way to switch off each quick path. Each takes a function like `setattr`."""

import contextlib
import math
import ssl

from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

from peer.crypto import integers, shamir, streams, wide
from peer.daemon import global_sum, process
from peer.methods import rows, stopping
from peer.methods.rounds import QuickRounds
from peer.net import frames
from peer.net.link import Link
from peer.net.mesh import Mesh
from peer.net.polling import Poller
from peer.schemes.arithmetic import drawn_shares, masks, seeds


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


def _no_long_sums(patch):
    patch(global_sum, "_SHORT", math.inf)
    patch(wide, "_SHORT_BYTES", math.inf)


def _through_ctr(patch):
    def init(reader, key, round_):
        counter = (round_ << 64 | 2).to_bytes(16, "big")
        reader._cipher = Cipher(algorithms.AES(key), modes.CTR(counter)).encryptor()

    patch(streams.Reader, "__init__", init)


def _encrypted_at_once(patch):
    seal = Link._seal

    def at_once(link, plain):
        seal(link, plain)
        if link._unsealed:
            with contextlib.suppress(ssl.SSLError):
                link._tls.write(link._unsealed.pop())
            link._push()

    patch(Link, "_seal", at_once)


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
    "windows": lambda patch: patch(global_sum, "_WINDOWED", math.inf),
    "long global sums": _no_long_sums,
    "planes": lambda patch: patch(masks, "_LONG", math.inf),
    "streams through GCM": _through_ctr,
    "drawn shares": lambda patch: patch(drawn_shares, "_LEAST_VALUES", math.inf),
    "interpolation by differences": lambda patch: patch(shamir, "_LONG", math.inf),
    "uncopied payloads": lambda patch: patch(frames, "_LONG", math.inf),
    "late encryption": _encrypted_at_once,
}
