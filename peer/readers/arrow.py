"""Between Arrow's arrays and ours. Only reading a table loads this module.

It goes by their buffers, since `to_numpy` would load pandas wherever that is installed.
"""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from peer import memory
from peer.arrays import Flags, Floats, Indices

# Arrow's own allocator reserves a gigabyte of addresses, which `ulimit -v` counts.
if memory.free_in_process() < np.inf:
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")

import pyarrow as pa
from pyarrow import csv

__all__ = ["csv", "pa"]

T = TypeVar("T")
R = TypeVar("R")

_MOST_THREADS = 8


def kernels() -> Any:
    """They take a tenth of a second to load, and a stored table needs none."""
    from pyarrow import compute

    return compute


def in_threads(work: Callable[[T], R], items: Iterable[T]) -> Iterator[R]:
    """In order, and only a little ahead of whoever takes the results."""
    threads = min(pa.cpu_count(), _MOST_THREADS)
    if memory.free_in_process() < np.inf:  # each thread reserves addresses too
        yield from map(work, items)
        return
    pending: deque[Future[R]] = deque()
    with ThreadPoolExecutor(threads) as pool:
        for item in items:
            pending.append(pool.submit(work, item))
            if len(pending) > 2 * threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()


def by_chunks(work: Callable[[T], R], chunks: Sequence[T]) -> list[R]:
    """A short column has one chunk, and threads would cost it more than the work."""
    return [*(in_threads if chunks[1:] else map)(work, chunks)]


def copy_numbers(column: Any, into: Floats) -> None:
    """With NaN for null."""
    at = 0
    if column.type != pa.float64():  # any cast loads the kernels
        column = column.cast(pa.float64(), safe=False)
    for chunk in column.chunks:
        part = into[at : (at := at + len(chunk))]
        part[:] = as_numpy(chunk, np.float64)
        if chunk.null_count:
            part[nulls(chunk)] = np.nan


def as_array(values: NDArray[Any], valid: Flags | None = None) -> Any:
    mask = None if valid is None else pa.py_buffer(np.packbits(valid, bitorder="little"))
    buffers = [mask, pa.py_buffer(np.ascontiguousarray(values))]
    return pa.Array.from_buffers(pa.from_numpy_dtype(values.dtype), len(values), buffers)


def as_strings(texts: Sequence[bytes]) -> Any:
    offsets = np.cumsum([0, *map(len, texts)], dtype=np.int64)
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(b"".join(texts))]
    return pa.Array.from_buffers(pa.large_string(), len(texts), buffers)


def as_numpy(array: Any, kind: type) -> NDArray[Any]:
    data: NDArray[Any] = np.frombuffer(array.buffers()[1] or b"", kind, array.offset + len(array))
    return data[array.offset :]


def codes_of(encoded: Any) -> Indices:
    """A dictionary array's, with −1 for null."""
    codes = as_numpy(encoded.indices, np.dtype(str(encoded.type.index_type)).type).astype(np.int64)
    return np.where(nulls(encoded.indices), -1, codes) if encoded.null_count else codes


def nulls(array: Any) -> Flags:
    valid = np.unpackbits(np.frombuffer(array.buffers()[0], np.uint8), bitorder="little")
    return np.asarray(valid[array.offset : array.offset + len(array)] == 0)


def letters(text: Any) -> tuple[NDArray[np.uint8], NDArray[np.int32]]:
    """The bytes of an array of strings, and where each string begins and the last one ends."""
    _, offsets, data = text.buffers()
    edges = np.frombuffer(offsets, np.int32, len(text) + 1, 4 * text.offset)
    codes = np.frombuffer(data or b"", np.uint8)[edges[0] : edges[-1]]
    return codes, edges - edges[0] if edges[0] else edges


def joined(columns: Sequence[Any]) -> Any:
    """Chunked arrays of one type, end to end."""
    return pa.chunked_array([chunk for part in columns for chunk in part.chunks], columns[0].type)
