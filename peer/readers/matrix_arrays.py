"""A matrix as arrays, the limits on its size, and the files in which NumPy and SciPy save one.

Nothing is unpickled, and no header is taken on trust.
"""

import io
import math
import warnings
import zipfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse import csr_array

from peer import memory
from peer.arrays import Floats, Indices, Sparse
from peer.errors import InputError
from peer.npy_threads import despite_threads
from peer.readers.decoding import check_size, unpacking

_MOST_ROWS = 10**8
_ENTRY_BYTES, _ROW_BYTES = 40, 8
# A size must be borne out by entries, or a few bytes could claim gigabytes.
_FREE_ROWS, _ROWS_PER_ENTRY = 10**6, 1000
NPY, ZIP = b"\x93NUMPY", b"PK\x03\x04"
_BAD_NPY = "is not a whole .npy file of numbers. Save it again."
_BAD_ZIP = (
    "is not a text file, a whole workbook, or a whole .npz file of one matrix. "
    "Unpack a zip archive, use scipy.sparse.save_npz, or copy it again."
)


@dataclass(frozen=True)
class Listed:
    """Repeated entries and stored zeros are still here: what they mean depends on the job."""

    shape: tuple[int, int]
    row: Indices
    column: Indices
    value: Floats | None  # None for a bare pattern

    @classmethod
    def of_dense(cls, table: Floats) -> Self:
        row, column = np.nonzero(table)
        return cls((table.shape[0], table.shape[1]), row, column, table[row, column])

    def summed(self, path: Path) -> Sparse:
        value = np.ones(len(self.row)) if self.value is None else self.value
        matrix = csr_array((value, (self.row, self.column)), shape=self.shape)
        matrix.eliminate_zeros()
        if not np.isfinite(matrix.data).all():
            raise InputError(f"{path}: repeated entries overflow when added. Rescale the input.")
        return matrix


def size_fault(height: int, width: int, entries: int) -> str | None:
    if not (0 < height <= _MOST_ROWS and 0 < width <= _MOST_ROWS):
        return f"the size {height} × {width} is outside the range 1 to {_MOST_ROWS:,}."
    if max(height, width) > _FREE_ROWS + _ROWS_PER_ENTRY * entries:
        return f"the size {height} × {width} is far too large for {entries} entries. Correct it."
    if lack := memory.shortage(_ENTRY_BYTES * entries + _ROW_BYTES * (height + width)):
        return (
            f"{height:,} × {width:,} with {entries:,} entries is over the limit: it needs {lack}. "
            "Use less data, or a machine with more memory."
        )
    return None


def read_binary(data: bytes, path: Path) -> Floats | Listed:
    """A dense table or a sparse matrix."""
    is_npy = data.startswith(NPY)
    fault = _BAD_NPY if is_npy else _BAD_ZIP
    # NumPy remarks on old headers, and on an overflow that is an error here anyway.
    with unpacking(path, fault=fault), warnings.catch_warnings(action="ignore"):
        return despite_threads(
            lambda: _table(_array(data), path) if is_npy else _archive(data, path)
        )


def _array(data: bytes) -> NDArray[Any]:
    stream, npy = io.BytesIO(data), np.lib.format
    old = npy.read_magic(stream) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(stream)
    if math.prod(shape) * max(dtype.itemsize, 1) > len(data) - stream.tell():
        raise ValueError("the header claims more than there is")
    values: NDArray[Any] = np.load(io.BytesIO(data), allow_pickle=False)
    return values


def _archive(data: bytes, path: Path) -> Floats | Listed:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = archive.infolist()
        check_size(path, sum(member.file_size for member in members))
        arrays = {m.filename.removesuffix(".npy"): _array(archive.read(m)) for m in members}
    if len(arrays) == 1:
        return _table(arrays.popitem()[1], path)

    height, width = map(int, arrays["shape"])
    if fault := size_fault(height, width, arrays["data"].size):
        raise InputError(f"{path}: {fault}")
    matrix: Any = sparse.load_npz(io.BytesIO(data))
    if hasattr(matrix, "check_format"):
        matrix.check_format(full_check=True)  # a bad index would crash SciPy's compiled code
    entries = matrix.tocoo()
    if matrix.format == "bsr":
        entries.eliminate_zeros()  # these only pad the blocks
    row, column = (index.astype(np.int64) for index in entries.coords)
    value = _real(entries.data, path, lambda k: (row[k], column[k]))
    return Listed((height, width), row, column, value)


def _table(values: NDArray[Any], path: Path) -> Floats:
    if values.ndim not in (1, 2) or not values.size:
        raise InputError(f"{path} has the shape {values.shape}. It must be a vector or a matrix.")
    table = values.reshape(len(values), -1)
    return _real(table, path, lambda k: divmod(k, table.shape[1]))


def _real(values: NDArray[Any], path: Path, place: Callable[[int], tuple[int, int]]) -> Floats:
    if values.dtype.kind not in "biuf":
        raise InputError(f"{path} holds {values.dtype}. It must hold real numbers.")
    values = values.astype(np.float64, copy=False)
    for k in np.flatnonzero(~np.isfinite(values))[:1].tolist():
        (row, column), what = place(k), "NaN" if np.isnan(values.flat[k]) else "infinity"
        problem = f"a value is {what}. Every value must be a finite number."
        raise InputError(f"{path}, row {row + 1}, column {column + 1}: {problem}")
    return values
