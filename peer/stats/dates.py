"""Dates and times as people write them, in tables and in expressions."""

import re
from datetime import UTC, datetime, time, timedelta, timezone
from typing import Literal, TypeAlias

Order: TypeAlias = Literal["day", "month"]  # which comes first in 01/07/2021

_MONTHS = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
]
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th)?"
_NAME, _YEAR = r"(?P<name>[a-z]{3,9})", r"(?P<year>\d{4}|\d\d)"
_DAYS = [
    r"(?P<year>\d{4})(?P<mark>[-/.])(?P<month>\d\d?)(?P=mark)(?P<day>\d\d?)",
    r"(?P<year>[12]\d{3})(?P<month>\d\d)(?P<day>\d\d)",
    r"(?P<first>\d\d?)(?P<mark>[-/.]) ?(?P<second>\d\d?)(?P=mark) ?(?P<year>\d{4}|\d\d)",
    rf"{_DAY}[-/. ]{{0,2}}{_NAME}[-/., ]{{0,2}}{_YEAR}",
    rf"{_NAME}[-/. ]{{1,2}}{_DAY}[-/, ]{{1,2}}{_YEAR}",
    rf"(?P<year>\d{{4}})[-/ ]{_NAME}[-/ ]{_DAY}",
]
_TIME = r"(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<seconds>\d\d(?:\.\d+)?))? ?(?P<half>[ap]m)?"
_ZONE = r" ?(?P<zone>z|utc|gmt|[-+]\d\d(?::?\d\d)?)"
_FLAGS = re.IGNORECASE | re.ASCII
_MOMENTS = [re.compile(rf"{day}(?:[t :,]{{1,2}}{_TIME}(?:{_ZONE})?)?", _FLAGS) for day in _DAYS]
_TIME_ALONE = re.compile(_TIME, _FLAGS)


class Unreadable(ValueError):
    """Its text follows the cell, as "is not a date" does."""


def looks_like_moment(text: str) -> bool:
    """Whether it was meant as a date, even a bad one. Digits alone are a number."""
    parts = _parts(text)
    return bool(parts) and not text.isdecimal() and ("name" not in parts or bool(_named(parts)))


def looks_like_time(text: str) -> bool:
    return bool(_TIME_ALONE.fullmatch(text))


def has_time(text: str) -> bool:
    """Of a moment: whether it says more than its day."""
    parts = _parts(text)
    clock = "".join(parts.get(name) or "" for name in ("hour", "minute", "seconds"))
    return has_zone(text) or bool(clock.strip("0."))


def has_zone(text: str) -> bool:
    return bool(_parts(text).get("zone"))


def order_shown(text: str) -> Order | None:
    """The order that it must have, if just one would make it a date."""
    if "first" not in (parts := _parts(text)):
        return None
    days = [int(parts[place]) > 12 for place in ("first", "second")]
    return None if days[0] == days[1] else "day" if days[0] else "month"


def read_moment(text: str, order: Order | None = None) -> datetime:
    if not (parts := _parts(text)):
        raise Unreadable("is not a date")
    if len(parts["year"]) < 4:
        raise Unreadable("is a date with no century")
    if "first" in parts:
        if order is None and int(parts["first"]) != int(parts["second"]):
            raise Unreadable("is in a form of date that could have the day or the month first")
        day, month = (parts["first"], parts["second"])[:: -1 if order == "month" else 1]
    else:
        day, month = parts["day"], parts.get("month") or str(_named(parts))
    try:
        start = datetime(int(parts["year"]), int(month), int(day))
        return (
            datetime.combine(start, _time(parts), _zone(parts["zone"])) if parts["hour"] else start
        )
    except ValueError:
        raise Unreadable("is not a date") from None


def read_time(text: str) -> time:
    try:
        if found := _TIME_ALONE.fullmatch(text):
            return _time(found.groupdict())
    except ValueError:
        pass
    raise Unreadable("is not a time of day")


def _parts(text: str) -> dict[str, str]:
    found = next(filter(None, (form.fullmatch(text) for form in _MOMENTS)), None)
    return found.groupdict("") if found else {}


def _named(parts: dict[str, str]) -> int:
    """The month's number, or 0."""
    name = parts["name"].lower()
    return next((k for k, month in enumerate(_MONTHS, start=1) if month.startswith(name)), 0)


def _time(parts: dict[str, str]) -> time:
    hour, (second, _, fraction) = int(parts["hour"]), (parts["seconds"] or "0").partition(".")
    if parts["half"]:
        if not 1 <= hour <= 12:
            raise ValueError(hour)
        hour = hour % 12 + 12 * (parts["half"].lower() == "pm")
    return time(hour, int(parts["minute"]), int(second), int(fraction[:6].ljust(6, "0")))


def _zone(text: str) -> timezone | None:
    if not text or text.isalpha():
        return UTC if text else None
    offset = timedelta(hours=int(text[1:3]), minutes=int(text[3:].lstrip(":") or 0))
    return timezone(-offset if text[0] == "-" else offset)
