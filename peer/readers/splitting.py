"""The rows of delimited text through Arrow's CSV reader, a piece at a time on all cores."""

import re
from collections.abc import Collection, Iterable, Iterator, Sequence, Set
from dataclasses import dataclass
from functools import cache
from itertools import accumulate
from typing import Any

import numpy as np

from peer.arrays import Flags, Indices
from peer.progress import Advance, tracked
from peer.readers.arrow import as_array, csv, in_threads, kernels, letters, nulls, pa
from peer.readers.decoding import Line, count_bytes, is_filled
from peer.readers.delimited import Delimited, split_fields
from peer.readers.numerals import MISSING
from peer.readers.sheets import Body, Pieces, check_room

FEWEST_LINES = 2000  # in a piece, since each piece costs something for every column
_MOST_BLOCKS = 32  # a lone quote, as in 5" nails, must not make one piece of all the rest
_CELL = rb'("[^"]*+(?:""[^"]*+)*+")'
_PLAIN = np.array([bytes([code]).isalnum() or code in b"+-." for code in range(256)])


@dataclass
class Splitter:
    """Columns among `floats` come as numbers with that decimal `point`, where all of a piece do."""

    sheet: Delimited
    body: Body
    columns: Sequence[int]
    floats: Set[int]
    point: str | None

    def __post_init__(self) -> None:
        usual = next(self.sheet.rows(self.body.start), None)
        self.width = max(self.body.widths[-1], usual.width if usual else 0)

    def pieces(self) -> Pieces:
        size = sum(map(len, self.sheet.text.blocks))
        with tracked(f"reading {self.sheet.origin.path.name}", size) as advance:
            yield from in_threads(lambda piece: self._read(*piece), self._cut(advance))

    def _cut(self, advance: Advance) -> Iterator[tuple[bytes, int, int]]:
        """Each piece with its first line and its height. None ends within quotes."""
        text, first = self.sheet.text, self.body.start
        blocks, quotes, total, ends = [], 0, len(text.blocks), accumulate(text.heights)
        for k, (block, last) in enumerate(zip(text.blocks_from(first), ends, strict=True), start=1):
            blocks.append(block)
            height, quotes = max(last + 1 - first, 0), quotes + count_bytes(block, b'"')
            enough = height >= FEWEST_LINES and quotes % 2 == 0
            if enough or k == total or len(blocks) == _MOST_BLOCKS:
                # Blank lines guard its ends. Arrow would drop U+FEFF, and take an open quote.
                yield b"".join([b"\n", *blocks, b"\n"]), first - 1, height + 2
                advance(k / total)
                blocks, first = [], first + height

    def _read(self, data: bytes, first: int, height: int) -> tuple[Indices, list[Any]]:
        (data, mark), body = _with_one_mark(data, self.sheet.delimiter), self.body
        check_room(self.sheet.origin.path, height, self.width)
        beyond = range(body.widths[-1], self.width)
        wanted = {0, *self.columns, *beyond}
        try:
            table, wrong = self._split(data, mark, wanted, self.floats)
        except pa.ArrowInvalid:  # some cell is no plain number, and `Numerals` must judge it
            table, wrong = self._split(data, mark, wanted)
        starts = np.arange(height + 1)  # the line on which each row begins
        ends = cache(lambda: np.flatnonzero(np.frombuffer(b"\n" + data, np.uint8) == ord("\n")))

        def line(row: int) -> Line:
            raw = data[ends()[starts[row]] : ends()[starts[row + 1]] - 1].decode()
            raw = raw.replace(mark, self.sheet.delimiter or " ")
            return Line(self.sheet.origin, first + int(starts[row]), raw.strip(), raw)

        if broken := len(table) < height:  # some cells have line breaks
            breaks = sum(map(_breaks, self._split(data, mark, range(self.width))[0].columns))
            starts = np.r_[0, np.cumsum(1 + breaks)[:-1], height]
            for found in map(line, np.flatnonzero(np.diff(starts) > 1).tolist()):
                split_fields(found, self.sheet.delimiter)  # it refuses a stray quote
                if found.text[0] in "#%":
                    raise found.error("this comment opens a quote. Close the quote, or remove it.")
        table, starts = table[1:-1], starts[1:]
        kept = _is_plain(_stripped(table["0"]).chunk(0))
        if {0, 1} <= self.floats and table["1"].type != pa.string():  # the first may be missing
            kept |= _is_plain(_stripped(table["1"]).chunk(0))
        for row in np.flatnonzero(~kept).tolist():
            kept[row] = is_filled(line(row).text)
        for k in beyond:
            wrong += np.flatnonzero(np.diff(letters(_stripped(table[str(k)]).chunk(0))[1])).tolist()
        for row in sorted(row for row in wrong if kept[row])[:1]:
            raise body.misfit(line(row), split_fields(line(row), self.sheet.delimiter))
        lines = first + starts[:-2]
        if not kept.all():
            skipped = np.flatnonzero(~kept).tolist() if b"#" in data or b"%" in data else []
            self.sheet.check_comments(map(line, skipped), body)
            table, lines = table.take(as_array(np.flatnonzero(kept))), lines[kept]
        return lines, [_stripped(table[str(k)], broken) for k in self.columns]

    def _split(
        self, data: bytes, mark: str, columns: Iterable[int], floats: Collection[int] = ()
    ) -> tuple[Any, list[int]]:
        """All rows, and those that are too short or too long, counted from the second."""
        types = {str(k): pa.float64() if k in floats else pa.string() for k in columns}
        uneven: list[Any] = []

        def set_aside(row: Any) -> str:
            uneven.append(row)
            return "skip"

        table = self._parse(data, mark, types, set_aside)
        if not uneven:
            return table, []
        # Arrow takes only rows of one width, so it gets the others again, padded or trimmed.
        texts, wrong, height = ["\n"], [], len(table) + len(uneven)
        for _, width, number, text in uneven:
            kept, *spare = text.rsplit(mark, max(width - self.width, 0))
            misfit = width < self.body.widths[0] or any(x.strip() not in ("", '""') for x in spare)
            wrong += [number - 2] * misfit
            if misfit or number == height:  # all that counts of it is how many lines it has
                kept, width = '"{}"'.format("\n" * text.count("\n")), 1
            texts.append(kept + mark * (self.width - width) + "\n")
        fitted = self._parse("".join(texts).encode(), mark, types, None)[1:]
        places = [row.number - 1 for row in uneven]
        order = np.argsort(np.r_[np.delete(np.arange(height), places), places])
        return pa.concat_tables([table, fitted]).take(as_array(order)), wrong

    def _parse(self, data: bytes, mark: str, types: dict[str, Any], on_uneven: Any) -> Any:
        every = [*map(str, range(self.width))]
        quotes = self.sheet.delimiter != "::" and b'"' in data
        return csv.read_csv(
            pa.BufferReader(data),
            csv.ReadOptions(use_threads=False, block_size=len(data), column_names=every),
            csv.ParseOptions(
                delimiter=mark,
                quote_char=quotes and '"',
                newlines_in_values=quotes,
                ignore_empty_lines=False,
                invalid_row_handler=on_uneven,
            ),
            csv.ConvertOptions(
                check_utf8=False,
                column_types=types,
                include_columns=[*types],
                null_values=MISSING,
                decimal_point=self.point or "\r",  # with none, numbers must be whole
            ),
        )


