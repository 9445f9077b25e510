"""Arrow's columns, of text or of any other type, as numbers or categories."""

from collections.abc import Sequence
from contextlib import closing, suppress
from itertools import product
from typing import Any

import numpy as np

from peer.arrays import Floats, Indices
from peer.errors import InputError
from peer.id_lists import Numbered
from peer.readers.arrow import as_numpy, copy_numbers, in_threads, letters, pa
from peer.readers.decoding import LOST
from peer.readers.numerals import NotANumber, Numerals, is_boolean
from peer.readers.sheets import Body, Categories, Sheet, Table, check_room, no_rows
from peer.readers.typed_sheets import as_text

_NUMERIC = (pa.types.is_integer, pa.types.is_floating, pa.types.is_boolean)


def read_table(
    sheet: Sheet, body: Body, numbers: Sequence[int], categories: Sequence[int]
) -> Table:
    numerals = Numerals(sheet.origin, sheet.delimiter, sheet.how)
    floats = _plain_numbers(sheet, body, numbers, numerals) - {*categories}
    height, pieces = sheet.pieces(body, [*numbers, *categories], floats, numerals.mark)
    check_room(sheet.origin.path, height, 1 + len(numbers) + 3 * len(categories))
    # Each column of numbers lies in one piece.
    lines, values, end = np.empty(height, np.int64), np.empty((len(numbers), height)), 0
    texts: list[list[Any]] = [[] for _ in categories]
    with closing(pieces):  # or its threads would be left to the garbage collector
        for found, columns in pieces:
            span = slice(end, end := end + len(found))
            lines[span] = found
            faults = [
                (*fault, k)
                for k, column, into in zip(numbers, columns, values[:, span], strict=False)
                if len(found) and (fault := _fill(into, column, found, numerals, body.name(k)))
            ]
            if faults:
                raise _explained(sheet, body, *min(faults, key=lambda fault: fault[0]))
            for chunks, column in zip(texts, columns[len(numbers) :], strict=True):
                for text in filter(len, _as_text(column).chunks):
                    chunks.append(text.cast(pa.int64()) if _is_whole(text) else text)
    if not end:
        raise no_rows(sheet.origin.path)
    numerals.check()
    levels = list(in_threads(_categories, texts))
    for own in (own for own in levels if not own.numbered and LOST in "".join(own.levels)):
        level = next(level for level in own.levels if LOST in level)
        sheet.origin.check_letters(level, int(lines[own.rows_of(level)[0]]))
    return Table(sheet, body, lines[:end], numbers, values[:, :end].T, levels)


def _plain_numbers(
    sheet: Sheet, body: Body, numbers: Sequence[int], numerals: Numerals
) -> set[int]:
    """The columns to parse as the rows are split, which saves a third of the time and memory."""
    rows = [row for row in sheet.sample if row.line.number >= body.start]
    for row, k in product(rows, numbers):  # they mostly settle the decimal mark
        if numerals.mark:
            break
        if not row.cell(k).isdigit():
            with suppress(NotANumber):
                numerals.value(row.cell(k), row.line.number, body.name(k))
    # Arrow cannot take both numbers and booleans in one column.
    return {k for k in numbers if not is_boolean(row.cell(k) for row in rows)}


def _fill(
    into: Floats, column: Any, lines: Indices, numerals: Numerals, name: str
) -> tuple[int, NotANumber] | None:
    """Return the first line that has no number, and why."""
    if any(is_kind(column.type) for is_kind in _NUMERIC):
        copy_numbers(column, into)
        if column.null_count < len(column) and numerals.mark is None:
            numerals.value("0", 0, name)  # with no mark known, Arrow took only whole numbers
        if not (infinite := np.isinf(into)).any():
            return None
        column, lines = column.slice(at := infinite.argmax(), 1), lines[at:]
    codes, cells = _encoded(_as_text(column))
    firsts, values = lines[np.unique(codes, return_index=True)[1]].tolist(), []
    for cell, line in zip(cells.to_pylist(), firsts, strict=True):
        try:
            values.append(numerals.value(cell.strip(), line, name))
        except NotANumber as fault:
            return line, fault
    into[:] = np.array(values)[codes]
    return None


def _explained(sheet: Sheet, body: Body, line: int, fault: NotANumber, column: int) -> InputError:
    if (cells := sheet.row(line)).fields == list(body.header or ()):
        return sheet.origin.error(line, "the header is repeated here. Remove this line.")
    try:  # as it is written, since 1e999 was parsed as infinity
        Numerals(sheet.origin, sheet.delimiter, sheet.how).value(cells.cell(column), line, "")
    except NotANumber as written:
        fault = written
    return sheet.origin.error(line, fault.advised(body.advice), body.name(column))


def _as_text(column: Any) -> Any:
    """With "" for null."""
    if pa.types.is_floating(column.type):  # pandas makes floats of whole ids
        with suppress(pa.ArrowInvalid):
            column = column.cast(pa.int64())
    text = column if column.type == pa.string() else as_text(column)
    return text.fill_null("") if text.null_count else text


def _categories(chunks: list[Any]) -> Categories:
    if not chunks:
        return Categories.of([])
    if all(chunk.type == pa.int64() for chunk in chunks):
        return _numbered(chunks)
    codes, found = _encoded(pa.chunked_array([chunk.cast(pa.large_string()) for chunk in chunks]))
    bare = list(map(str.strip, levels := found.to_pylist()))
    return Categories(codes, levels) if bare == levels else Categories(codes, levels).renamed(bare)


def _is_whole(text: Any) -> bool:
    """Whether all its cells are written as Python would write an integer."""
    codes, edges = letters(text)
    lengths = np.diff(edges)
    if lengths.min() < 1 or lengths.max() > 18 or codes.min() < ord("0") or codes.max() > ord("9"):
        return False
    return not ((codes.take(edges[:-1]) == ord("0")) & (lengths > 1)).any()


def _numbered(chunks: list[Any]) -> Categories:
    """Ids are mostly dense, and marking those that occur is then far quicker than hashing."""
    pieces = [as_numpy(chunk, np.int64) for chunk in chunks]
    if (span := max(int(ids.max()) for ids in pieces) + 1) > min(8 * sum(map(len, pieces)), 2**31):
        codes, found = _encoded(pa.chunked_array(chunks))
        numbers, ranks = np.unique(as_numpy(found, np.int64), return_inverse=True)
        return Categories(ranks[codes], Numbered(numbers))
    occurs = np.zeros(span, bool)
    for ids in pieces:
        occurs[ids] = True
    places = np.cumsum(occurs, dtype=np.int32) - 1
    codes = np.concatenate([places.take(ids) for ids in pieces], dtype=np.int64)
    return Categories(codes, Numbered(np.flatnonzero(occurs)))


def _encoded(column: Any) -> tuple[Indices, Any]:
    """Each cell's code, and the distinct cells in the order that they come in."""
    chunks = column.dictionary_encode().chunks
    codes = np.concatenate([as_numpy(chunk.indices, np.int32) for chunk in chunks], dtype=np.int64)
    return codes, chunks[-1].dictionary
