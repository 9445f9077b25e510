"""A draft that may be shown to others: it has no rare level, and no true minimum or maximum."""

import math
from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import Any

import numpy as np

from peer.arrays import Floats
from peer.net.dictionary import OTHER, Dictionary, Variable
from peer.stats.dictionary.checking import COMMON
from peer.stats.dictionary.spellings import is_truth_pair
from peer.stats.dictionary.whole_tables import TypedTables
from peer.text import Say, listed

_MOST_VALUES = 10
_YEARS = 5
_LARGEST = {"number": 1e300, "date": 6e10, "datetime": 6e10}  # or else no range is given


def publishable(tables: TypedTables, say: Say) -> Dictionary:
    """The tables that it was drafted from fit it."""
    fields = []
    for variable in tables.dictionary.fields:
        name = variable.name
        pooled = np.concatenate([f.columns[name] for f in tables.frames if name in f.columns])
        fields.append(Variable(name=name, **_entry(variable, pooled[~np.isnan(pooled)])))
    if ids := [repr(field.name[:40]) for field in fields if field.typed.kind == "id"]:
        say(f"took {listed(ids)} for names or ids, which are never variables")
    if cut := [repr(field.name[:40]) for field in fields if field.other]:
        say(f"left out the levels of {listed(cut)} with under {COMMON} rows. They count as (other)")
    return Dictionary(fields=tuple(fields))


def _entry(variable: Variable, values: Floats) -> dict[str, Any]:
    kind, plain = variable.typed.kind, {"type": variable.type}
    if kind == "category":
        counts = np.bincount(values.astype(np.int64), minlength=len(variable.typed.levels))
        # Beside no, there is no secret in yes.
        if (counts >= COMMON).all() or is_truth_pair(variable.typed.levels):
            return plain | {"constraints": variable.constraints}
        common = [
            level for level, n in zip(variable.typed.levels, counts, strict=True) if n >= COMMON
        ]
        common = [level for level in common if level != OTHER]
        rest = {"constraints": {"enum": common}, "other": True} if common else {}
        return {"type": "string", **rest}
    if (
        kind not in ("number", "date", "datetime")
        or len(values) < COMMON
        or abs(values).max() > _LARGEST[kind]
    ):
        return plain
    ends: Sequence[object] = (
        _rounded_out(values) if kind == "number" else _years_around(values, kind)
    )
    entry = plain | {"constraints": {"minimum": ends[0], "maximum": ends[1]}}
    if 0 < len(variable.values) <= _MOST_VALUES and variable.type == "number":
        found, counts = np.unique(values, return_counts=True)
        return entry | ({"values": found.tolist()} if counts.min() >= COMMON else {})
    return entry


def _rounded_out(values: Floats) -> list[float]:
    """Beyond the values, on a grid of at least half their range. Zero is no one's secret."""
    low, high = float(values.min()), float(values.max())
    if (low, high) == (0, 1) and min((values == 0).sum(), (values == 1).sum()) >= COMMON:
        return [0, 1]
    span = max(high / 2 - low / 2, 1e-9 * abs(high)) if high > low else abs(high) or 1.0
    if (values == np.floor(values)).all():
        span = max(span, 5.0)
    power = math.floor(math.log10(span))
    step = next(size for size in (float(f"{k}e{power}") for k in (1, 2, 5, 10)) if size >= span)
    first, last = math.ceil(low / step - 1e-6) - 1, math.floor(high / step + 1e-6) + 1
    ends = (float(f"{k * step:.12g}") for k in (max(first, 0) if low >= 0 else first, last))
    return [int(end) if end.is_integer() and abs(end) < 1e15 else end for end in ends]


def _years_around(values: Floats, kind: str) -> list[str]:
    low, high = (
        datetime(1970, 1, 1) + timedelta(seconds=end) for end in (values.min(), values.max())
    )
    first, last = (low.year - 1) // _YEARS * _YEARS, (high.year // _YEARS + 2) * _YEARS - 1
    times = ("T00:00:00", "T23:59:59") if kind == "datetime" else ("", "")
    return [f"{first:04}-01-01{times[0]}", f"{last:04}-12-31{times[1]}"]
