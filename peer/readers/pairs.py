"""Rows of two ids and perhaps a value: edges, trust or ratings."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal, Self

import numpy as np

from peer.arrays import Flags, Floats, Indices
from peer.errors import InputError
from peer.id_lists import ordered, places_among
from peer.readers.decoding import Origin


@dataclass(frozen=True)
class Meaning:
    """What a job takes its pairs for, in the words of its messages."""

    first: str
    second: str
    value: str
    graph: bool  # whether both ids are of one kind
    # A row with no value is an error, is left out, or is fine if no row has one.
    gaps: Literal["refused", "skipped", "all or none"] = "refused"
    needs_value: bool = True  # if not, no doubt about the value stops the job


EDGES = Meaning("source", "target", "weight", graph=True)
LINKS = replace(EDGES, needs_value=False)


@dataclass(frozen=True)
class Pairs:
    """Row k joins `firsts[first[k]]` to `seconds[second[k]]`. Repeats are kept, in order."""

    origin: Origin
    firsts: Sequence[str]
    seconds: Sequence[str]
    first: Indices
    second: Indices
    value: Floats | None
    line: Indices | None = None
    notes: list[str] = field(default_factory=list)  # how the file was read
    mutual: Flags | None = None  # which rows are one way along an undirected edge
    # Reads what orders the rows in time, if anything does. Few jobs need it.
    times: Callable[[], Floats | None] = lambda: None

    @property
    def path(self) -> Path:
        return self.origin.path

    def where(self, row: int) -> str:
        return str(self.path) if self.line is None else self.origin.at(int(self.line[row]))

    def renumbered(self, firsts: Sequence[str], seconds: Sequence[str]) -> tuple[Indices, Indices]:
        """Each row's places in other lists of ids, or −1."""
        first, second = places_among(self.firsts, firsts), places_among(self.seconds, seconds)
        return first[self.first], second[self.second]

    def nodes(self) -> Sequence[str]:
        """The ids of both columns, in order."""
        return ordered(self.firsts, self.seconds)

    def both_ways(self, rows: Flags | None = None, *, always: bool = False) -> Self:
        """With the way back along those edges: `always`, or else where it is not listed too."""
        ids = self.nodes()
        first, second = self.renumbered(ids, ids)
        mutual = np.ones(len(first), bool) if rows is None else rows
        back = mutual & (first != second)
        if not always:
            back &= ~self._listed_both_ways(first, second, back, ids)
        return replace(
            self,
            firsts=ids,
            seconds=ids,
            first=np.r_[first, second[back]],
            second=np.r_[second, first[back]],
            value=None if self.value is None else np.r_[self.value, self.value[back]],
            line=None if self.line is None else np.r_[self.line, self.line[back]],
            mutual=np.r_[mutual, mutual[back]],
        )

    def _listed_both_ways(
        self, first: Indices, second: Indices, among: Flags, ids: Sequence[str]
    ) -> Flags:
        """Which rows of `among` have their reverse there too. The two must then weigh the same."""
        found, rows = np.zeros(len(first), bool), np.flatnonzero(among)
        edges, edge = np.unique(first[rows] * len(ids) + second[rows], return_inverse=True)
        reverse = edges % len(ids) * len(ids) + edges // len(ids)
        other = np.minimum(np.searchsorted(edges, reverse), len(edges) - 1)
        twice = edges[other] == reverse
        totals = np.bincount(edge, None if self.value is None else self.value[rows], len(edges))
        for row in rows[(twice & (totals != totals[other]))[edge]][:1].tolist():
            raise InputError(
                f"{self.where(row)}: the edge between {ids[first[row]][:40]!r} and "
                f"{ids[second[row]][:40]!r} is undirected, but has a different weight in each "
                "direction. List it once."
            )
        found[rows] = twice[edge]
        return found
