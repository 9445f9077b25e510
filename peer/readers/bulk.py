"""Blocks of delimited text through Arrow's CSV reader, on all cores.

It only ever gives what `delimited` would. Where a block has anything unusual, it gives None.
"""

import codecs
import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from peer.arrays import Floats, Indices
from peer.readers import arrow
from peer.readers.arrow import csv, pa
from peer.readers.decoding import Line, is_filled
from peer.readers.dialect import can_split
from peer.readers.numerals import MISSING, Numerals
from peer.readers.sheets import Body

Piece: TypeAlias = tuple[Indices, Floats, list[Any]]

# It stands in for ::, and for a decimal mark that is not known yet, which no number may then have.
_UNUSED = "\x1f"
# A line that begins with one of these is surely a row.
_PLAIN = np.zeros(256, bool)
_PLAIN[[code for code in range(128) if chr(code).isalnum() or chr(code) in "+-."]] = True
_QUOTED = re.compile(rb'"[^"]*"')
_ODD_SPACE = re.compile(r"[^\S \t\n]")


@dataclass(frozen=True)
class Task:
    delimiter: str | None
    body: Body
    numerals: Numerals
    numbers: Sequence[int]
    booleans: Collection[int]  # those among `numbers`
    categories: Sequence[int]

    def run(self, blocks: Sequence[bytes], firsts: Sequence[int]) -> Iterator[Piece | None]:
        """`firsts` has the number of each block's first line, and of the line after the last."""
        return arrow.in_threads(
            lambda k: self._read(blocks[k], range(firsts[k], firsts[k + 1])), range(len(blocks))
        )

    def _read(self, block: bytes, numbers: range) -> Piece | None:
        block, lines = _rows(block, numbers, self.body.start)
        if not len(lines) or not self._ends_well(block, int(lines[-1])):
            return None
        cut = _with_one_delimiter(block, self.delimiter)
        if cut is None or set(self.numbers) & set(self.categories):
            return None
        if cut[0].startswith(codecs.BOM_UTF8):  # Arrow would drop it
            return None
        try:
            table = self._parse(*cut)
        except pa.ArrowInvalid:
            return None
        if table is None or table.num_rows != len(lines):
            return None
        values = np.empty((len(self.numbers), len(lines)))
        for into, column in zip(values, (table[str(k)] for k in self.numbers), strict=True):
            arrow.copy_numbers(column, into)
            if len(into) - np.count_nonzero(np.isfinite(into)) != column.null_count:
                return None
        return lines, values.T, [arrow.whole_or_text(table[str(k)]) for k in self.categories]

    def _ends_well(self, block: bytes, number: int) -> bool:
        """Arrow takes a quote that the last line leaves open. Any other such costs it a row."""
        last = block[block.rfind(b"\n", 0, -1) + 1 : -1].decode()
        return can_split(Line(self.body.top.origin, number, last.strip(), last), self.delimiter)

    def _parse(self, block: bytes, delimiter: str) -> Any:
        quote = '"' if self.delimiter != "::" else False
        parsing = csv.ParseOptions(delimiter=delimiter, quote_char=quote, ignore_empty_lines=False)
        first = block[: block.index(b"\n") + 1]
        # Should this be wrong, Arrow refuses the block.
        width = (_QUOTED.sub(b"", first) if quote else first).count(delimiter.encode()) + 1
        if width < self.body.widths[0]:
            return None
        beyond = [str(k) for k in range(self.body.widths[-1], width)]
        types = {str(k): pa.bool_() if k in self.booleans else pa.float64() for k in self.numbers}
        types |= dict.fromkeys([*map(str, self.categories), *beyond], pa.string())
        if not types or max(map(int, types)) >= width:
            return None
        reading = csv.ReadOptions(
            use_threads=False, block_size=len(block) + 1, column_names=[*map(str, range(width))]
        )
        converting = csv.ConvertOptions(
            check_utf8=False,
            column_types=types,
            include_columns=list(types),
            null_values=list(MISSING),
            decimal_point=self.numerals.mark or _UNUSED,
        )
        table = csv.read_csv(pa.BufferReader(block), reading, parsing, converting)
        return table if all(arrow.is_blank(table[name]) for name in beyond) else None


def _rows(block: bytes, numbers: range, start: int) -> tuple[bytes, Indices]:
    """The block without comments, blank rows and lines before `start`; and the others' numbers.

    Nothing is left of a block that Arrow would misread.
    """
    codes = np.frombuffer(block, np.uint8)
    ends = np.flatnonzero(codes == ord("\n")) + 1
    begins = np.r_[0, ends[:-1]]
    lines = np.arange(numbers.start, numbers.stop)
    kept = lines >= start
    unsure = np.flatnonzero(~_PLAIN[codes[begins]])
    spans = zip(begins[unsure].tolist(), ends[unsure].tolist(), strict=True)
    texts = [block[a:b].decode().strip() for a, b in spans]
    kept[unsure] &= np.array([*map(is_filled, texts)], bool)
    # Python strips any kind of space before a line's opening quote, and Arrow none.
    if any(texts[k][:1] == '"' for k in np.flatnonzero(codes[begins[unsure]] != ord('"')).tolist()):
        return b"", lines[:0]
    if kept.all():
        return block, lines
    edges = np.r_[begins, len(block)][np.flatnonzero(np.diff(np.r_[False, kept, False]))]
    return b"".join(block[a:b] for a, b in edges.reshape(-1, 2).tolist()), lines[kept]


def _with_one_delimiter(block: bytes, delimiter: str | None) -> tuple[bytes, str] | None:
    """The block with a single character between its fields, and that character."""
    quotes = b'"' in block and delimiter != "::"
    if _UNUSED.encode() in block:
        return None
    if quotes and _has_padded_quotes(block, delimiter):
        return None
    if delimiter == "::":
        return block.replace(b"::", _UNUSED.encode()), _UNUSED
    if delimiter:
        return block, delimiter
    codes = np.frombuffer(block, np.uint8)
    controls = np.count_nonzero(codes < ord(" ")) - np.count_nonzero(codes == ord("\n"))
    if (controls or not block.isascii()) and _ODD_SPACE.search(block.decode()):
        return None
    blank = codes <= ord(" ")
    if b"\t" not in block and not blank[0] and not (blank[1:] & blank[:-1]).any():
        return block, " "
    if quotes:
        return None
    block = block.replace(b"\t", b" ")
    while b"  " in block:
        block = block.replace(b"  ", b" ")
    return block.replace(b" \n", b"\n").replace(b"\n ", b"\n").lstrip(b" "), " "


def _has_padded_quotes(block: bytes, delimiter: str | None) -> bool:
    """Python skips spaces before an opening quote, and Arrow does not."""
    padded = re.compile(rb'(?:^|[\n%b])[^\S\n]+"' % re.escape((delimiter or "\n").encode()))
    return (b' "' in block or b'\t"' in block) and bool(padded.search(block))
