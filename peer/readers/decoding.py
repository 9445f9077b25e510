"""The one place where a file's bytes become lines of text."""

import codecs
import io
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, Self

from peer.errors import InputError
from peer.readers.content import read_blocks

SPREADSHEET_ERRORS = ("#N/A", "#DIV/0", "#VALUE!", "#REF!", "#NUM!", "#NAME?", "#NULL!")
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_WINDOWS_1252 = {b: bytes([b]).decode("cp1252", "ignore") or chr(b) for b in range(0x80, 0xA0)}
# How other scripts, and UTF-8 itself, look when they are read as Western European.
_NOT_WESTERN = re.compile(r"[^\0-\x7f]{3}|[ÂÃ][^\0-\x7f]|[\x80-\x9f]")

_EMPTY_CELLS = re.compile(r'[,;|"\s]*+|::(?:\s*+::)*+')


class Origin(NamedTuple):
    """A file, as messages name places in it."""

    path: Path
    unit: str = "line"

    def at(self, number: int, column: str | None = None) -> str:
        return f"{self.path}, {self.unit} {number}" + (f", column {column}" if column else "")

    def error(self, number: int, problem: str, column: str | None = None) -> InputError:
        return InputError(f"{self.at(number, column)}: {problem}")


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
    unknown_letters: bool = False  # whether its code page is plainly not the one it was read in

    @classmethod
    def decode(cls, blocks: list[bytes], path: Path) -> Self:
        """It takes `blocks` over, so that a large file is never held twice."""
        head = blocks[0] if blocks else b""
        encoding = next((name for mark, name in _MARKS if head.startswith(mark)), "utf-8")
        if encoding == "utf-8" and head[:2].count(0) == 1:
            encoding = "utf-16-le" if head[0] else "utf-16-be"
        unknown = False
        if not _is_valid(blocks, encoding):
            # Numbers are the same in every legacy code page. Names are read as Western European.
            end = ""  # of the block before, which may stop within a very long line
            for k, block in enumerate(blocks):
                text = block.decode("latin-1").translate(_WINDOWS_1252)
                unknown = unknown or bool(_NOT_WESTERN.search(end + text)) or _has_utf8(block)
                blocks[k], end = text.encode(), text[-2:]
        elif encoding != "utf-8":
            decoder = codecs.getincrementaldecoder(encoding)()
            for k, block in enumerate(blocks):
                blocks[k] = decoder.decode(block).encode()
        if any(b"\0" in block for block in blocks):
            raise InputError(
                f"{path} is not a text file. Save it as plain text, a workbook, Parquet or .npy."
            )
        while blocks and not blocks[-1].rstrip(b"\x1a"):  # the padding may span blocks
            blocks.pop()
        if blocks:
            blocks[-1] = blocks[-1].rstrip(b"\x1a")
        return cls(Origin(path), list(_whole_lines(blocks)), unknown)

    @property
    def size(self) -> int:
        return sum(map(len, self.blocks))

    def lines(self) -> Iterator[Line]:
        """Those that hold anything but a comment."""
        return filled_lines(self._raw_lines(), self.origin, 1)

    def opening_comments(self) -> Iterator[Line]:
        for number, encoded in enumerate(self._raw_lines(), start=1):
            if (text := encoded.decode().strip()).startswith(("%", "#")):
                yield Line(self.origin, number, text, text)
            elif text:
                return

    def line(self, number: int) -> Line:
        left = number
        for block in self.blocks:
            if left <= (count := block.count(b"\n")):
                raw = block.split(b"\n", left)[left - 1].decode()
                return Line(self.origin, number, raw.strip(), raw)
            left -= count
        raise IndexError(number)

    def _raw_lines(self) -> Iterator[bytes]:
        return (line for block in self.blocks for line in io.BytesIO(block))


def read_text(path: Path) -> str:
    return b"".join(Text.decode(read_blocks(path), path).blocks).decode()


def filled_lines(lines: Iterable[bytes], origin: Origin, first: int) -> Iterator[Line]:
    for number, encoded in enumerate(lines, start=first):
        raw = encoded.decode().rstrip("\n")
        text = raw.strip()
        is_hint = number == 1 and re.fullmatch(r"sep=.?", text)  # for Excel
        if is_filled(text) and not is_hint:
            yield Line(origin, number, text, raw)


def is_filled(text: str) -> bool:
    """Whether a stripped line is more than a comment or a row of empty cells."""
    if _EMPTY_CELLS.fullmatch(text):
        return False
    return text[0] not in "%#" or text.upper().startswith(SPREADSHEET_ERRORS)


def _is_valid(blocks: list[bytes], encoding: str) -> bool:
    if encoding == "utf-8" and all(block.isascii() for block in blocks):
        return True
    decoder = codecs.getincrementaldecoder(encoding)()
    try:
        for block in blocks:
            decoder.decode(block)
        decoder.decode(b"", final=True)
    except UnicodeError:
        return False
    return True


def _has_utf8(block: bytes) -> bool:
    """Whether some line's letters are UTF-8. One stray byte elsewhere must not respell them."""
    if block.decode(errors="ignore").isascii():
        return False
    return any(not line.isascii() and _is_valid([line], "utf-8") for line in block.splitlines())


def _whole_lines(blocks: list[bytes]) -> Iterator[bytes]:
    """It empties `blocks`."""
    pending: list[bytes] = []
    blocks.reverse()
    while blocks:
        block = blocks.pop()
        # A \r at the very end may be half of a \r\n.
        if end := block.rfind(b"\n") + 1 or block.rfind(b"\r", 0, -1) + 1:
            yield _with_newlines(b"".join([*pending, block[:end]]))
            pending = []
        if end < len(block):
            pending.append(block[end:])
    if pending:
        yield _with_newlines(b"".join([*pending, b"\n"]))


def _with_newlines(block: bytes) -> bytes:
    return block.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in block else block
