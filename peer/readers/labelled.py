"""The files of Stata, SPSS, SAS and R, with their labels, missing codes and dates."""

import io
import re
import subprocess
import sys
import warnings
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache, partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import msgpack
import numpy as np

from peer.errors import InputError
from peer.readers.arrow import kernels, pa
from peer.readers.decoding import Origin, encoding_of, unpacking
from peer.readers.options import Reading
from peer.readers.typed_sheets import Typed, in_memory

_DAY, _YEARS = 86400, (-62135596800, 253402300800)  # in seconds, from the year 1 to 9999
_EPOCHS = {"Stata": -3653 * _DAY, "SAS": -3653 * _DAY, "SPSS": -141428 * _DAY, "R": 0}
_DATE, _STAMP, _TIME, _SPAN = pa.date32(), pa.timestamp("us"), pa.time64("us"), pa.duration("us")
_UNITS = {"secs": 1, "mins": 60, "hours": 3600, "days": _DAY, "weeks": 7 * _DAY}
# A number's format says what it counts, and in units of how many seconds. pyreadstat knows fewer
# formats, wraps times at midnight, and loses the whole file for one bad date.
_CLOCKS = [
    (r"Stata %-?t?d.*|R Date", _DATE, _DAY),
    (r"Stata %-?tc[Hh][HhMmSsAaPp:._]*", _TIME, 1e-3),
    (r"Stata %-?tc.*", _STAMP, 1e-3),
    (r"Stata %-?t[Cwmqhb].*", None, 0),
    (r"SPSS ([AEJS]?DATE|QYR|MOYR|WKYR)", _DATE, 1),
    (r"SAS (DATE|(DDMM|MMDD|MM|MON)YY.?|YY(MMDD|MM|Q).?|YYMON|(WEEK|WORD)DAT[EX])", _DATE, _DAY),
    (r"SAS (JULIAN|YEAR|NLDATE\w*|EURDF(DD|DE|MY|WDX|WKX)|(E|B|IS)8601DA)", _DATE, _DAY),
    (r"\w+ (DATETIME|YMDHMS|(DATE|MDY)AMPM|DTDATE|NLDATM\w*|(E|B|IS)8601D[NTXZ])", _STAMP, 1),
    (r"\w+ (TIME|TIMEAMPM|TOD|HHMM|(E|B|IS)8601TM)|R (hms|ITime)", _TIME, 1),
    (r"R POSIXct", pa.timestamp("us", "UTC"), 1),
    (r"SPSS [DM]TIME", _SPAN, 1),
    *((f"R {unit}", _SPAN, size) for unit, size in _UNITS.items()),
]
# Some damaged files crash ReadStat, so it gets a process of its own.
_READSTAT = """
import io, sys, msgpack, pyreadstat
options = {"sav": {"user_missing": True}, "xport": {"encoding": "LATIN1"}}.get(sys.argv[1], {})
read, file = getattr(pyreadstat, "read_" + sys.argv[1]), io.BytesIO(sys.stdin.buffer.read())
found, about = read(file, output_format="dict", disable_datetime_conversion=True, **options)
for name, cells in found.items():
    kinds = about.readstat_variable_types[name], about.original_variable_types[name]
    codes = [*about.variable_value_labels.get(name, {}).items()], about.missing_ranges.get(name, [])
    msgpack.pack([name, cells, *kinds, *codes], sys.stdout.buffer)
"""
# Its name, its cells, their labels, the ranges of codes that are missing, and its format.
_Column = tuple[str, Any, dict[Any, str], list[Any], str]
_Outcome = tuple[Any, int, str]  # its cells, and the place and text of any fault


def read_labelled(data: bytes, path: Path, how: Reading, maker: str, form: str) -> Typed:
    origin, names, columns, faults, pc = Origin(path, "row"), [], [], {}, kernels()
    with unpacking(path, f"a file of {maker}"):
        found = _r_columns(data, path) if maker == "R" else _readstat_columns(data, path, form)
        for k, (name, cells, labels, gaps, shown) in enumerate(found):
            for low, high in gaps:
                inside = pc.and_(pc.greater_equal(cells, low), pc.less_equal(cells, high))
                cells = pc.if_else(inside, None, cells)
                labels = {code: text for code, text in labels.items() if not low <= code <= high}
            cells, row, problem = _labelled(cells, labels) or _timed(cells, maker, shown)
            if problem:
                faults[k] = origin.error(row + 1, problem, repr(name))
            names.append(name)
            columns.append(cells)
        return Typed(origin, how, names, *in_memory(columns), faults, int(names[:1] == [""]))


def _labelled(cells: Any, labels: dict[Any, str]) -> _Outcome | None:
    """Whether 999 = "unknown" or 90 = "90 and over" counts as a number, only its owner knows."""
    places = kernels().index_in(cells, pa.array(codes)) if (codes := sorted(labels)) else None
    if places is None or cells.null_count < places.null_count == len(cells):
        return None
    if places.null_count == cells.null_count:
        return pa.DictionaryArray.from_arrays(places, [labels[code] for code in codes]), 0, ""
    code = cells[row := places.is_valid().index(True).as_py()]
    fact = f"{code.cast(pa.string())} is labelled {labels[code.as_py()][:40]!r}, but others are not"
    return cells, row, f"{fact}. Declare it missing, or label every value, or drop the labels."


