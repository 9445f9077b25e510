"""Messages as length-prefixed, versioned msgpack. No I/O."""

import struct
from typing import Any, cast, get_args

import msgpack
import msgspec
from pydantic import ValidationError

from peer.errors import JobError, ProtocolError, VersionError
from peer.net.messages import TAGGED, Message
from peer.net.model import Model, describe
from peer.net.round_messages import Routine

VERSION = 3
FRAME_LIMIT = 256 * 2**20
# What a connection may send before it has shown a credential.
STRANGER_LIMIT = 2**20

# To word the first, pydantic words them all, at a kilobyte each.
_MOST_FAULTS = 1000
_HEADER = struct.Struct(">IH")
_ROUTINE_KINDS = {kind: kind.kind for kind in get_args(Routine)}
_pack_routine = msgspec.msgpack.Encoder().encode
_parse_routine = msgspec.msgpack.Decoder(Routine).decode


def pack(content: Model | Routine) -> bytes:
    if type(content) in _ROUTINE_KINDS:
        return _pack_routine(content)
    body: bytes = msgpack.packb(cast(Model, content).model_dump())
    return body


def unpack(body: bytes | memoryview) -> Any:
    try:
        return msgpack.unpackb(body, strict_map_key=False)
    except (ValueError, TypeError, msgpack.UnpackException):
        raise ProtocolError("it sent a frame that is not msgpack") from None


def parse(body: bytes | memoryview) -> Message:
    try:
        message: Message = _parse_routine(body)
        return message
    except (msgspec.DecodeError, ValueError, RecursionError):
        content = unpack(body)
    kind = content.get("kind") if isinstance(content, dict) else None
    if kind in _ROUTINE_KINDS.values():
        # msgspec's own words could quote a value.
        raise ProtocolError(f"it sent a bad message: a {kind} of the wrong form")
    if not (isinstance(kind, str) and kind in TAGGED):
        raise ProtocolError("it sent a bad message: it is of no known kind")
    try:
        return TAGGED[kind].model_validate(content)
    except ValidationError as error:
        if (faults := error.error_count()) > _MOST_FAULTS:
            raise ProtocolError(f"it sent a bad message, with {faults:,} faults") from None
        place, fault = describe(error)
        raise ProtocolError(f"it sent a bad message: {kind}.{place[:80]} {fault}") from None


def encode(message: Message) -> bytes:
    body = pack(message)
    if (size := len(body)) > FRAME_LIMIT:
        raise JobError(
            f"a message of {size >> 20} MiB is over the limit of {FRAME_LIMIT >> 20} MiB. "
            "Use more peers, or fewer columns in one job."
        )
    return _HEADER.pack(size, VERSION) + body


class Decoder:
    """Cuts a byte stream into messages. A frame's size is judged from its header alone."""

    def __init__(self, limit: int) -> None:
        self.limit = limit
        self._pieces: list[bytes] = []
        self.missing = _HEADER.size  # the bytes to come before `next` has anything new to look at

    def feed(self, data: bytes) -> None:
        self._pieces.append(data)
        self.missing -= len(data)

    def next(self) -> Message | None:
        if self.missing > 0:
            return None
        data = b"".join(self._pieces)  # no copy, if there is just one
        size, version = _HEADER.unpack_from(data)
        if size > self.limit:
            raise ProtocolError(f"it sent a frame of {size} bytes, over the limit of {self.limit}")
        if version != VERSION:
            raise VersionError(
                f"it speaks protocol version {version}, and this peersum version {VERSION}, "
                f"so upgrade {'it' if version < VERSION else 'this one'}"
            )
        end = _HEADER.size + size
        if (spare := len(data) - end) < 0:
            self._pieces, self.missing = [data], -spare
            return None
        self._pieces, self.missing = [data[end:]] if spare else [], _HEADER.size - spare
        return parse(memoryview(data)[_HEADER.size : end])
