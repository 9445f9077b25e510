"""A way to switch off each quick path. Each takes a function like `setattr`."""

import math

from peer.crypto import integers, shamir, wide
from peer.daemon import global_sum, process
from peer.methods import stopping
from peer.methods.rounds import QuickRounds
from peer.net.polling import Poller
from peer.schemes.arithmetic import drawn_shares, masks, seeds


def _no_polling(patch):
    init = Poller.__init__
    patch(Poller, "__init__", lambda poller, direct=False: init(poller))


def _no_long_sums(patch):
    patch(global_sum, "SHORT", math.inf)
    patch(wide, "SHORT_BYTES", math.inf)


async def _nothing(*_):
    pass


SWITCHES = {
    "skipped barriers": lambda patch: patch(stopping, "MOST_UNCHECKED", 0),
    "overlapped barriers": lambda patch: patch(QuickRounds, "work_ahead", _nothing),
    "direct polling": _no_polling,
    "seeds": lambda patch: patch(seeds, "MOST_VALUES", -1),
    "integers": lambda patch: patch(integers, "MOST", -1),
    "masks in stock": lambda patch: patch(masks, "STOCK", 1),
    "process tuning": lambda patch: patch(process, "tune", lambda: None),
    "windows": lambda patch: patch(global_sum, "WINDOWED", math.inf),
    "long global sums": _no_long_sums,
    "planes": lambda patch: patch(masks, "LONG", math.inf),
    "drawn shares": lambda patch: patch(drawn_shares, "LEAST_VALUES", math.inf),
    "interpolation by differences": lambda patch: patch(shamir, "LONG", math.inf),
}