def _timed(cells: Any, maker: str, shown: str) -> _Outcome:
    found = [c[1:] for c in _CLOCKS if re.fullmatch(rf"({c[0]})[\d.]*", f"{maker} {shown}")]
    if cells.type == pa.string() or not found:
        return cells, 0, ""
    if (kind := found[0][0]) is None:
        return cells, 0, f"its format, {shown}, counts periods or leap seconds. Save it as dates."
    counts = cells.cast(pa.float64()).to_numpy(zero_copy_only=False)
    seconds = counts.clip(-1e30, 1e30) * found[0][1]
    # In milliseconds, since a double that counts from 1582 is too coarse for less.
    ticks = np.rint(1e3 * (seconds + (0 if kind in (_TIME, _SPAN) else _EPOCHS[maker])))
    low, high = (0, _DAY) if kind == _TIME else _YEARS
    for row in np.flatnonzero((ticks < 1e3 * low) | (ticks >= 1e3 * high))[:1].tolist():
        return cells, row, f"{cells[row].as_py():.12g} is out of range for {shown}. Correct it."
    micro = kernels().multiply(pa.array(ticks, from_pandas=True).cast(pa.int64()), 1000)
    return micro.cast(_STAMP if kind == _DATE else kind).cast(kind), 0, ""


def _readstat_columns(data: bytes, path: Path, form: str) -> Iterator[_Column]:
    if not find_spec("pyreadstat"):
        raise ImportError(name="pyreadstat")
    if form == "xport" and len(data) % 80:
        raise ValueError("it has no count of its rows, but comes in whole records")
    if form == "xport" and data.count(b"HEADER RECORD*******MEMB") > 1:
        raise InputError(f"{path} holds several data sets. Export just one.")
    command = [sys.executable, "-P", "-c", _READSTAT, form]
    packed = subprocess.run(command, input=data, capture_output=True, check=True).stdout
    columns = msgpack.Unpacker(io.BytesIO(packed), max_buffer_size=0)
    for name, cells, stored, shown, labels, gaps in columns:
        if is_text := stored == "string":  # a transport file does not name its encoding
            if form == "xport":
                cells = [cell and _decoded(cell.encode("latin-1")) for cell in cells]
            cells = [cell or None for cell in cells]
        # Stata's labels of .a to .z come as letters.
        labels = {code: text for code, text in labels if isinstance(code, str) == is_text}
        gaps = [(gap["lo"], gap["hi"]) for gap in gaps]
        yield name, pa.array(cells, stored, from_pandas=True), labels, gaps, shown


def _r_columns(data: bytes, path: Path) -> Iterator[_Column]:
    """pyreadr hides the attributes, and so misreads data.table's dates and 64-bit integers."""
    from rdata.parser import DEFAULT_ALTREP_MAP, RObjectType, parse_data

    def unspelt(state: Any) -> Any:  # R may put off as.character(), and rdata would spell its NA
        return replace(state.value[0].info, type=RObjectType.STR), state.value[0].value

    lazy = {**DEFAULT_ALTREP_MAP, b"deferred_string": unspelt}
    is_one = data.startswith(b"X")  # and not a workspace
    with warnings.catch_warnings(action="error", category=UserWarning):  # of a damaged file
        frame = is_one and parse_data(data, altrep_constructor_dict=lazy, extension=".rds").object
    if not frame or "data.frame" not in _r_attribute(frame, "class"):
        raise InputError(f"{path} is not one data frame. Save one with R's saveRDS().")
    if isinstance(rows := _r_attribute(frame, "row.names"), list):
        yield "", pa.array(rows, pa.string()), {}, [], ""
    height = abs(rows[1]) if np.ma.is_masked(rows[:1]) else len(rows)
    for name, item in zip(_r_attribute(frame, "names"), frame.value, strict=True):
        get, values = partial(_r_attribute, item), _r_values(item)
        if item.info.type.name not in ("STR", "INT", "REAL", "LGL") or np.prod(get("dim")[1:]) > 1:
            values = ["<list>"] * min(height, len(data))
        elif "integer64" in get("class"):
            values = np.ma.masked_equal(values.view(np.int64), -(2**63))
        cells = pa.array(values, from_pandas=True)
        if "factor" in get("class"):
            cells = pa.DictionaryArray.from_arrays(values - 1, pa.array(get("levels"), pa.string()))
        # haven keeps these from another program's file.
        labels = zip(get("labels"), get("labels", "names"), strict=False)
        gaps = [(code, code) for code in get("na_values")] + [*np.reshape(get("na_range"), (-1, 2))]
        shown = [c for c in get("class") if c in ("Date", "POSIXct", "hms", "ITime")]
        shown += get("units") if "difftime" in get("class") else [""]
        yield name, cells, {code: text for code, text in labels if code == code}, gaps, shown[0]


def _r_attribute(item: Any, name: str, *inner: str) -> Any:
    pair = item.attributes
    while pair and pair.tag:
        if (pair.tag.referenced_object or pair.tag).value.value == name.encode():
            return _r_attribute(pair.value[0], *inner) if inner else _r_values(pair.value[0])
        pair = pair.value[1]
    return ()


def _r_values(item: Any) -> Any:
    if item.info.type.name != "STR":
        return item.value
    if isinstance(item.value, np.ndarray):
        return [None if v is None or v != v else f"{v:.15g}" for v in item.value.tolist()]
    return [None if text.value is None else _decoded(text.value) for text in item.value]


@lru_cache(maxsize=4096)
def _decoded(text: bytes) -> str:
    """Cell by cell, since R's rbind() mixes encodings in a column."""
    return text.decode("ascii" if text.isascii() else encoding_of(text), "replace")
