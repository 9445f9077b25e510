"""Reading a matrix or a right-hand side, in whichever form it has."""

from itertools import islice
from pathlib import Path

import numpy as np

from peer import memory
from peer.arrays import Floats, Indices, Sparse
from peer.errors import InputError
from peer.readers.columns import Dense, read_columns
from peer.readers.decoding import Text
from peer.readers.dialect import find_delimiter, split_fields
from peer.readers.entries import Listed, size_fault
from peer.readers.files import open_file
from peer.readers.matrix_market import find_banner, find_size_line, read_market
from peer.readers.numerals import looks_numeric
from peer.readers.options import PLAIN, Reading
from peer.readers.sheets import Sheet

_TRIPLET_HEADINGS = [("row", "col"), ("row", "column"), ("rows", "cols"), ("i", "j")]


def read_matrix(path: Path, how: Reading = PLAIN, *, square: bool = False) -> Sparse:
    """Read a sparse matrix. Repeated entries add up, and stored zeros are dropped.

    If it should be `square`, three long columns are triplets even with nothing to say so.
    """
    found = open_file(path, how)
    if isinstance(found, Text) and _is_market(found):
        found = read_market(found, how)
    elif isinstance(found, Text | Sheet):
        dense, named = read_columns(found, how), _has_triplet_heading(found)
        height, width = dense.values.shape
        listed = width == 3 and (named or (square and height != 3))
        found = _triplets(dense, square) if listed else dense.values
    return (found if isinstance(found, Listed) else Listed.of_dense(found)).summed(path)


def read_some_rows(path: Path, ids: Indices, how: Reading = PLAIN) -> Floats | Listed:
    """Read part of a matrix. Its first entry could pass for a size line, so none is guessed at."""
    found = open_file(path, how)
    if not isinstance(found, Text | Sheet):
        return found
    if isinstance(found, Text) and find_banner(found):
        return read_market(found, how)
    named = _has_triplet_heading(found)
    dense = read_columns(found, how, None if named else ids)
    return _triplets(dense, square=False) if named and dense.values.shape[1] == 3 else dense.values


def read_dense(path: Path, ids: Indices | None = None, how: Reading = PLAIN) -> Floats:
    """Read one or more columns, as shape (rows, columns). `ids` numbers the rows of a part."""
    return as_dense(open_file(path, how), path, how, ids)[0]


def as_dense(
    found: Floats | Listed | Sheet | Text, path: Path, how: Reading, ids: Indices | None = None
) -> tuple[Floats, list[str] | None]:
    """With the columns' names, if they have any."""
    if isinstance(found, Text):
        size = find_size_line(found)
        # A short table of whole numbers could look like triplets by chance.
        if find_banner(found) or (size and size.exact and size.found > 100):
            found = read_market(found, how)
    if isinstance(found, Text | Sheet):
        return read_columns(found, how, ids)[:2]
    if not isinstance(found, Listed):
        return found, None
    if lack := memory.shortage(8 * found.shape[0] * found.shape[1]):
        raise InputError(f"{path}: with its zeros written out, it needs {lack}. Use fewer columns.")
    return found.summed(path).toarray(), None


def is_edge_list(path: Path, how: Reading = PLAIN) -> bool:
    """Whether the file begins with a pair, and is too long to be a square matrix."""
    found = open_file(path, how)
    if not isinstance(found, Text | Sheet) or (isinstance(found, Text) and find_banner(found)):
        return False
    rows = _first_rows(found, 4)
    if not rows or len(first := rows[0]) != 2:
        return False
    height = len(rows) - (not any(map(looks_numeric, first)))
    return height != 2 or not any(map(looks_numeric, rows[-1][:1]))


def _is_market(text: Text) -> bool:
    if next(text.lines(), None) is None or find_banner(text):
        return True
    size = find_size_line(text)
    if size and size.found == 2:
        if size.exact:
            raise size.line.error(
                "this could be a size line above triplets, or the first row of a 3 × 3 matrix. "
                "Add a Matrix Market banner, or a header that names the columns."
            )
        return False
    return bool(size and (size.in_range or size.promised == size.found) and min(size.shape))


def _first_rows(source: Text | Sheet, most: int) -> list[list[str]]:
    if isinstance(source, Sheet):
        return [row.fields for row in source.sample[:most]]
    return [split_fields(line, find_delimiter(line)) for line in islice(source.lines(), most)]


def _has_triplet_heading(source: Text | Sheet) -> bool:
    starts = (tuple(name.lower() for name in row[:2]) for row in _first_rows(source, 3))
    return any(start in _TRIPLET_HEADINGS for start in starts)


def _triplets(dense: Dense, square: bool) -> Floats | Listed:
    ends = dense.values[:, :2]
    if (ends != np.floor(ends)).any() or (ends < 0).any():
        return dense.values  # not triplets after all: the caller says what is wrong with its shape
    for wrong in np.flatnonzero((ends == 0).any(axis=1))[:1].tolist():
        raise dense.table.error(
            wrong, "these look like 'row column value', and rows and columns count from 1."
        )
    height, width = [int(ends.max())] * 2 if square else map(int, ends.max(axis=0))
    if fault := size_fault(height, width, len(ends)):
        raise InputError(f"{dense.table.sheet.origin.path}: {fault}")
    row, column = ends.astype(np.int64).T - 1
    return Listed((height, width), row, column, dense.values[:, 2])
