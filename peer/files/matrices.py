"""Reading matrices and right-hand sides: Matrix Market, bare triplets, columns of text, .npy."""

import io
from array import array
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.sparse import csr_array

from peer.arrays import Floats, Sparse
from peer.errors import InputError
from peer.files.columns import read_columns
from peer.files.tables import find_delimiter, split_fields
from peer.files.text import Line, decode, lines, read_bytes, read_text

MOST_ROWS = 10**8
MOST_DENSE_VALUES = 10**9

_NPY = b"\x93NUMPY"
_BANNER = "%%matrixmarket"
_MIRROR = {"general": 0, "symmetric": 1, "hermitian": 1, "skew-symmetric": -1}


@dataclass(frozen=True)
class _Form:
    dense: bool = False
    pattern: bool = False
    mirror: int = 0  # the factor from an entry to its image across the diagonal


def read_matrix(path: Path) -> Sparse:
    """Read a sparse matrix. Repeated entries add up, and stored zeros are dropped."""
    data = read_bytes(path)
    if data.startswith(_NPY):
        return csr_array(_read_npy(data, path))
    return _read_market(decode(data, path), path)


def read_dense(path: Path) -> Floats:
    """Read one or more columns, as shape (rows, columns)."""
    data = read_bytes(path)
    if data.startswith(_NPY):
        return _read_npy(data, path)
    text = decode(data, path)
    if not _find_banner(text, path):
        return read_columns(text, path)
    matrix = _read_market(text, path)
    if matrix.shape[0] * matrix.shape[1] > MOST_DENSE_VALUES:
        raise InputError(f"{path} has over {MOST_DENSE_VALUES:,} values. Use fewer columns.")
    return matrix.toarray()


def has_banner(path: Path) -> bool:
    return _find_banner(read_text(path), path) is not None


def is_edge_list(path: Path) -> bool:
    """Whether the file begins with a pair, where a matrix would begin with its size."""
    data = read_bytes(path)
    if data.startswith(_NPY) or _find_banner(text := decode(data, path), path):
        return False
    first = next(lines(text, path), None)
    return first is not None and len(split_fields(first, find_delimiter(first))) == 2


def _read_npy(data: bytes, path: Path) -> Floats:
    try:
        values = np.load(io.BytesIO(data), allow_pickle=False)
    except Exception:  # a damaged header raises anything from SyntaxError to MemoryError
        raise InputError(f"{path} is not a whole .npy file of numbers. Save it again.") from None
    if values.dtype.kind not in "biuf" or values.ndim not in (1, 2) or not values.size:
        raise InputError(
            f"{path} holds {values.dtype} with shape {values.shape}. "
            "It must hold real numbers, in one or two dimensions."
        )
    table: Floats = values.astype(np.float64).reshape(len(values), -1)
    if not np.isfinite(table).all():
        row, column = np.argwhere(~np.isfinite(table))[0]
        kind = "NaN" if np.isnan(table[row, column]) else "infinity"
        raise InputError(
            f"{path}, row {row + 1}, column {column + 1}: a value is {kind}. "
            "Every value must be a finite number."
        )
    return table


def _read_market(text: str, path: Path) -> Sparse:
    banner = _find_banner(text, path)
    form = _parse_banner(banner) if banner else _Form()
    body = lines(text, path)
    header = next(body, None)
    if header is None:
        raise InputError(f"{path} is empty. It should hold a matrix in Matrix Market form.")
    height, width, count = _read_size(header, form)
    entries = _dense(body, form, height) if form.dense else _coordinates(body, form, height, width)

    rows, columns, values = array("q"), array("q"), array("d")
    for line, row, column, value in entries:
        if len(values) == count:
            raise line.error(
                f"line {header.number} promised {count} entries, and this is one more."
            )
        if form.mirror < 0 and row == column and value:
            raise line.error("a skew-symmetric matrix has no diagonal entries.")
        rows.append(row)
        columns.append(column)
        values.append(value)
    if len(values) < count:
        raise header.error(
            f"this promises {count} entries, but the file has {len(values)}. Is it cut short?"
        )

    i, j, v = np.array(rows, np.int64), np.array(columns, np.int64), np.array(values)
    if form.mirror:
        below, above = i > j, i < j
        if np.isin(i[below] * width + j[below], j[above] * width + i[above]).any():
            raise InputError(
                f"{path} is marked symmetric, but lists entries on both sides of the diagonal, "
                "which would count twice. Keep one side, or mark it general."
            )
        off = below | above
        i, j, v = np.r_[i, j[off]], np.r_[j, i[off]], np.r_[v, form.mirror * v[off]]
    matrix = csr_array((v, (i, j)), shape=(height, width))
    matrix.eliminate_zeros()
    if not np.isfinite(matrix.data).all():
        raise InputError(f"{path}: repeated entries overflow when added. Rescale the input.")
    return matrix


