"""How a receiver tells a sender which of its values it needs, and with what weights."""

from typing import Annotated

import msgspec
import numpy as np
from numpy.typing import ArrayLike

from peer.arrays import Floats, Indices
from peer.errors import JobError, ProtocolError

# A sparse block's height, and then its entries' rows, unknowns and weights.
_NOTE = msgspec.msgpack.Decoder(tuple[Annotated[int, msgspec.Meta(ge=0)], bytes, bytes, bytes])


def find_unknowns(unknowns: Indices, wanted: Indices, source: int) -> Indices:
    if not np.isin(wanted, unknowns).all():
        raise JobError(
            f"peer {source} asks it for an unknown that it does not have. "
            "Their folders must come from one `bootstrap init` or one split."
        )
    return np.searchsorted(unknowns, wanted)


def write_note(
    height: int, row: ArrayLike = (), unknown: ArrayLike = (), weight: ArrayLike = ()
) -> bytes:
    parts = np.asarray(row, "<i8"), np.asarray(unknown, "<i8"), np.asarray(weight, "<f8")
    return msgspec.msgpack.encode([height, *(part.tobytes() for part in parts)])


def read_note(data: bytes, source: int) -> tuple[int, Indices, Indices, Floats]:
    try:
        height, row, unknown, weight = _NOTE.decode(data)
        ids = np.frombuffer(row, "<i8"), np.frombuffer(unknown, "<i8")
        return height, *ids, np.frombuffer(weight, "<f8")
    except (msgspec.DecodeError, ValueError):
        raise bad_note(source) from None


def bad_note(source: int) -> ProtocolError:
    return ProtocolError(f"peer {source} described its rows wrongly.")
