"""NumPy's .npy and SciPy's .npz. Nothing is unpickled, and no header is taken on trust."""

import io
import math
import warnings
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from peer.arrays import Floats
from peer.errors import InputError
from peer.readers.content import check_size
from peer.readers.entries import Listed, size_fault
from peer.readers.npy_threads import despite_threads

NPY, ZIP = b"\x93NUMPY", b"PK\x03\x04"


def read_binary(data: bytes, path: Path) -> Floats | Listed:
    """A dense table or a sparse matrix."""
    try:
        # NumPy remarks on old headers, and on an overflow that is an error here anyway.
        with warnings.catch_warnings(action="ignore"):
            if data.startswith(NPY):
                return _table(despite_threads(lambda: _array(data)), path)
            return despite_threads(lambda: _archive(data, path))
    except (InputError, MemoryError):
        raise
    except Exception:  # a damaged header raises anything from SyntaxError to KeyError
        if data.startswith(NPY):
            raise InputError(
                f"{path} is not a whole .npy file of numbers. Save it again."
            ) from None
        raise InputError(
            f"{path} is not a text file, a whole workbook, or a whole .npz file of one matrix. "
            "Unpack a zip archive, use scipy.sparse.save_npz, or copy it again."
        ) from None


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
    _check_real(entries.data, path)
    row, column = (index.astype(np.int64) for index in entries.coords)
    value = entries.data.astype(np.float64)
    if (bad := np.flatnonzero(~np.isfinite(value))).size:
        raise _not_finite(path, row[bad[0]], column[bad[0]], value[bad[0]])
    return Listed((height, width), row, column, value)


def _table(values: NDArray[Any], path: Path) -> Floats:
    _check_real(values, path)
    if values.ndim not in (1, 2) or not values.size:
        raise InputError(f"{path} has the shape {values.shape}. It must be a vector or a matrix.")
    table: Floats = values.astype(np.float64, copy=False).reshape(len(values), -1)
    if not np.isfinite(table).all():
        row, column = np.argwhere(~np.isfinite(table))[0]
        raise _not_finite(path, row, column, table[row, column])
    return table


def _check_real(values: NDArray[Any], path: Path) -> None:
    if values.dtype.kind not in "biuf":
        raise InputError(f"{path} holds {values.dtype}. It must hold real numbers.")


def _not_finite(path: Path, row: int, column: int, value: float) -> InputError:
    return InputError(
        f"{path}, row {row + 1}, column {column + 1}: a value is "
        f"{'NaN' if np.isnan(value) else 'infinity'}. Every value must be a finite number."
    )
