"""A Parquet file, or a folder of them. Only the columns that a job uses are unpacked."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from peer.errors import InputError
from peer.readers.arrow import as_array, pa
from peer.readers.decoding import Origin, unpacking
from peer.readers.options import Reading
from peer.readers.typed_sheets import Typed

_UNNAMED = re.compile(r"^__index_level_\d+__$")
# Nanoseconds would not reach 9999-12-31.
_OPTIONS = {"coerce_int96_timestamp_unit": "us", "page_checksum_verification": True}


def read_parquet(data: bytes, path: Path, how: Reading) -> Typed:
    from pyarrow.parquet import ParquetFile

    with unpacking(path, "Parquet"):
        file = ParquetFile(pa.BufferReader(data), **_OPTIONS)
        return _sheet(path, how, file.schema_arrow, file.metadata.num_rows, file.iter_batches)


def read_folder(path: Path, how: Reading) -> Typed:
    from pyarrow.dataset import ParquetFileFormat, dataset, partitioning

    form, folder = ParquetFileFormat(**_OPTIONS), str(path.absolute())
    with unpacking(path, "Parquet"), suppress(pa.ArrowInvalid):
        files = [*dataset(folder, format=form).get_fragments()]
        schemas = [file.physical_schema for file in files]
        # Arrow would go by the first file's columns, and take in rows that Delta Lake has deleted.
        if files and all(map(schemas[0].equals, schemas)) and not (path / "_delta_log").exists():
            # A folder such as icd=042 gives its files a column, in which Arrow would guess numbers.
            keys = re.findall("([^/=]+)=[^/]*/", files[0].path.removeprefix(folder))
            named = pa.schema([(key, pa.string()) for key in keys if key not in schemas[0].names])
            whole = dataset(folder, format=form, partitioning=partitioning(named, flavor="hive"))
            return _sheet(path, how, whole.schema, whole.count_rows(), whole.to_batches)
    problem = "so it must hold just whole Parquet files, all with the same columns and types"
    raise InputError(f"{path} is a folder, {problem}. Otherwise give one file.")


def _sheet(path: Path, how: Reading, schema: Any, height: int, batches: Any) -> Typed:
    if len(stored := {*schema.names}) < len(schema):
        raise InputError(f"{path}: every column needs a name of its own. Rename them.")
    index, spans, kinds = [*filter(_UNNAMED.match, schema.names)], dict[str, range](), {}
    with suppress(ValueError, TypeError, KeyError, AttributeError, OverflowError, RecursionError):
        levels = (note := schema.pandas_metadata)["index_columns"]
        # pandas does not store an index that just counts. Other programs leave its note stale.
        for run in (run for run in levels if isinstance(run, dict) and run["name"] is not None):
            span, name = range(run["start"], run["stop"], run["step"]), str(run["name"])
            spans |= {name: span} if len(span) == height > 0 and name not in stored else {}
        index = [*spans, *(name for name in levels if isinstance(name, str) and name in stored)]
        kinds = {c["field_name"]: c["pandas_type"] + c["numpy_type"] for c in note["columns"]}
    names = [*dict.fromkeys([*index, *schema.names])]  # as in the CSV that pandas writes

    def parts(columns: Sequence[int], size: int) -> Iterator[Any]:
        wanted, done = [names[k] for k in columns], 0
        some = [name for name in dict.fromkeys(wanted) if name in stored] or schema.names[:1]
        with unpacking(path, "Parquet"):
            for batch in batches(batch_size=size, columns=some, use_threads=False):
                found = dict(zip(batch.schema.names, batch.columns, strict=True))
                steps = np.arange(done, done := done + len(batch))
                found |= {name: as_array(r.start + r.step * steps) for name, r in spans.items()}
                coded = [name for name in found if kinds.get(name, "").startswith("categorical")]
                found |= {name: found[name].dictionary_encode() for name in coded}
                yield pa.table([found[name] for name in wanted], names=wanted)
            if done != height:
                raise ValueError("the footer miscounts the rows")

    origin, problem = Origin(path, "row"), "it holds periods. Save them as dates, or as text."
    periods = [k for k, name in enumerate(names) if "period[" in kinds.get(name, "")]
    faults = {k: origin.error(1, problem, repr(names[k])) for k in periods}
    header = [_UNNAMED.sub("", name) for name in names]
    return Typed(origin, how, header, height, parts, faults, len(index))
