"""The rows of a description, and their names."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from peer.arrays import Floats, Indices
from peer.stats.disclosure.digits import significant
from peer.store.results import Id, Result, Summary
from peer.text import spelt

PERCENTS = (5, 25, 50, 75, 95)
# Any more would show the blur on what is opened.
_DIGITS = 15


@dataclass
class Figures:
    groups: Sequence[str] | None
    columns: Sequence[str]
    names: Sequence[str] = ("value",)
    _found: dict[str, dict[str, Floats]] = field(default_factory=dict)

    def add(self, column: str, statistic: str, *values: ArrayLike) -> None:
        """An array for each of `names`, with an entry for each group. NaN is withheld."""
        self._found.setdefault(column, {})[statistic] = np.array(values, np.float64).T

    def result(self, summary: Summary) -> Result:
        ids: list[Id] = []
        rows = []
        for k, group in enumerate([()] if self.groups is None else [(g,) for g in self.groups]):
            for column in self.columns:
                for statistic, values in self._found[column].items():
                    ids.append((*group, column, statistic))
                    rows.append([rounded(value) for value in values[k]])
        headings = [*["group"] * (self.groups is not None), "column", "statistic", *self.names]
        return Result(ids, np.array(rows), headings=headings, summary=summary)


def rounded(value: float, digits: int = _DIGITS) -> float:
    return significant(value, digits)


def counted(label: str) -> str:
    return f"count[{label}]"


def bin_labels(edges: Sequence[float]) -> list[str]:
    """A bin holds its lower edge, and the outer two have no end."""
    names = [spelt(rounded(edge)) for edge in edges]
    return [f"<{names[0]}", *(f"{a}..{b}" for a, b in pairwise(names)), f">={names[-1]}"]


def cross_table(rows: Indices, height: int, columns: Indices, width: int) -> Indices:
    return np.bincount(rows * width + columns, minlength=height * width).reshape(height, width)
