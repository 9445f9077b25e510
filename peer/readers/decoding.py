"""The one place where a file's bytes are unpacked and become lines of text."""

import codecs
import io
import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, islice
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np

from peer import memory
from peer.errors import InputError, is_transient
from peer.progress import tracked

SPREADSHEET_ERRORS = ("#N/A", "#DIV/0", "#VALUE!", "#REF!", "#NUM!", "#NAME?", "#NULL!")
LOST = "\ufffd"  # stands for a letter that could not be decoded
_WIDE = [f"utf-{bits}{order}" for bits in (16, 32) for order in ("", "-le", "-be")]
# Windows-1252 takes nearly any bytes. These are other scripts, or letters in UTF-8.
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{4}|[\xc2-\xc5\xce-\xd1][\x80-\xbf]|\xe2[\x80-\xbf]{2}")
_EMPTY_CELLS = re.compile(r'[,;|"\s]*+|::(?:\s*+::)*+')
_OPEN_QUOTE = re.compile(rb'(?![#%])(?:.*[,;|\t])? *"(?:[^"]|"")*+')
BLOCK = 2**22
# A file, the numbers made from it, and a working copy of those.
_COPIES = 3
# After this many bytes, a file's rate of unpacking is taken to hold for the rest, within a margin.
_FAIR_SAMPLE, _MARGIN = 2**27, 1.25


class Origin(NamedTuple):
    """A file, as messages name places in it."""

    path: Path
    unit: str = "line"

    def at(self, number: int, column: str | None = None) -> str:
        return f"{self.path}, {self.unit} {number}" + (f", column {column}" if column else "")

    def error(self, number: int, problem: str, column: str | None = None) -> InputError:
        return InputError(f"{self.at(number, column)}: {problem}")

    def check_letters(self, text: str, number: int) -> None:
        """For text that is used. The numbers beside it are the same in any code page."""
        if LOST in text:
            raise self.error(number, "its letters are in an unknown encoding. Save it as UTF-8.")


class Line(NamedTuple):
    origin: Origin
    number: int
    text: str
    raw: str  # a tab at either end stands beside an empty cell

    def error(self, problem: str, column: str | None = None) -> InputError:
        return self.origin.error(self.number, problem, column)

    @property
    def place(self) -> str:
        return f"{self.origin.unit} {self.number}"


@dataclass
class Text:
    """UTF-8, in blocks of whole lines. Every line ends with \\n."""

    origin: Origin
    blocks: list[bytes]

    @classmethod
    def decode(cls, blocks: list[bytes], path: Path) -> Self:
        """It takes `blocks` over, so that a large file is never held twice."""
        for k in [k for k, block in enumerate(blocks) if not block.isascii() or 0 in block][:1]:
            # A block may stop within a letter, whose other bytes are in the next.
            _recode(blocks, encoding_of(b"".join(blocks[k : k + 2]), len(blocks[k]) + 3), path)
        while blocks and not blocks[-1].rstrip(b"\x1a"):  # DOS pads a file with these
            blocks.pop()
        if blocks:
            blocks[-1] = blocks[-1].rstrip(b"\x1a")
            blocks[0] = blocks[0].removeprefix(codecs.BOM_UTF8)
        return cls(Origin(path), list(_whole_lines(blocks)))

    @cached_property
    def heights(self) -> list[int]:
        return [count_bytes(block, b"\n") for block in self.blocks]

    def lines(self, start: int = 1) -> Iterator[Line]:
        """Those that hold anything but a comment. One goes on to the end of its quoted cell."""
        numbered = self._numbered(start)
        for number, first in numbered:
            parts = [first]
            if first.count(b'"') % 2 and _OPEN_QUOTE.fullmatch(first):
                for _, more in numbered:
                    parts.append(more)
                    if more.count(b'"') % 2:
                        break
            raw = b"".join(parts)[:-1].decode()
            is_hint = number == 1 and re.fullmatch(r"sep=.?\s*", raw)  # for Excel
            if is_filled(text := raw.strip()) and not is_hint:
                yield Line(self.origin, number, text, raw)

    def comments(self, above: int) -> Iterator[Line]:
        for number, encoded in islice(self._numbered(1), above - 1):
            if (text := encoded.decode().strip()).startswith(("%", "#")):
                yield Line(self.origin, number, text, text)

    def blocks_from(self, number: int) -> Iterator[bytes]:
        """Without the lines above that one."""
        for block, height in zip(self.blocks, self.heights, strict=True):
            number -= (above := min(max(number - 1, 0), height))
            yield block.split(b"\n", above)[-1] if number == 1 else b""

    def _numbered(self, start: int) -> Iterator[tuple[int, bytes]]:
        return enumerate(chain.from_iterable(map(io.BytesIO, self.blocks_from(start))), start)


