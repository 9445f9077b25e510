"""The one place where a file becomes text, and text becomes fields and numbers."""

import bz2
import codecs
import gzip
import io
import lzma
import math
import re
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from peer.errors import InputError

MOST_BYTES = 8 * 2**30

_COMPRESSIONS: list[tuple[bytes, Callable[[io.BytesIO], Any]]] = [
    (rb"\x1f\x8b", gzip.open),
    (rb"BZh[1-9](1AY|\x17rE)", bz2.open),
    (rb"\xfd7zXZ\x00", lzma.open),
]
_BLOCK = 2**20
_SPREADSHEET_ERRORS = ("#N/A", "#DIV/0", "#VALUE!", "#REF!", "#NUM!", "#NAME?")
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
_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
# Fortran's exponent, the minus sign of word processors, and full-width forms.
_SPELLINGS = str.maketrans("Dd−０１２３４５６７８９．－＋", "ee-0123456789.-+")


def read_bytes(path: Path) -> bytes:
    """The file's content, decompressed if its first bytes say so."""
    try:
        with path.open("rb") as file:
            data = _read_all(file, path)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}. Check the path.") from None
    for magic, unpacked in _COMPRESSIONS:
        if re.match(magic, data):
            try:
                return _read_all(unpacked(io.BytesIO(data)), path)
            except (OSError, EOFError, ValueError, zlib.error, lzma.LZMAError):
                raise InputError(f"{path} is compressed but damaged. Copy it again.") from None
    return data


def _read_all(stream: io.BufferedIOBase, path: Path) -> bytes:
    content = io.BytesIO()
    while block := stream.read(_BLOCK):
        if content.tell() + len(block) > MOST_BYTES:
            raise too_large(path)
        content.write(block)
    return content.getvalue()


def too_large(path: Path) -> InputError:
    return InputError(f"{path} holds over {MOST_BYTES >> 30} GiB, the limit. Use less data.")


def decode(data: bytes, path: Path, *, has_names: bool = False) -> str:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and data[:2].count(0) == 1:
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        # Numbers are the same in every legacy code page. Names are read as Western European.
        text = data.decode("latin-1").translate(_WINDOWS_1252)
        for line in lines(text, path) if has_names else ():
            if _NOT_WESTERN.search(line.text):
                raise line.error(
                    "its letters are in an unknown encoding. Save it as UTF-8."
                ) from None
    if "\0" in text:
        raise InputError(f"{path} is not a text file. Save it as plain text or as .npy.")
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def read_text(path: Path, *, has_names: bool = False) -> str:
    return decode(read_bytes(path), path, has_names=has_names)


class Line(NamedTuple):
    path: Path
    number: int
    text: str
    tabbed: bool = False

    def error(self, problem: str) -> InputError:
        return InputError(f"{self.path}, line {self.number}: {problem}")

    def value(self, field: str, *, decimal_comma: bool = False) -> float:
        spelling = field if _NUMBER.fullmatch(field) else _spelling(field, decimal_comma)
        if not _NUMBER.fullmatch(spelling):
            if field.lower().lstrip("+-") in ("nan", "inf", "infinity"):
                kind = "NaN" if "a" in field.lower() else "infinity"
                raise self.error(f"a value is {kind}. Every value must be a finite number.")
            if not field:
                raise self.error("a cell is empty. Fill it in, or remove the row.")
            advice = "Write numbers as 1234.5 or 1.2e3"
            if not any(map(str.isdigit, field)):
                advice = "Correct it, or remove its column if that holds text"
            raise self.error(f"{field[:40]!r} is not a number. {advice}.")
        value = float(spelling)
        if math.isinf(value):
            raise self.error(f"{field[:40]} overflows a double. Rescale the input.")
        return value

    def integer(self, field: str) -> int:
        if field.isascii() and field.isdigit() and len(field) < 19:
            return int(field)
        value = self.value(field)
        if not value.is_integer() or not 0 <= value < 2**63:
            raise self.error(f"{field[:40]!r} is not a whole number that can be a size or index.")
        return int(value)


def looks_numeric(field: str) -> bool:
    """Whether `field` was meant as a number, even a bad one: if so, it is never a header."""
    numeric = _NUMBER.match(_spelling(field, decimal_comma=True))
    return bool(numeric) or field.lower().lstrip("+-") in ("nan", "inf", "infinity")


def raw_lines(text: str) -> Iterator[str]:
    """Split a block at a time: a list of all the lines would be several times the file's size."""
    start = 0
    while (end := text.find("\n", start + _BLOCK)) >= 0:
        yield from text[start:end].split("\n")
        start = end + 1
    yield from text[start:].split("\n")


def opening_comments(text: str, path: Path) -> Iterator[Line]:
    for number, raw in enumerate(raw_lines(text), start=1):
        if raw.lstrip().startswith(("%", "#")):
            yield Line(path, number, raw.strip())
        elif raw.strip():
            return


def lines(text: str, path: Path) -> Iterator[Line]:
    """The lines that hold anything but a comment."""
    for number, raw in enumerate(raw_lines(text), start=1):
        content = raw.strip()
        if number == 1 and re.fullmatch(r"sep=.?", content):  # Excel's hint
            continue
        if content.strip(',;|" \t') and content[0] not in "%#":
            # A tab at the start stands after an empty cell, which must keep its place.
            yield Line(path, number, content, raw[0] == "\t")
        elif content.upper().startswith(_SPREADSHEET_ERRORS):
            raise Line(path, number, content).error(
                f"{content[:10]} is a spreadsheet's error value. Replace it with a number."
            )


def _spelling(field: str, decimal_comma: bool) -> str:
    spelling = field.translate(_SPELLINGS)
    return spelling.replace(",", ".") if decimal_comma else spelling
