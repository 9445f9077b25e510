"""How a receiver tells a sender which of its values it needs, and with what weights."""

import numpy as np
from pydantic import ValidationError

from peer.arrays import Floats, Indices
from peer.errors import JobError, ProtocolError
from peer.net import frames
from peer.net.model import Count, Model


class _Note(Model):
    """A sparse block, with unknowns for columns."""

    height: Count = 0
    row: bytes = b""
    unknown: bytes = b""
    weight: bytes = b""


def find_unknowns(unknowns: Indices, wanted: Indices, source: int) -> Indices:
    if not np.isin(wanted, unknowns).all():
        raise JobError(
            f"peer {source} asks it for an unknown that it does not have. "
            "Their folders must come from one `bootstrap init` or one split."
        )
    return np.searchsorted(unknowns, wanted)


def write_note(
    height: int,
    row: Indices | None = None,
    unknown: Indices | None = None,
    weight: Floats | None = None,
) -> bytes:
    return frames.pack(
        _Note(
            height=height,
            row=b"" if row is None else row.astype("<i8").tobytes(),
            unknown=b"" if unknown is None else unknown.astype("<i8").tobytes(),
            weight=b"" if weight is None else weight.astype("<f8").tobytes(),
        )
    )


def read_note(data: bytes, source: int) -> tuple[int, Indices, Indices, Floats]:
    try:
        note = _Note.model_validate(frames.unpack(data))
        row, unknown = (np.frombuffer(part, "<i8") for part in (note.row, note.unknown))
        return note.height, row, unknown, np.frombuffer(note.weight, "<f8")
    except (ValidationError, ValueError, ProtocolError):
        raise bad_note(source) from None


def bad_note(source: int) -> ProtocolError:
    return ProtocolError(f"peer {source} described its rows wrongly.")