def read_text(path: Path) -> str:
    text = b"".join(Text.decode(read_blocks(path), path).blocks).decode()
    Origin(path).check_letters(text, text.partition(LOST)[0].count("\n") + 1)
    return text


def count_bytes(data: bytes, byte: bytes) -> int:
    """Several times as fast as `bytes.count`."""
    return int(byte in data and np.count_nonzero(np.frombuffer(data, np.uint8) == ord(byte)))


def is_filled(text: str) -> bool:
    """Whether a stripped line is more than a comment or a row of empty cells."""
    if _EMPTY_CELLS.fullmatch(text):
        return False
    return text[0] not in "%#" or text.upper().startswith(SPREADSHEET_ERRORS)


def encoding_of(data: bytes, most: int = BLOCK) -> str:
    """UTF-8 for bytes that are no text. charset-normalizer misreads one short table in ten."""
    from chardet import detect

    known = ["utf-8", "cp1252", *_WIDE]
    found = detect(data, max_bytes=most, include_encodings=known, compat_names=False)
    return found["encoding"] or "utf-8"


def _recode(blocks: list[bytes], encoding: str, path: Path) -> None:
    foreign = encoding == "cp1252" and any(map(_NOT_WESTERN.search, blocks))
    decoder = codecs.getincrementaldecoder("ascii" if foreign else encoding)("replace")
    for k, block in enumerate(blocks):
        text = decoder.decode(block, final=k == len(blocks) - 1)
        if "\0" in text or (encoding in _WIDE and LOST in text):
            raise InputError(f"{path} is not a text file. Save it as CSV, a workbook or Parquet.")
        blocks[k] = text.encode()


def _whole_lines(blocks: list[bytes]) -> Iterator[bytes]:
    """It empties `blocks`."""
    rest = b""
    while blocks:
        block = rest + blocks.pop(0)
        if not blocks and block and not block.endswith(b"\n"):
            block += b"\n"
        # A \r at the very end may be half of a \r\n.
        end = block.rfind(b"\n") + 1 or block.rfind(b"\r", 0, -1) + 1
        block, rest = block[:end], block[end:]
        if block:
            yield block.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in block else block


def read_blocks(path: Path) -> list[bytes]:
    """The file's content, unpacked if its first bytes say so. Blocks mostly end with a line."""
    with unpacking(path, "compressed"):
        try:
            # xopen would go by the file's name, if it had one.
            with path.open("rb") as named, open(named.fileno(), "rb", closefd=False) as file:
                check_size(path, size := path.stat().st_size, "holds")
                return _unpacked(file, path, size)
        except OSError as error:
            if not error.errno:  # it is the compression's own
                raise
            problem = f"cannot read {path}: {error.strerror}. Check the path."
            raise InputError(problem, transient=is_transient(error)) from None


def check_size(path: Path, size: float, verb: str = "unpacks to") -> None:
    if size > BLOCK and size > (most := memory.free() / _COPIES):
        raise _too_large(f"{path} {verb} {memory.size(size)}", most)


def _unpacked(file: io.BufferedReader, path: Path, size: int) -> list[bytes]:
    from xopen import xopen

    blocks, total, most = [], 0, math.inf
    with xopen(file, "rb", threads=0) as stream, tracked(f"loading {path.name}", size) as advance:
        while block := stream.read(BLOCK):
            blocks.append(block + stream.readline(BLOCK))
            total += len(blocks[-1])
            advance(done := file.tell() / size if size and file.seekable() else 0)
            if len(blocks) == 2:
                most = (memory.free() + total) / _COPIES
            if total > most:
                raise _too_large(f"{path} holds over {memory.size(most)}", most)
            if done and total >= _FAIR_SAMPLE and total / done > _MARGIN * most:
                fact = f"{path}, to judge by its start, unpacks to {memory.size(total / done)}"
                raise _too_large(fact, most, " If that estimate is wrong, unpack it first.")
    return blocks


def _too_large(fact: str, most: float, more: str = "") -> InputError:
    return InputError(
        f"{fact}, and the limit here is {memory.size(most)}, a third of the free memory. "
        f"Use less data, or a machine with more memory.{more}"
    )


@contextmanager
def unpacking(path: Path, form: str = "", *, fault: str = "") -> Iterator[None]:
    """Around a library that reads that `form`. `fault` is for a file whose form is unsure."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except ImportError as error:
        raise InputError(f"{path} needs {error.name}: pip install 'peersum[formats]'") from None
    except Exception:  # a library that meets a damaged file may raise anything
        fault = fault or f"is {form}, but damaged. Copy or save it again."
        raise InputError(f"{path} {fault}") from None
