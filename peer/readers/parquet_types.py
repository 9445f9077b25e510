"""Parquet's types, as the numbers and text that a CSV of the same table would hold."""

from typing import Any

import numpy as np

from peer.arrays import Floats
from peer.readers import arrow
from peer.readers.arrow import pa

_DAY = {"s": 86400.0, "ms": 86400e3, "us": 86400e6, "ns": 86400e9}
_FLOAT32_DIGITS = 6  # every decimal of so many digits has a 32-bit float of its own
_POWERS = np.array([float(10**k) for k in range(52)])
_AT_ONCE = 2**14  # so that they stay in the cache


def plain(column: Any) -> Any:
    """Sites store times in different units, and 0.2 in 32 bits would fail `dose <= 0.2`."""
    if pa.types.is_duration(column.type):
        return arrow.kernels().divide(
            column.cast(pa.int64()).cast(pa.float64(), safe=False), _DAY[column.type.unit]
        )
    if pa.types.is_timestamp(column.type):
        text = column.cast(pa.string())
        for zeros in (r"\.0+", r" 00:00:00(?:Z|[-+]\d{4})?$"):
            text = arrow.kernels().replace_substring_regex(text, zeros + r"($|Z|[-+])", r"\1")
        return text
    return _widened(column) if pa.types.is_float32(column.type) else column


def is_string(kind: Any) -> bool:
    tests = (pa.types.is_string, pa.types.is_large_string)
    return any(is_kind(kind) for is_kind in tests)


def _widened(column: Any) -> Any:
    """Each cell as the short decimal that it stands for, if there is one, and else as it is."""
    if isinstance(column, pa.ChunkedArray):
        return pa.chunked_array([*map(_widened, column.chunks)], pa.float64())
    arrow.copy_numbers(pa.chunked_array([column]), values := np.empty(len(column)))
    for start in range(0, len(values), _AT_ONCE):
        _shorten(values[start : start + _AT_ONCE])
    return arrow.as_array(values, ~arrow.nulls(column) if column.null_count else None)


def _shorten(values: Floats) -> None:
    with np.errstate(all="ignore"):  # 0, NaN and infinity come out as they were
        places = _FLOAT32_DIGITS - 1 - np.floor(np.log10(np.abs(values)))
        # Only a whole power of ten is exact.
        scale = _POWERS.take(np.abs(places).astype(np.int64), mode="clip")
        short = np.where(
            places > 0, np.rint(values * scale) / scale, np.rint(values / scale) * scale
        )
        np.copyto(values, short, where=short.astype(np.float32) == values)
