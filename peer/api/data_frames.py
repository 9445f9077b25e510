"""Between pandas' data frames and the readers' and results' own forms."""

import contextlib
import datetime
import os
import re
import tempfile
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from peer.audit import disclosure
from peer.errors import InputError
from peer.store.results import Result
from peer.text import spelt

if TYPE_CHECKING:
    import pandas as pd

Table: TypeAlias = "pd.DataFrame | str | os.PathLike[str]"
Names: TypeAlias = str | Sequence[str]

_PREFIX = "peersum-frames-"
_MIDNIGHT = re.compile(r" 00:00:00([-+]\d\d:\d\d)?$")


@contextlib.contextmanager
def as_files(tables: Mapping[str, "Table"]) -> Iterator[list[Path]]:
    """A frame goes through Parquet, so it is read by the same rules. Errors call it by its key."""
    with tempfile.TemporaryDirectory(prefix=_PREFIX) as folder:
        try:
            yield [_as_file(table, Path(folder) / name) for name, table in tables.items()]
        except InputError as error:
            raise InputError(_bare(str(error))) from None


def _as_file(table: "Table", path: Path) -> Path:
    import pandas as pd

    if isinstance(table, str | os.PathLike):
        return Path(table)
    if not isinstance(table, pd.DataFrame):
        raise InputError(
            f"{path} is a {type(table).__name__}. Give a data frame, or a file's path."
        )
    frame = table.rename(columns=str)
    if frame.columns.has_duplicates or frame.columns.nlevels > 1 or frame.empty:
        raise InputError(f"{path} needs some rows, and one name of its own for each column.")
    # pandas infers one type from all rows, so cells that it could then respell are spelt first.
    for name in [name for name, kind in frame.dtypes.items() if kind == np.dtype(object)]:
        if pd.api.types.infer_dtype(frame[name]) != "string":
            frame[name] = pd.Series([*map(_cell, frame[name])], frame.index, object)
    frame = frame.infer_objects()
    for name in frame.select_dtypes("category"):  # Parquet keeps only categories of text
        frame[name] = frame[name].cat.rename_categories(_level)
    # Arrow refuses a column that mixes numbers and text.
    mixed = [name for name, kind in frame.dtypes.items() if pd.api.types.is_object_dtype(kind)]
    frame.astype(dict.fromkeys(mixed, "string")).to_parquet(path)
    return path


def _cell(value: object) -> object:
    if isinstance(value, np.float32):
        return float(str(value))
    if isinstance(value, np.datetime64):
        value = value.astype("datetime64[us]").item()
    if isinstance(value, datetime.datetime):  # pandas' NaT is one too
        return None if value != value else _MIDNIGHT.sub("", str(value))
    return value


def _level(value: object) -> str:
    """One missing value makes floats of a column's whole numbers."""
    cell = _cell(value)
    return spelt(float(cell)) if isinstance(cell, float) else str(cell)


def names_of(names: Names) -> tuple[str, ...]:
    if not isinstance(names, Iterable):
        raise InputError(f"expected a name or a list of names, and got {names!r}.")
    return (names,) if isinstance(names, str) else tuple(map(str, names))


def as_frame(result: Result, report: Mapping[str, Any]) -> "pd.DataFrame":
    """With the result's CSV's columns, indexed by its ids, and the report in `attrs`."""
    import pandas as pd

    header = result.header
    index: pd.Index[Any]
    if (width := result.id_width) > 1:
        index = pd.MultiIndex.from_frame(pd.DataFrame(list(result.ids), columns=header[:width]))
    else:
        index = pd.Index(list(result.ids), name=header[0])
    frame = pd.DataFrame(result.values, index, header[index.nlevels :])
    frame.attrs["report"] = dict(report)
    if result.summary:
        frame.attrs["summary"] = result.summary
    return frame


def warn(texts: Sequence[str], report: Mapping[str, Any]) -> None:
    """As the commands print them. The warning points at the user's own call."""
    for text in dict.fromkeys((*texts, *disclosure.doubts(report))):
        warnings.warn(text, stacklevel=4)


def keep_warnings(into: list[str], text: str) -> None:
    """A `Say`, for remarks that a program should not lose."""
    if text.startswith("warning: ") or "dropped" in text or "skipped" in text:
        into.append(_bare(text.removeprefix("warning: ")))


def _bare(text: str) -> str:
    """Without the folder. Looking for that at import would fail where none can be written."""
    return re.sub(re.escape(str(Path(tempfile.gettempdir(), _PREFIX))) + r"\w+.", "", text)
