"""The rows of a description, and their names."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from peer.arrays import Floats, Indices
from peer.stats.disclosure.digits import significant
from peer.store.results import Id, Result, Summary, id_parts
from peer.text import spelt

PERCENTS = (5, 25, 50, 75, 95)
# Any more would show the blur on what is opened.
_DIGITS = 15

Statistics: TypeAlias = dict[str, Floats]  # of one column, each with an entry for each group


@dataclass
class Figures:
    groups: Sequence[str] | None
    columns: Sequence[str]
    names: Sequence[str] = ("value",)
    _found: dict[str, dict[str, Floats]] = field(default_factory=dict)
    _of_last: dict[str, dict[str, Floats]] = field(default_factory=dict)

    def add(self, column: str, statistic: str, *values: ArrayLike) -> None:
        """An array for each of `names`, with an entry for each group. NaN is withheld."""
        self._found.setdefault(column, {})[statistic] = np.array(values, np.float64).T

    def add_to_last(self, column: str, statistic: str, *values: float) -> None:
        """A figure that only the last group has."""
        self._of_last.setdefault(column, {})[statistic] = np.array(values)

    def result(self, summary: Summary) -> Result:
        ids: list[Id] = []
        rows = []
        groups = [()] if self.groups is None else [(group,) for group in self.groups]
        for k, group in enumerate(groups):
            for column in self.columns:
                found = {statistic: values[k] for statistic, values in self._found[column].items()}
                if k == len(groups) - 1:
                    found |= self._of_last.get(column, {})
                for statistic, values in found.items():
                    ids.append((*group, column, statistic))
                    rows.append([*map(rounded, values)])
        headings = [*["group"] * (self.groups is not None), "column", "statistic", *self.names]
        return Result(ids, np.array(rows), headings=headings, summary=summary)


def groups_of(result: Result) -> list[str]:
    return [*dict.fromkeys(id_parts(id_)[0] for id_ in result.ids)]


def by_column(result: Result) -> dict[str, Statistics]:
    """Of a description by groups. What a group lacks is NaN."""
    places = {group: k for k, group in enumerate(groups_of(result))}
    columns: dict[str, Statistics] = {}
    for id_, value in zip(result.ids, result.values[:, 0], strict=True):
        group, column, statistic = id_parts(id_)
        line = columns.setdefault(column, {}).setdefault(statistic, np.full(len(places), np.nan))
        line[places[group]] = value
    return columns


def levels_of(column: Statistics) -> list[str]:
    """A histogram's bins are no levels."""
    counts = [] if "mean" in column else [name for name in column if name.startswith("count[")]
    return [name.removeprefix("count[")[:-1] for name in counts]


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
