"""Between Arrow's arrays and ours. Only large files and Parquet load this module.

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
from peer.readers.numbered import Numbered
from peer.readers.sheets import Categories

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


def copy_numbers(column: Any, into: Floats) -> None:
    """With NaN for null."""
    at = 0
    if column.type != pa.float64():  # any cast loads the kernels
        column = column.cast(pa.float64(), safe=False)
    for chunk in column.chunks:
        part = into[at : (at := at + len(chunk))]
        part[:] = _values(chunk, np.float64)
        if chunk.null_count:
            part[nulls(chunk)] = np.nan


def as_array(values: NDArray[Any], valid: Flags | None = None) -> Any:
    mask = None if valid is None else pa.py_buffer(np.packbits(valid, bitorder="little"))
    buffers = [mask, pa.py_buffer(np.ascontiguousarray(values))]
    return pa.Array.from_buffers(pa.from_numpy_dtype(values.dtype), len(values), buffers)


def as_dictionary(column: Categories) -> Any:
    """With null for the code −1."""
    encoded = [level.encode() for level in column.levels]
    offsets = np.cumsum([0, *map(len, encoded)], dtype=np.int64)
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(b"".join(encoded))]
    levels = pa.Array.from_buffers(pa.large_string(), len(encoded), buffers)
    codes = as_array(column.codes.astype(np.int32), column.codes >= 0)
    return pa.DictionaryArray.from_arrays(codes, levels)


def from_dictionary(column: Any) -> Categories:
    """With the code −1 for null."""
    whole = column.unify_dictionaries().combine_chunks()
    codes = _values(whole.indices, np.int32).astype(np.int64)
    if whole.null_count:
        codes[nulls(whole.indices)] = -1
    return Categories(codes, whole.dictionary.to_pylist())


def is_blank(column: Any) -> bool:
    return not any(np.ptp(_offsets(chunk)) for chunk in column.chunks)


def whole_or_text(column: Any) -> Any:
    """A column of text as integers, if all its cells are written as Python would write those."""
    text = column.combine_chunks() if column.num_chunks != 1 else column.chunk(0)
    offsets = _offsets(text)
    codes = np.frombuffer(text.buffers()[2] or b"", np.uint8)[offsets[0] : offsets[-1]]
    lengths = np.diff(offsets)
    if not len(codes) or codes.min() < ord("0") or codes.max() > ord("9"):
        return text
    if lengths.min() < 1 or lengths.max() > 18:
        return text
    if ((codes[offsets[:-1] - offsets[0]] == ord("0")) & (lengths > 1)).any():
        return text
    return _values(text.cast(pa.int64()), np.int64)


def categories_of_each(columns: Sequence[Sequence[Any]]) -> list[Categories]:
    """Each column comes in pieces: lists of text, or what `whole_or_text` gives."""
    return list(in_threads(_categories, columns))


def _categories(pieces: Sequence[Any]) -> Categories:
    pieces = [
        whole_or_text(pa.chunked_array([piece], pa.string())) if isinstance(piece, list) else piece
        for piece in pieces
        if len(piece)
    ]
    if not pieces:
        return Categories.of([])
    if all(isinstance(piece, np.ndarray) for piece in pieces):
        return _numbered(pieces)
    texts = [as_array(piece) if isinstance(piece, np.ndarray) else piece for piece in pieces]
    codes, found = _encoded(pa.chunked_array([text.cast(pa.large_string()) for text in texts]))
    levels = found.to_pylist()
    bare = list(map(str.strip, levels))
    return Categories(codes, levels) if bare == levels else Categories(codes, levels).renamed(bare)


def _numbered(pieces: Sequence[Indices]) -> Categories:
    """Ids are mostly dense, and marking those that occur is then far quicker than hashing."""
    ends = np.cumsum([len(ids) for ids in pieces])
    if (span := max(int(ids.max()) for ids in pieces) + 1) > min(8 * ends[-1], 2**31):
        codes, found = _encoded(pa.chunked_array(list(map(as_array, pieces))))
        numbers, ranks = np.unique(_values(found, np.int64), return_inverse=True)
        return Categories(ranks[codes], Numbered(numbers))
    occurs, codes = np.zeros(span, bool), np.empty(ends[-1], np.int64)
    for ids in pieces:
        occurs[ids] = True
    places = np.cumsum(occurs, dtype=np.int32) - 1
    for ids, end in zip(pieces, ends, strict=True):
        codes[end - len(ids) : end] = places.take(ids)
    return Categories(codes, Numbered(np.flatnonzero(occurs)))


def _encoded(column: Any) -> tuple[Indices, Any]:
    chunks = column.dictionary_encode().chunks
    codes = np.concatenate([_values(chunk.indices, np.int32) for chunk in chunks], dtype=np.int64)
    return codes, chunks[-1].dictionary


def _values(array: Any, kind: type) -> NDArray[Any]:
    data: NDArray[Any] = np.frombuffer(array.buffers()[1] or b"", kind, array.offset + len(array))
    return data[array.offset :]


def nulls(array: Any) -> Flags:
    valid = np.unpackbits(np.frombuffer(array.buffers()[0], np.uint8), bitorder="little")
    return np.asarray(valid[array.offset : array.offset + len(array)] == 0)


def _offsets(text: Any) -> NDArray[np.int32]:
    return np.frombuffer(text.buffers()[1], np.int32, text.offset + len(text) + 1)[text.offset :]
