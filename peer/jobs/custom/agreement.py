"""Whether the peers have the same code, and tables with the same columns in the same order.

They add up the bits of digests. Where all agree, each total is 0 or the number of peers. Where
most do, rounding gives their digest.
"""

import hashlib
import unicodedata
from collections.abc import Sequence

import numpy as np

from peer.arrays import Floats
from peer.errors import JobError
from peer.methods.node import Node
from peer.net.messages import Facts
from peer.text import listed

_BITS = 64
# Few enough that a total over any network is exact.
_NAME_BITS = 36
_NAME_THEM = "Give every table the same header, or name the job's columns with --columns."


async def agree(
    node: Node, code: bytes, header: Sequence[str] | None, values: Floats
) -> tuple[Floats, Facts]:
    """This peer's values, with the columns in the order that most peers have, and what differs."""
    names = [unicodedata.normalize("NFC", name).casefold() for name in header or ()]
    digests = [
        _bits(code),
        *(_bits(repr(order).encode()) * bool(names) for order in (names, sorted(names))),
    ]
    totals = await node.global_sum(np.r_[1.0, bool(names), *digests])
    peers, headed = map(round, totals[:2])
    codes, orders, sets = np.rint(totals[2:]).reshape(3, _BITS)
    facts: Facts = {
        "code_differs": not _unanimous(codes, peers),
        "reordered_peers": 0,  # how many peers' columns were matched to that order
        "unmatched_columns": 0 < headed < peers,  # whether some could be matched only by place
    }
    if _unanimous(orders, headed):
        return values, facts

    usual = bool(names) and np.array_equal(digests[1], 2 * orders > headed)
    most, widths = map(round, await node.global_sum(np.array([1.0, len(names)]) * usual))
    if 2 * most <= headed:
        if _unanimous(sets, headed):
            raise JobError(
                "the peers' tables have the same columns in different orders, and no order is "
                f"that of most. {_NAME_THEM}"
            )
        return values, facts | {"unmatched_columns": True}

    own = [_number(name.encode()) >> _BITS - _NAME_BITS for name in names]
    terms = np.array(own, np.float64) if usual else np.zeros(widths // most)
    wanted = [round(total / most) for total in await node.global_sum(terms)]
    if header and not usual:
        if any(own.count(name) != 1 for name in wanted):
            problem = "its table lacks a column that most peers' tables have, or has it twice."
            raise JobError(
                f"{problem} Its own are {listed(header)}. {_NAME_THEM}",
                public=f"{problem} {_NAME_THEM}",
            )
        values = values[:, [own.index(name) for name in wanted]]
    return values, facts | {"reordered_peers": headed - most}


def _number(data: bytes) -> int:
    return int.from_bytes(hashlib.sha256(data).digest()[: _BITS // 8])


def _bits(data: bytes) -> Floats:
    number = _number(data)
    return np.array([number >> k & 1 for k in range(_BITS)], np.float64)


def _unanimous(totals: Floats, count: int) -> bool:
    return bool(np.isin(totals, (0, count)).all())
