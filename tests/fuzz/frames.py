"""A stream of frames, after four bytes that say how it is cut. The cuts must change nothing."""

import functools
import itertools
import struct

from peer.errors import ProtocolError
from peer.net import frames
from tests.fuzz import messages

_CUTS = 4
_HEADER = struct.Struct(">IH")
_LIMITS = (frames.STRANGER_LIMIT, frames.FRAME_LIMIT)


def _frame(body):
    return _HEADER.pack(len(body), frames.VERSION) + body


@functools.cache
def seeds():
    whole = [*map(_frame, messages.seeds())]
    pairs = [bytes([k, 0, 5, 200]) + whole[k - 1] + frame for k, frame in enumerate(whole)]
    sizes = [limit + more for limit in _LIMITS for more in (0, 1)]
    return pairs + [bytes(_CUTS) + _HEADER.pack(size, frames.VERSION) + b"\x80" for size in sizes]


def mutate(data, random, mutate_bytes):
    """Most changes to a body would otherwise only break its length."""
    if random.random() < 0.5:
        return mutate_bytes(data)
    bodies = random.choices(messages.seeds(), k=random.randint(1, 3))
    bodies[-1] = mutate_bytes(bodies[-1])
    return random.randbytes(_CUTS) + b"".join(map(_frame, bodies))


def _decoded(pieces, limit):
    decoder, found = frames.Decoder(limit), []
    try:
        for piece in pieces:
            decoder.feed(piece)
            for message in iter(decoder.next, None):
                found.append(frames.pack(message))
            assert 0 < decoder.missing <= limit
    except ProtocolError:
        return found, "refused"
    return found, decoder.missing


def _expected(stream, limit):
    """As docs/protocol.md has it."""
    found = []
    while len(stream) >= _HEADER.size:
        (size, version), stream = _HEADER.unpack_from(stream), stream[_HEADER.size :]
        if size > limit or version != frames.VERSION:
            return found, "refused"
        if size > len(stream):
            return found, size - len(stream)
        try:
            found.append(frames.pack(frames.parse(stream[:size])))
        except ProtocolError:
            return found, "refused"
        stream = stream[size:]
    return found, _HEADER.size - len(stream)


def _pieces(stream, sizes):
    at, sizes = 0, itertools.cycle([*sizes, 1])
    while at < len(stream):
        yield stream[at : (at := at + next(sizes))]


def check(data):
    sizes, stream = data[:_CUTS], data[_CUTS:]
    for limit in _LIMITS:
        expected = _expected(stream, limit)
        assert _decoded([stream], limit) == expected
        assert _decoded(_pieces(stream, sizes), limit) == expected
