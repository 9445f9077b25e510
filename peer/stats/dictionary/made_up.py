"""Rows that fit a dictionary and mean nothing, to debug a study on."""

import math

import numpy as np

from peer.arrays import Floats
from peer.net.dictionary import DAY, ColumnType, Dictionary
from peer.store.frames import Frame

# Where the dictionary gives no range: from 1 to 100, any time of day, or the years 2000 to 2019.
_USUAL = {"number": (1.0, 100.0), "time": (0.0, DAY - 1)}
_USUAL_DATES = (10_957 * DAY, 18_261 * DAY)


def made_up(dictionary: Dictionary, rows: int, seed: int) -> Frame:
    """Each column is uniform, lacks no value, and has nothing to do with the others."""
    rng = np.random.default_rng(seed)
    columns = {name: _column(typed, rows, rng) for name, typed in dictionary.types.items()}
    return Frame(np.arange(rows) + 1, dictionary.types, columns)


def _column(typed: ColumnType, rows: int, rng: np.random.Generator) -> Floats:
    if typed.kind == "id":
        return np.arange(1, rows + 1, dtype=np.float64)
    if typed.kind == "category":
        return rng.integers(len(typed.levels), size=rows).astype(np.float64)
    if values := typed.countable():
        return rng.choice(values, rows)
    low, high = _USUAL.get(typed.kind, _USUAL_DATES)
    if math.isfinite(typed.low):
        low, high = typed.low, typed.low + high - low
    if math.isfinite(typed.high):
        low, high = low if math.isfinite(typed.low) else typed.high - (high - low), typed.high
    share = rng.random(rows)
    cells = low * (1 - share) + high * share
    unit = DAY if typed.kind == "date" else 1.0 if typed.whole or typed.kind != "number" else None
    return cells if unit is None else np.clip(np.rint(cells / unit) * unit, low, high)
