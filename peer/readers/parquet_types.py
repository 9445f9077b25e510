"""Parquet's types, as the numbers and text that a CSV of the same table would hold."""

from typing import Any

import numpy as np

from peer.readers import arrow
from peer.readers.arrow import pa

_DAY = {"s": 86400.0, "ms": 86400e3, "us": 86400e6, "ns": 86400e9}
_GLANCE = 1000


def plain(column: Any) -> Any:
    """Sites store times in different units, and 0.2 in 32 bits would fail `dose <= 0.2`."""
    if pa.types.is_duration(column.type):
        return arrow.compute.divide(
            column.cast(pa.int64()).cast(pa.float64(), safe=False), _DAY[column.type.unit]
        )
    if pa.types.is_timestamp(column.type):
        text = column.cast(pa.string())
        for zeros in (r"\.0+", r" 00:00:00(?:Z|[-+]\d{4})?$"):
            text = arrow.compute.replace_substring_regex(text, zeros + r"($|Z|[-+])", r"\1")
        return text
    if pa.types.is_float32(column.type) and _has_short_decimals(column):
        return column.cast(pa.string()).cast(pa.float64())
    return column


def is_string(kind: Any) -> bool:
    tests = (pa.types.is_string, pa.types.is_large_string)
    return any(is_kind(kind) for is_kind in tests)


def _has_short_decimals(column: Any) -> bool:
    first = np.array(column[:_GLANCE].drop_null().to_pylist(), np.float32)
    short = np.array([f"{its:.6g}" for its in first], np.float32)
    return np.array_equal(first, short, equal_nan=True)
