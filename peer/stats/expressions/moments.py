"""Dates, datetimes and times of day: how they are written, and their arithmetic."""

import contextlib

import numpy as np

from peer.arrays import Floats
from peer.net.dictionary import DAY, MOMENTS, ColumnType, Kind, seconds
from peer.stats.dates import Unreadable, read_moment, read_time
from peer.stats.expressions.arithmetic import exactly, extremes, is_whole, number
from peer.stats.expressions.programs import Compute, Constant, Typed, applied, of_constant

_EXAMPLES = {"date": "2021-06-15", "datetime": "2021-06-15 09:30:00", "time": "09:30:00"}
_FURTHEST = 1e15  # seconds. NumPy's calendar would wrap around some way beyond


def moment(text: str, kind: Kind) -> Constant:
    with contextlib.suppress(Unreadable):
        if kind == "time":
            return Constant(kind, seconds(read_time(text)))
        cell = seconds(found := read_moment(text))
        if kind == "datetime" or cell == seconds(found.date()):
            return Constant(kind, cell)
    raise ValueError(f"has {text[:40]!r} where it needs a {kind}. Write it as '{_EXAMPLES[kind]}'")


def beside(operand: Typed, other: Typed) -> Typed:
    """Text beside a moment is a moment of that kind."""
    if operand.text is not None and other.type.kind in MOMENTS:
        return of_constant(moment(operand.text, other.type.kind))
    return operand


def mismatch(a: Typed, b: Typed) -> ValueError:
    kinds = {a.type.kind, b.type.kind}
    if kinds == {"date", "datetime"}:
        hint = "Take the datetime's day with as.Date()"
    elif moments := sorted(kinds.intersection(MOMENTS)):
        hint = f"A {moments[0]} goes with another, or with text such as '{_EXAMPLES[moments[0]]}'"
    elif a.text is not None or b.text is not None:
        hint = "A number, TRUE or FALSE goes without quotes, and a column's name in backticks"
    else:
        hint = "A level goes in quotes"
    return ValueError(f"has {a} with {b}, which do not go together. {hint}")


def shifted(sign: str, a: Typed, b: Typed) -> Typed:
    """A sum or a difference, in which one at least is a moment."""
    if sign == "-" and "number" not in (a.type.kind, b.type.kind) and b.type.kind != "boolean":
        a, b = beside(a, b), beside(b, a)
        if a.type.kind != b.type.kind:
            raise mismatch(a, b)
        return days_between(a, b)
    day, days = (b, a) if sign == "+" and b.type.kind == "date" else (a, b)
    if day.type.kind != "date" or days.type.kind in MOMENTS:
        # R would add seconds to a datetime, though a difference here is in days.
        raise ValueError(
            f"has {a} {sign} {b}, but only a date can be moved, by days. Take a difference, or "
            "use as.Date()"
        )
    if not is_whole(number(days)):
        raise ValueError(f"has {days} for the days to move a date by. Put it in round()")
    step = DAY if sign == "+" else -DAY
    return _date(lambda cells, count: cells + step * count, day, days)


def days_between(a: Typed, b: Typed) -> Typed:
    if a.type.kind == b.type.kind == "date":
        return exactly(lambda x, y: np.rint((x - y) / DAY), a, b, whole=True)
    return exactly(lambda x, y: (x - y) / DAY, a, b)


def difftime(time1: Typed, time2: Typed, units: Typed | None = None) -> Typed:
    a, b = beside(time1, time2), beside(time2, time1)
    kinds = {a.type.kind, b.type.kind}
    if not (kinds <= {"date", "datetime"} or kinds == {"time"}):
        raise ValueError(f"has {a} and {b} in difftime(), which takes two dates or times")
    if (units.text != "days") if units else (kinds != {"date"}):
        raise ValueError("has difftime() without units = 'days'. For hours, multiply that by 24")
    return days_between(a, b)


def as_date(x: Typed) -> Typed:
    return _date(lambda cells: np.floor(cells / DAY) * DAY, _dated(x))


def year(x: Typed) -> Typed:
    def compute(cells: Floats) -> Floats:
        return np.where(np.abs(cells) < _FURTHEST, _months(cells) // 12 + 1970, cells * np.inf)

    return exactly(compute, _dated(x), whole=True)


def month(x: Typed) -> Typed:
    return exactly(lambda cells: _months(cells) % 12 + 1, _dated(x), whole=True, within=(1, 12))


def _months(cells: Floats) -> Floats:
    """Since 1970."""
    known = np.abs(cells) < _FURTHEST
    days = np.where(known, cells // DAY, 0).astype(np.int64).astype("datetime64[D]")
    return np.where(known, days.astype("datetime64[M]").astype(np.int64), np.nan)


def _dated(x: Typed) -> Typed:
    if x.text is not None:
        return of_constant(moment(x.text, "date"))
    if x.type.kind not in ("date", "datetime"):
        raise ValueError(f"has {x} where it needs a date. Make it one in the dictionary")
    return x


def _date(compute: Compute, *operands: Typed) -> Typed:
    low, high = extremes(compute, *operands)
    return applied(ColumnType("date", low=low, high=high), compute, *operands, role="arithmetic")
