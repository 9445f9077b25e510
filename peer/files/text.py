"""The one place where a file becomes text, and text becomes fields and numbers."""

import bz2
import codecs
import gzip
import lzma
import math
import re
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

from peer.errors import InputError

_COMPRESSIONS: list[tuple[bytes, Callable[[bytes], bytes]]] = [
    (b"\x1f\x8b", gzip.decompress),
    (b"BZh", bz2.decompress),
    (b"\xfd7zXZ\x00", lzma.decompress),
]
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
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}. Check the path.") from None
    for magic, decompress in _COMPRESSIONS:
        if data.startswith(magic):
            try:
                return decompress(data)
            except (OSError, EOFError, ValueError, zlib.error, lzma.LZMAError):
                raise InputError(f"{path} is compressed but damaged. Copy it again.") from None
    return data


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


@dataclass(frozen=True, slots=True)
class Line:
    path: Path
    number: int
    text: str

    def error(self, problem: str) -> InputError:
        return InputError(f"{self.path}, line {self.number}: {problem}")

    def value(self, field: str, *, decimal_comma: bool = False) -> float:
        spelling = _spelling(field, decimal_comma)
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


def lines(text: str, path: Path) -> Iterator[Line]:
    """The lines that hold anything but a comment."""
    for number, raw in enumerate(text.split("\n"), start=1):
        content = raw.strip()
        if content.strip(',;|" \t') and not content.startswith(("%", "#")):
            yield Line(path, number, content)
        elif content.upper().startswith(("#N/A", "#DIV/0", "#VALUE!", "#REF!", "#NUM!", "#NAME?")):
            raise Line(path, number, content).error(
                f"{content[:10]} is a spreadsheet's error value. Replace it with a number."
            )


def _spelling(field: str, decimal_comma: bool) -> str:
    spelling = field.translate(_SPELLINGS)
    return spelling.replace(",", ".") if decimal_comma else spelling
