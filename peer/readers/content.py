"""A file's bytes, unpacked, and no more of them than memory can hold."""

import bz2
import gzip
import io
import lzma
import math
import re
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from peer import memory
from peer.errors import InputError, is_transient
from peer.readers.progress import tracked

BLOCK = 2**22
_COMPRESSIONS: list[tuple[bytes, Callable[[io.BytesIO], Any]]] = [
    (rb"\x1f\x8b", gzip.open),
    (rb"BZh[1-9](1AY|\x17rE)", bz2.open),
    (rb"\xfd7zXZ\x00", lzma.open),
]
# A file, the numbers made from it, and a working copy of those.
_COPIES = 3
# After this many bytes, a file's rate of unpacking is taken to hold for the rest, within a margin.
_FAIR_SAMPLE, _MARGIN = 2**27, 1.25
_USUAL_RATIO = 4


def read_blocks(path: Path) -> list[bytes]:
    """The file's content, unpacked if its first bytes say so. Blocks mostly end with a line."""
    try:
        with path.open("rb") as file:
            check_size(path, size := path.stat().st_size, "holds")
            share = (lambda: file.tell() / size) if size and file.seekable() else (lambda: 0.0)
            blocks = _read_all(file, path, size, share)
    except OSError as error:
        problem = f"cannot read {path}: {error.strerror}. Check the path."
        raise InputError(problem, transient=is_transient(error)) from None
    for magic, unpacked in _COMPRESSIONS:
        if blocks and re.match(magic, blocks[0]):
            packed = _Packed(b"".join(blocks))
            blocks.clear()
            try:
                size = _USUAL_RATIO * packed.size
                return _read_all(unpacked(packed), path, size, packed.share)
            except (OSError, EOFError, ValueError, zlib.error, lzma.LZMAError):
                raise InputError(f"{path} is compressed but damaged. Copy it again.") from None
    return blocks


def check_size(path: Path, size: int, verb: str = "unpacks to") -> None:
    if size > BLOCK and size > (most := memory.free() / _COPIES):
        raise _too_large(f"{path} {verb} {memory.size(size)}", most)


class _Packed(io.BytesIO):
    """It gives a little at a time, so that its position tells how much has been unpacked."""

    def __init__(self, data: bytes) -> None:
        super().__init__(data)
        self.size = len(data)

    def read(self, size: int | None = -1, /) -> bytes:
        most = max(self.size >> 10, 32)
        return super().read(size if size is None or size < most else most)

    def share(self) -> float:
        return self.tell() / self.size


def _read_all(
    stream: io.BufferedIOBase, path: Path, size: int, share: Callable[[], float]
) -> list[bytes]:
    blocks, total, most = [], 0, math.inf
    with tracked(f"loading {path.name}", size) as advance:
        while block := stream.read(BLOCK):
            blocks.append(block + stream.readline(BLOCK))
            total += len(blocks[-1])
            advance(done := share())
            if len(blocks) == 2:
                most = (memory.free() + total) / _COPIES
            if total > most:
                raise _too_large(f"{path} holds over {memory.size(most)}", most)
            if done and total >= _FAIR_SAMPLE and total / done > _MARGIN * most:
                whole = memory.size(total / done)
                fact = f"{path}, to judge by its start, unpacks to {whole}"
                raise _too_large(fact, most, " If that estimate is wrong, unpack it first.")
    return blocks


def _too_large(fact: str, most: float, more: str = "") -> InputError:
    return InputError(
        f"{fact}, and the limit here is {memory.size(most)}, a third of the free memory. "
        f"Use less data, or a machine with more memory.{more}"
    )
