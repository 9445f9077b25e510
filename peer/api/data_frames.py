"""Between pandas' data frames and the readers' and results' own forms."""

import contextlib
import datetime
import json
import os
import re
import tempfile
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from peer.api.notebooks import show_as_result
from peer.audit import disclosure
from peer.catalogue import ANALYSES
from peer.errors import InputError
from peer.store.results import Result
from peer.text import spelt

if TYPE_CHECKING:
    import pandas as pd

Table: TypeAlias = "pd.DataFrame | str | os.PathLike[str]"
Names: TypeAlias = str | Sequence[str]
FileOrContent: TypeAlias = str | os.PathLike[str] | Mapping[str, Any]

_PREFIX = "peersum-frames-"


@contextlib.contextmanager
def as_files(tables: Mapping[str, "Table"]) -> Iterator[list[Path]]:
    """A frame goes through Parquet, so it is read by the same rules. Errors call it by its key."""
    with tempfile.TemporaryDirectory(prefix=_PREFIX) as folder, bare_errors():
        yield [_as_file(table, Path(folder) / name) for name, table in tables.items()]


@contextlib.contextmanager
def bare_errors() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(_bare(str(error))) from None


def _as_file(table: "Table", path: Path) -> Path:
    import pandas as pd
    from pyarrow import parquet

    from peer.readers.arrow import pa

    if isinstance(table, str | os.PathLike):
        return Path(table)
    if not isinstance(table, pd.DataFrame):
        raise InputError(
            f"{path} is a {type(table).__name__}. Give a data frame, or a file's path."
        )
    frame = table.rename(columns=str)
    if frame.columns.has_duplicates or frame.columns.nlevels > 1 or frame.empty:
        raise InputError(f"{path} needs some rows, and one name of its own for each column.")
    only_counts = isinstance(frame.index, pd.RangeIndex) and frame.index.name is None
    columns = {name: _column(cells) for name, cells in frame.items()}
    levels: dict[str, Any] = {}
    for k, name in enumerate([] if only_counts else frame.index.names):
        own = name is not None and str(name) not in {*columns, *levels}
        levels[str(name) if own else f"__index_level_{k}__"] = _column(
            frame.index.get_level_values(k).to_series()
        )
    note = json.dumps({"index_columns": [*levels], "columns": []})
    parquet.write_table(pa.table(columns | levels, metadata={"pandas": note}), path)
    return path


def _column(cells: "pd.Series[Any]") -> Any:
    """How a cell is written depends on its column's dtype, and never on another row."""
    import pandas as pd

    from peer.readers.arrow import pa
    from peer.readers.typed_sheets import column_of

    if isinstance(cells.dtype, pd.CategoricalDtype):  # Parquet keeps only categories of text
        codes, levels = cells.cat.codes.to_numpy(), [*map(_level, cells.cat.categories)]
        return pa.DictionaryArray.from_arrays(codes, pa.array(levels, pa.string()), codes < 0)
    if isinstance(cells.dtype, pd.SparseDtype):
        return _column(pd.Series(np.asarray(cells)))
    spelt_out = isinstance(cells.dtype, pd.PeriodDtype | pd.IntervalDtype)
    if not spelt_out and cells.dtype != np.dtype(object):
        with contextlib.suppress(pa.ArrowException):  # it has no complex numbers
            return pa.array(cells)
    return column_of(
        None if gap else _cell(cell) for cell, gap in zip(cells, cells.isna(), strict=True)
    )


def _cell(value: object) -> object:
    """As a type of Python's own. A time is spelt, so that it stays the same beside any text."""
    if isinstance(value, np.floating):
        return float(str(value))
    if isinstance(value, np.datetime64):
        value = value.astype("datetime64[us]").item()
    if isinstance(value, datetime.datetime):
        return str(value).removesuffix(" 00:00:00")
    if isinstance(value, datetime.timedelta | np.timedelta64):
        return float(np.timedelta64(value, "us") / np.timedelta64(1, "D"))
    if isinstance(value, np.ndarray):
        return value.tolist()
    return value.item() if isinstance(value, np.generic) else value


def _level(value: object) -> str:
    """One missing value makes floats of a column's whole numbers."""
    cell = _cell(value)
    return spelt(cell) if isinstance(cell, float) else str(cell)


def given(thing: FileOrContent) -> Path | Mapping[str, Any]:
    if not isinstance(thing, str | os.PathLike | Mapping):
        raise InputError("a dictionary, a mapping or a study is a file's path, or a dict.")
    return thing if isinstance(thing, Mapping) else Path(thing)


def names_of(names: Names) -> tuple[str, ...]:
    if not isinstance(names, Iterable):
        raise InputError(f"expected a name or a list of names, and got {names!r}.")
    return (names,) if isinstance(names, str) else tuple(map(str, names))


def as_frame(result: Result, report: Mapping[str, Any], job: str | None = None) -> "pd.DataFrame":
    """With the result's CSV's columns, indexed by its ids, and the report in `attrs`.

    `job` is for one of a study's analyses, whose report is the whole study's.
    """
    import pandas as pd

    header = result.header
    index: pd.Index[Any]
    if (width := result.id_width) > 1:
        ids = pd.DataFrame(list(result.ids), columns=header[:width])
        index = pd.MultiIndex.from_frame(ids.astype({"time": float}) if "time" in ids else ids)
    else:
        index = pd.Index(list(result.ids), name=header[0])
    frame = pd.DataFrame(result.values, index, header[index.nlevels :], copy=True)
    frame.attrs["report"] = dict(report)
    if result.summary:
        frame.attrs["summary"] = result.summary
    if known := ANALYSES.get(job or report.get("job", "")):
        show_as_result(frame, known.query, result, report["cautions"])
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
