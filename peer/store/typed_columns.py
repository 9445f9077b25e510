"""A table's offered columns as a Parquet file. Reading it back decides nothing.

Categories are text, with null. All else is doubles, as a `Frame` has them.
This module loads Arrow, so import it only where it is used.
"""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from peer.arrays import Floats
from peer.net.dictionary import ColumnType, Types
from peer.readers import arrow
from peer.readers.arrow import pa
from peer.readers.sheets import check_room
from peer.store import storage
from peer.store.frames import Frame, level_codes


def pack_frame(frame: Frame) -> bytes:
    return pack_arrays({n: _as_array(frame.types[n], own) for n, own in frame.columns.items()})


def pack_arrays(columns: Mapping[str, Any]) -> bytes:
    from pyarrow import parquet

    table, into = pa.Table.from_arrays([*columns.values()], [*columns]), pa.BufferOutputStream()
    # Compressing the numbers would take several times as long as writing and reading them.
    texts = [name for name, column in columns.items() if pa.types.is_dictionary(column.type)]
    plain = {"use_dictionary": texts, "compression": "none", "write_statistics": False}
    # In one group of rows, a category has one list of levels.
    parquet.write_table(table, into, row_group_size=max(table.num_rows, 1), **plain)
    return bytes(into.getvalue())


def read_arrays(file: Path, rows: int, names: Sequence[str]) -> Iterator[Any]:
    """Only those are unpacked, one at a time."""
    from pyarrow import parquet

    check_room(file, rows, 3 + len(names))
    with storage.opened(file) as opened:
        stored = parquet.ParquetFile(opened)
        # By name, Arrow would take a.b for a part of a.
        places = {name: k for k, name in enumerate(stored.schema_arrow.names)}
        for name in names:
            yield stored.reader.read_column(places[name])


def read_values(file: Path, rows: int, types: Types) -> dict[str, Floats]:
    arrays = zip(types.items(), read_arrays(file, rows, [*types]), strict=True)
    return {name: _values(typed, array) for (name, typed), array in arrays}


def _as_array(typed: ColumnType, values: Floats) -> Any:
    if typed.kind != "category":
        return arrow.as_array(values)
    codes = level_codes(typed, values)
    indices = arrow.as_array(codes.astype(np.int32), codes >= 0)
    return pa.DictionaryArray.from_arrays(
        indices, arrow.as_strings([*map(str.encode, typed.levels)])
    )


def _values(typed: ColumnType, array: Any) -> Floats:
    if typed.kind != "category":
        arrow.copy_numbers(array, values := np.empty(len(array)))
        return values
    whole, place = array.combine_chunks(), {level: k for k, level in enumerate(typed.levels)}
    places = np.array([*map(place.__getitem__, whole.dictionary.to_pylist()), np.nan])
    return np.asarray(places[arrow.codes_of(whole)])
