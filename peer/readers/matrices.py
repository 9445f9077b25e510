"""Reading a matrix or a right-hand side, in whichever form it has."""

from itertools import islice
from pathlib import Path

import numpy as np

from peer.arrays import Floats, Indices, Sparse
from peer.errors import InputError
from peer.readers.binary import read_binary
from peer.readers.columns import read_columns
from peer.readers.entries import MOST_ENTRIES, Listed, size_fault
from peer.readers.matrix_market import find_banner, find_size_line, read_market
from peer.readers.tables import find_delimiter, split_fields
from peer.readers.text import decode, lines, looks_numeric, read_bytes

_TRIPLET_HEADINGS = [("row", "col"), ("row", "column"), ("rows", "cols"), ("i", "j")]


def read_matrix(path: Path, *, square: bool = False) -> Sparse:
    """Read a sparse matrix. Repeated entries add up, and stored zeros are dropped.

    If it should be `square`, three long columns are triplets even with nothing to say so.
    """
    data = read_bytes(path)
    found = read_binary(data, path)
    if found is None:
        found = _read_text(decode(data, path), path, square)
    return (found if isinstance(found, Listed) else Listed.of_dense(found)).summed(path)


def read_some_rows(path: Path, ids: Indices) -> Floats | Listed:
    """Read part of a matrix. Its first entry could pass for a size line, so none is guessed at."""
    data = read_bytes(path)
    if (found := read_binary(data, path)) is not None:
        return found
    text = decode(data, path)
    if find_banner(text, path):
        return read_market(text, path)
    named = _has_triplet_heading(text, path)
    table = read_columns(text, path, None if named else ids)
    return _triplets(table, text, path, square=False) if named and table.shape[1] == 3 else table


def read_dense(path: Path, ids: Indices | None = None) -> Floats:
    """Read one or more columns, as shape (rows, columns). `ids` numbers the rows of a part."""
    data = read_bytes(path)
    found = read_binary(data, path)
    if found is None:
        text = decode(data, path)
        size = find_size_line(text, path)
        # A short table of whole numbers could look like triplets by chance.
        market = find_banner(text, path) or (size and size.exact and size.found > 100)
        found = read_market(text, path) if market else read_columns(text, path, ids)
    if not isinstance(found, Listed):
        return found
    if found.shape[0] * found.shape[1] > MOST_ENTRIES:
        raise InputError(f"{path} has over {MOST_ENTRIES:,} values. Use fewer columns.")
    return found.summed(path).toarray()


def is_edge_list(path: Path) -> bool:
    """Whether the file begins with a pair, and is too long to be a square matrix."""
    data = read_bytes(path)
    if read_binary(data, path) is not None or find_banner(text := decode(data, path), path):
        return False
    rows = list(islice(lines(text, path), 4))
    if not rows or len(first := split_fields(rows[0], find_delimiter(rows[0]))) != 2:
        return False
    return len(rows) - (not any(map(looks_numeric, first))) != 2 or not looks_numeric(rows[-1].text)


def _read_text(text: str, path: Path, square: bool) -> Floats | Listed:
    if next(lines(text, path), None) is None or find_banner(text, path):
        return read_market(text, path)
    size = find_size_line(text, path)
    if size and size.found == 2:
        if size.exact:
            raise size.line.error(
                "this could be a size line above triplets, or the first row of a 3 × 3 matrix. "
                "Add a Matrix Market banner, or a header that names the columns."
            )
    elif size and (size.in_range or size.promised == size.found) and min(size.shape):
        return read_market(text, path)

    table = read_columns(text, path)
    named = _has_triplet_heading(text, path)
    if table.shape[1] == 3 and (named or (square and len(table) != 3)):
        return _triplets(table, text, path, square)
    return table


def _has_triplet_heading(text: str, path: Path) -> bool:
    return any(
        tuple(name.lower() for name in split_fields(line, find_delimiter(line))[:2])
        in _TRIPLET_HEADINGS
        for line in islice(lines(text, path), 3)
    )


def _triplets(table: Floats, text: str, path: Path, square: bool) -> Floats | Listed:
    ends = table[:, :2]
    if (ends != np.floor(ends)).any() or (ends < 0).any():
        return table  # not triplets after all: the caller says what is wrong with its shape
    if (wrong := np.flatnonzero((ends == 0).any(axis=1))).size:
        line = list(lines(text, path))[wrong[0] - len(table)]
        raise line.error("these look like 'row column value', and rows and columns count from 1.")
    height, width = [int(ends.max())] * 2 if square else map(int, ends.max(axis=0))
    if fault := size_fault(height, width, len(table)):
        raise InputError(f"{path}: {fault}")
    row, column = ends.astype(np.int64).T - 1
    return Listed((height, width), row, column, table[:, 2])
