"""A column's cells as dates or times."""

import contextlib
import re
from collections.abc import Collection
from datetime import date, datetime, time
from zoneinfo import ZoneInfo

import numpy as np

from peer.arrays import Floats
from peer.net.dictionary import DAY, Kind, seconds
from peer.readers import arrow
from peer.readers.arrow import pa
from peer.stats.dates import Order, Unreadable, order_shown, read_moment, read_time
from peer.stats.dictionary.cells import Cells, Unfit, among
from peer.stats.dictionary.faults import Fault

_TICKS = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}
_FORMAT = (
    'Write dates as 2021-06-15, or give their form in the mapping, as in date_format = "%d/%m/%Y". '
    'For years of two digits, give "%d/%m/%y" and the earliest that there could be, as in '
    'first_year = 1930. List any word that stands for no date there, as in missing = ["UNK"].'
)
# Spreadsheets count from 1900 or 1904, SAS and Stata from 1960, and R from 1970.
_DAY_NUMBER = re.compile(r"[1-6]\d{4}([.,]\d+)?")
_DAY_NUMBERS = (
    "Programs count from different days. In the one that wrote this file, give the column the "
    "format of a date, and save it again."
)
ZONES = 'Give the zone of those that have none in the mapping, as in time_zone = "Europe/Paris".'


def read_moments(
    cells: Cells, kind: Kind, pattern: str | None, missing: Collection[str], faults: list[Fault]
) -> Floats:
    """A time with a zone is taken in UTC. A date is the one that its cell shows, in any zone."""
    pattern = cells.mapping.date_format or pattern
    values = None
    if kind != "time" and not (cells.is_recoded or cells.mapping.time_zone):
        values = _plain(cells, kind, missing, as_text="%d-%m" not in (pattern or ""))
    if values is None:
        values = _one_by_one(cells, kind, pattern, missing, faults)
    for code in (*missing, *cells.mapping.missing):  # 1900-01-01, however the file spells it
        with contextlib.suppress(Unreadable):
            moment = read_time(code) if kind == "time" else read_moment(code, order_shown(code))
            values[values == _cell(cells, moment, kind)] = np.nan
    if np.isnan(values).all():
        cells.zoned = None
    return values


def _cell(cells: Cells, moment: date | time, kind: Kind) -> float:
    if isinstance(moment, datetime) and kind == "date":
        return seconds(moment.date())
    if isinstance(moment, datetime) and cells.mapping.time_zone and not moment.tzinfo:
        moment = moment.replace(tzinfo=ZoneInfo(cells.mapping.time_zone))
    return seconds(moment)


def _one_by_one(
    cells: Cells, kind: Kind, pattern: str | None, missing: Collection[str], faults: list[Fault]
) -> Floats:
    is_missing = among(missing)
    order = _order([text for text in cells.distinct.texts if not is_missing(text)], pattern)
    zoned: dict[bool, list[str]] = {False: [], True: []}

    def read(text: str) -> float:
        if is_missing(text):
            return np.nan
        try:
            moment = _by_pattern(text, kind, pattern, cells.mapping.first_year) or (
                read_time(text) if kind == "time" else read_moment(text, order)
            )
        except Unreadable as fault:
            if not pattern and kind != "time" and _DAY_NUMBER.fullmatch(text):
                raise Unfit("is not a date, but could be a count of days", _DAY_NUMBERS) from None
            raise Unfit(str(fault), _FORMAT) from None
        if isinstance(moment, datetime) and kind == "datetime":
            zoned[bool(moment.tzinfo or cells.mapping.time_zone)].append(text)
        return _cell(cells, moment, kind)

    values = cells.each(read, faults)
    cells.zoned = bool(zoned[True]) if kind == "datetime" else None
    if all(zoned.values()):
        bare = {*zoned[False]}
        rows = np.flatnonzero(
            np.array([t in bare for t in cells.distinct.texts])[cells.distinct.codes]
        )
        faults.append(Fault(cells, rows, "has no time zone, and others have one", ZONES))
    return values


def _plain(cells: Cells, kind: Kind, missing: Collection[str], *, as_text: bool) -> Floats | None:
    """All at once, if they are typed or in ISO's form."""
    column = cells.array
    if cells.is_text and as_text:
        with contextlib.suppress(pa.ArrowInvalid):
            column = cells.without(missing).cast(pa.timestamp("us"))
    if pa.types.is_date32(column.type):
        column = column.cast(pa.timestamp("s"))
    if not pa.types.is_timestamp(column.type) or (column.type.tz and kind == "date"):
        return None
    arrow.copy_numbers(column.cast(pa.int64()), values := np.empty(len(cells)))
    # To the microsecond, as a literal is, so that equal moments are equal in any unit.
    values = np.round(values / _TICKS[column.type.unit], 6)
    cells.zoned = bool(column.type.tz) if kind == "datetime" else None
    return np.floor(values / DAY) * DAY if kind == "date" else values


def _order(texts: Collection[str], pattern: str | None) -> Order | None:
    """As with the decimal mark, one row more can make it an error, but never another reading."""
    if pattern and "%d" in pattern and "%m" in pattern:
        return "day" if pattern.index("%d") < pattern.index("%m") else "month"
    shown = {*map(order_shown, texts)} - {None}
    return shown.pop() if len(shown) == 1 else None


def _by_pattern(
    text: str, kind: Kind, pattern: str | None, first_year: int | None
) -> date | time | None:
    if not pattern or (kind == "time") == ("%y" in pattern.lower()):
        return None
    try:
        moment = datetime.strptime(text, pattern)
    except ValueError:
        return None
    if re.search("%[dmHI]%[dmyYHIM]", pattern) and moment.strftime(pattern).lower() != text.lower():
        raise Unreadable("lacks a digit, and so could be read in two ways")
    if "%y" in pattern:
        if first_year is None:
            raise Unreadable("is a date with no century")
        try:
            moment = moment.replace(year=first_year + (moment.year - first_year) % 100)
        except ValueError:
            raise Unreadable("is not a date") from None
    return moment.time() if kind == "time" else moment