def _find_banner(text: str, path: Path) -> Line | None:
    # A banner after a blank line or a comment still counts: ignoring it would lose the symmetry.
    for number, raw in enumerate(io.StringIO(text), start=1):
        words = raw.lower().split()
        if words and words[0].lstrip("%") == _BANNER.lstrip("%"):
            return Line(path, number, raw)
        if words and not words[0].startswith(("%", "#")):
            break
    return None


def _parse_banner(line: Line) -> _Form:
    match line.text.lower().split()[1:]:
        case ["matrix", _, "complex", *_]:
            raise line.error("complex matrices are not supported. Write the system in real form.")
        case [
            "matrix",
            "coordinate" | "array" as layout,
            "real" | "double" | "integer" | "pattern" as field,
            symmetry,
        ] if symmetry in _MIRROR and (layout, field) != ("array", "pattern"):
            return _Form(layout == "array", field == "pattern", _MIRROR[symmetry])
    raise line.error("expected a banner such as '%%MatrixMarket matrix coordinate real general'.")


def _read_size(line: Line, form: _Form) -> tuple[int, int, int]:
    fields = line.text.split()
    if len(fields) != (2 if form.dense else 3) or not all(f.isdigit() for f in fields):
        expected = "rows columns" if form.dense else "rows columns entries"
        raise line.error(
            f"expected the size, as '{expected}'. A matrix must be Matrix Market, .npy, "
            "or a size line above lines of 'row column value'."
        )
    height, width, *rest = map(line.integer, fields)
    if not (0 < height <= MOST_ROWS and 0 < width <= MOST_ROWS):
        raise line.error(f"the size {height} × {width} is outside the range 1 to {MOST_ROWS:,}.")
    if form.mirror and height != width:
        raise line.error(f"a symmetric matrix must be square, not {height} × {width}.")
    if not form.dense:
        return height, width, rest[0]
    return height, width, height * (height + form.mirror) // 2 if form.mirror else height * width


def _coordinates(
    body: Iterator[Line], form: _Form, height: int, width: int
) -> Iterator[tuple[Line, int, int, float]]:
    expected = "row column" if form.pattern else "row column value"
    for line in body:
        fields = line.text.split()
        if len(fields) != (2 if form.pattern else 3):
            raise line.error(f"expected '{expected}', but found {len(fields)} fields.")
        row, column = line.integer(fields[0]), line.integer(fields[1])
        if not (1 <= row <= height and 1 <= column <= width):
            raise line.error(
                f"({row}, {column}) is outside the {height} × {width} matrix. "
                "Rows and columns count from 1."
            )
        yield line, row - 1, column - 1, 1.0 if form.pattern else line.value(fields[2])


def _dense(
    body: Iterator[Line], form: _Form, height: int
) -> Iterator[tuple[Line, int, int, float]]:
    """Column by column; with a symmetry, only from the diagonal down."""
    skip = form.mirror < 0
    row, column = int(skip), 0
    for line in body:
        fields = line.text.split()
        if len(fields) != 1:
            raise line.error(f"expected one value on each line, but found {len(fields)}.")
        yield line, row, column, line.value(fields[0])
        row += 1
        if row == height:
            column += 1
            row = column + skip if form.mirror else 0
