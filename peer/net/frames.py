"""Messages as length-prefixed, versioned msgpack. No I/O."""

import struct
from typing import Any

import msgpack
from pydantic import ValidationError

from peer.errors import JobError, ProtocolError
from peer.net.messages import ANY_MESSAGE, Message
from peer.net.model import Model, describe

VERSION = 1
FRAME_LIMIT = 256 * 2**20
# What a connection may send before it has shown a credential.
STRANGER_LIMIT = 2**20

_HEADER = struct.Struct(">IH")


def pack(model: Model) -> bytes:
    body: bytes = msgpack.packb(model.model_dump())
    return body


def unpack(body: bytes | memoryview) -> Any:
    try:
        return msgpack.unpackb(body, strict_map_key=False)
    except (ValueError, TypeError, msgpack.UnpackException):
        raise ProtocolError("it sent a frame that is not msgpack") from None


def parse(body: bytes | memoryview) -> Message:
    try:
        return ANY_MESSAGE.validate_python(unpack(body))
    except ValidationError as error:
        place, fault = describe(error)
        raise ProtocolError(f"it sent a bad message: {place[:80]} {fault}") from None


def encode(message: Message) -> bytes:
    body = pack(message)
    if len(body) > FRAME_LIMIT:
        raise JobError(
            f"a message of {len(body) >> 20} MiB is over the limit of {FRAME_LIMIT >> 20} MiB. "
            "Use more peers, or fewer columns in one job."
        )
    return _HEADER.pack(len(body), VERSION) + body


class Decoder:
    """Cuts a byte stream into messages. A frame's size is judged from its header alone."""

    def __init__(self, limit: int) -> None:
        self.limit = limit
        self._buffer = bytearray()

    def feed(self, data: bytes) -> None:
        self._buffer += data

    def next(self) -> Message | None:
        if len(self._buffer) < _HEADER.size:
            return None
        size, version = _HEADER.unpack_from(self._buffer)
        if size > self.limit:
            raise ProtocolError(f"it sent a frame of {size} bytes, over the limit of {self.limit}")
        if version != VERSION:
            raise ProtocolError(
                f"protocol versions {version} and {VERSION} do not match; upgrade the older peersum"
            )
        end = _HEADER.size + size
        if len(self._buffer) < end:
            return None
        with memoryview(self._buffer) as whole, whole[_HEADER.size : end] as body:
            message = parse(body)
        del self._buffer[:end]
        return message
