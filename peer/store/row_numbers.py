"""Lasting numbers for a table's rows, so that a book follows them when the table is replaced.

A site stores no id that would outlast its table, so rows are matched by their cells. To miss a
match would hide a new row among others that only seem new. So a doubtful row is matched too.
"""

import zlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np
from numpy.typing import NDArray

from peer.arrays import Indices
from peer.store.frames import Frame, level_codes

Marks = NDArray[np.uint32]
_ODD = np.uint64(0x9E3779B97F4A7C15)
# With more changes than this share of its rows, a column has a new unit or coding.
_FEW_CHANGES = 0.1


@dataclass(frozen=True)
class RowNumbers:
    """Of all the rows that the table has had when it was asked. A row's number is its place."""

    marks: Mapping[str, Marks] = field(default_factory=dict)  # of its latest cells. 0 is none
    people: Indices = field(default_factory=lambda: np.zeros(0, np.int64))
    present: Indices = field(default_factory=lambda: np.zeros(0, np.int64))  # the latest version's
    # By version, and then by column: the rows in which one value gave way to another.
    changes: Sequence[Mapping[str, Indices]] = ()

    def following(self, marks: Mapping[str, Marks], people: Indices) -> Self:
        """With one more version, whose rows have those `marks`, and are of those `people`."""
        numbers, known = self._matched(marks, len(people)), len(self.people)
        old = numbers >= 0
        numbers[~old] = known + np.arange((~old).sum())
        size, merged, changed = known + int((~old).sum()), {}, {}
        for name in {**self.marks, **marks}:
            merged[name] = cells = np.zeros(size, np.uint32)
            cells[:known] = self.marks.get(name, 0)
            if name in marks:
                differs = (cells[numbers] != marks[name]) & (cells[numbers] > 0) & (marks[name] > 0)
                if 0 < differs.sum() <= max(_FEW_CHANGES * len(numbers), 10):
                    changed[name] = numbers[differs]
                cells[numbers] = marks[name]
        # A person keeps the lowest number that any of their rows had for them.
        lasting, lowest = np.r_[self.people, np.arange(known, size)], np.full(len(people), size)
        np.minimum.at(lowest, people, lasting[numbers])
        lasting[numbers] = lowest[people]
        return type(self)(merged, lasting, numbers, [*self.changes, changed])

    def _matched(self, marks: Mapping[str, Marks], rows: int) -> Indices:
        """Each row's number, or −1. Rows that agree in more columns are paired first."""
        names = [name for name in marks if name in self.marks]
        names.sort(key=lambda name: np.isin(marks[name], self.marks[name]).mean())
        found = np.full(rows, -1)
        # Of rows that are alike, one that was there last time is the likelier.
        old = np.r_[self.present, np.setdiff1d(np.arange(len(self.people)), self.present)]
        new = np.arange(rows)
        for ours, theirs in zip(
            _keys([self.marks[name] for name in names], len(self.people)),
            _keys([marks[name] for name in names], rows),
            strict=True,
        ):
            if not (len(old) and len(new)):
                break
            a, b = _pairs(ours[old], theirs[new])
            found[new[b]] = old[a]
            old, new = np.delete(old, a), np.delete(new, b)
        return found


def marks_of(frame: Frame) -> dict[str, Marks]:
    """Serial numbers are dealt afresh with each version, so ids have none."""
    found = {}
    for name, typed in frame.types.items():
        if typed.kind == "category":
            levels = np.array([*(zlib.crc32(level.encode()) for level in typed.levels), 0])
            marks = levels[level_codes(typed, frame.columns[name])]
        elif typed.kind != "id":
            marks = _mixed((frame.columns[name] + 0.0).view(np.uint64)) >> np.uint64(32)
        else:
            continue
        found[name] = np.where(frame.present(name), np.maximum(marks, 1), 0).astype(np.uint32)
    return found


def _keys(columns: Sequence[Marks], rows: int) -> Iterator[NDArray[np.uint64]]:
    """Of all columns; of all but each; and then of fewer and fewer, down to none."""

    def term(k: int) -> NDArray[np.uint64]:
        return _mixed(columns[k] + np.uint64(k << 32))

    yield (key := sum(map(term, range(len(columns))), np.zeros(rows, np.uint64)))
    yield from (key - term(k) for k in range(len(columns)))
    for k in range(len(columns)):
        yield (key := key - term(k))


def _mixed(words: NDArray[np.uint64]) -> NDArray[np.uint64]:
    for _ in range(2):
        words = (words ^ (words >> np.uint64(32))) * _ODD
    return words


def _pairs(a: NDArray[np.uint64], b: NDArray[np.uint64]) -> tuple[Indices, Indices]:
    """Places with equal keys: the k-th of a key in one goes with its k-th in the other."""
    in_a, in_b = np.argsort(a, kind="stable"), np.argsort(b, kind="stable")
    a, b = a[in_a], b[in_b]
    at = np.searchsorted(a, b) + np.arange(len(b)) - np.searchsorted(b, b)
    paired = at < np.searchsorted(a, b, "right")
    return in_a[at[paired]], in_b[paired]
