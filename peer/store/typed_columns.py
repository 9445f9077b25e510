"""A table's offered columns as a Parquet file. Reading it back decides nothing.

Numbers and booleans are doubles, with NaN where one is missing. Categories are text, with null.
This module loads Arrow, so import it only where it is used.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from peer.arrays import Floats
from peer.net.question import Kind
from peer.readers import arrow
from peer.readers.arrow import pa
from peer.readers.sheets import Categories, check_room
from peer.readers.typed_frames import Frame
from peer.store import storage


def pack_columns(frame: Frame) -> bytes:
    from pyarrow import parquet

    table = pa.Table.from_arrays([*map(_as_array, frame.columns.values())], [*frame.columns])
    # In one group of rows, a category has one list of levels.
    rows, into = max(len(frame), 1), pa.BufferOutputStream()
    # Compressing the numbers would take several times as long as writing and reading them.
    texts = [name for name, kind in frame.kinds.items() if kind == "category"]
    plain = {"use_dictionary": texts, "compression": "none", "write_statistics": False}
    parquet.write_table(table, into, row_group_size=rows, **plain)
    return bytes(into.getvalue())


def read_columns(file: Path, rows: int, kinds: Mapping[str, Kind]) -> Frame:
    """Only those of `kinds` are unpacked."""
    from pyarrow import parquet

    check_room(file, rows, 3 + len(kinds))
    columns: dict[str, Floats | Categories] = {}
    with storage.opened(file) as opened:
        stored = parquet.ParquetFile(opened)
        for name, kind in kinds.items():
            column = stored.read([name], use_threads=False)[name]
            if kind == "category":
                columns[name] = arrow.from_dictionary(column)
            else:
                arrow.copy_numbers(column, values := np.empty(rows))
                columns[name] = values
    return Frame(np.arange(rows) + 1, kinds, columns)


def _as_array(column: Floats | Categories) -> Any:
    return arrow.as_dictionary(column) if isinstance(column, Categories) else arrow.as_array(column)