def _with_one_mark(data: bytes, delimiter: str | None) -> tuple[bytes, str]:
    """Arrow parts fields at a single character, and sees no quote that follows a space."""
    if delimiter == "::":
        return data.replace(b"\x1f", b" ").replace(b"::", b"\x1f"), "\x1f"
    if delimiter:
        padded = rb"(?<=[\n%b]) *%b" % (delimiter.encode(), _CELL)
        return re.sub(padded, rb"\1", data) if b'"' in data and b' "' in data else data, delimiter
    data = data.replace(b"\t", b" ")
    blank = np.frombuffer(data, np.uint8)[:-1] <= ord(" ")
    if not (blank[1:] & blank[:-1]).any():
        return data, " "
    if b'"' in data:
        return re.sub(rb"(?<=[ \n])(?:%b| +)| +(?=\n)" % _CELL, rb"\1", data), " "
    while b"  " in data:
        data = data.replace(b"  ", b" ")
    return data.replace(b" \n", b"\n").replace(b"\n ", b"\n"), " "


def _breaks(column: Any) -> Indices:
    codes, edges = letters(column.combine_chunks())
    return np.diff(np.searchsorted(np.flatnonzero(codes == ord("\n")), edges))


def _is_plain(cells: Any) -> Flags:
    """Which of the rows' first cells show that the row is neither a comment nor blank."""
    if cells.type != pa.string():
        return ~nulls(cells) if cells.null_count else np.ones(len(cells), bool)
    codes, edges = letters(cells)
    firsts = codes.take(edges[:-1], mode="clip") if len(codes) else 0
    return np.asarray((edges[:-1] < edges[1:]) & _PLAIN.take(firsts))


def _stripped(column: Any, broken: bool = False) -> Any:
    """In one chunk."""
    cells = column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()
    # As signed bytes, all that could be part of a space are low.
    if cells.type == pa.string() and letters(cells)[0].view(np.int8).min(initial=127) <= ord(" "):
        cells = kernels().replace_substring(cells, "\n", " ") if broken else cells
        cells = kernels().utf8_trim_whitespace(cells)
    return pa.chunked_array([cells])
