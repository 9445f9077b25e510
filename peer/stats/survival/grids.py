"""The public grid of times that the sites add their sums on. Its size follows from no row."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from peer.arrays import Floats, Indices
from peer.errors import MethodError
from peer.jobs.openings import PEERS, Opening
from peer.methods.counts import at_any_peer
from peer.sealed.computation import Committee
from peer.stats.survival.responses import NOISE, Times

GRID = Opening(
    "grid",
    PEERS,
    "unless the dictionary settles the grid: the longest time to a factor of 2.5, and whether the "
    "grid ties any times, or too many",
)
# For one stratum or group, and for all of them.
MOST_CELLS, _MOST_IN_ALL = 8192, 65536
_WIDTHS = np.array([float(f"{digit}e{power}") for power in range(-30, 31) for digit in (1, 2, 5)])
_OCTAVES = 32  # of a geometric grid
# Of all pairs of an event and another row, at most this share may be tied by the grid alone.
_CROWDED, _FEW_PAIRS = 2.0**-8, 24
_HASH_BITS = 12
_TOO_CROWDED = (
    "the times lie so close together, beside their range, that a grid would tie too many of them. "
    "Count them from each person's start, censor the longest with min(), or use fewer strata."
)


@dataclass(frozen=True)
class Grid:
    edges: Floats  # each cell holds its upper one
    width: float | str  # for the summary
    is_exact: bool = True  # whether it ties no event to a row that has another time

    @classmethod
    async def of(cls, committee: Committee, times: Times, lines: int, rows: int) -> Self:
        """For so many `lines`, such as strata, and pooled `rows`."""
        most = min(MOST_CELLS, _MOST_IN_ALL >> (lines - 1).bit_length())
        low, high = max(min(t.low for t in times.types), 0), max(t.high for t in times.types)
        if (whole := all(typed.whole for typed in times.types)) and high - low < most:
            needed = math.floor(high) - math.floor(low)
            cells = min(1 << needed.bit_length(), 1024 * (needed // 1024 + 1))
            return cls(math.floor(low) + np.arange(float(cells)), 1)
        widths = _WIDTHS[whole <= _WIDTHS]
        tops = (np.floor(low / widths) + most - 1) * widths
        beyond = await at_any_peer(committee, times.stop.max(initial=0) > tops)
        if beyond.all():
            raise MethodError("the times are too large. Give them in days or years.")
        width = float(widths[beyond.argmin()])
        even = (math.floor(low / width) + np.arange(float(most))) * width
        step = _OCTAVES / most
        geometric = np.r_[0, even[-1] * 2 ** (step * np.arange(2 - most, 1))]
        for grid in (cls(even, width), cls(geometric, f"{2**step - 1:.2%} of the time")):
            is_exact, is_crowded = await grid._ties(committee, times, rows)
            if not is_crowded:
                return replace(grid, is_exact=is_exact)
        raise MethodError(_TOO_CROWDED)

    def __len__(self) -> int:
        return len(self.edges)

    def coarser(self, cells: int) -> Self:
        if len(self) <= cells:
            return self
        return replace(self, edges=self.edges[np.linspace(0, len(self) - 1, cells).astype(int)])

    def with_edges(self, times: Floats) -> Self:
        return replace(self, edges=np.sort(np.r_[self.edges, times]))

    def cell_of(self, times: Floats) -> Indices:
        return np.searchsorted(self.edges, times * (1 - NOISE)).clip(max=len(self) - 1)

    def spells(self, times: Times) -> tuple[Indices, Indices]:
        """Each row's first and last cell at risk. One that misses every edge has none."""
        last = np.where(times.events, self.cell_of(times.stop), self._nearest(times.stop))
        if times.start is None:
            return np.zeros_like(last), last
        first = self._nearest(times.start) + 1
        return np.where(times.events, np.minimum(first, last), first), last

    def _nearest(self, times: Floats) -> Indices:
        """If events fall anywhere in a cell, whoever leaves it early was at risk for few."""
        cells = self.cell_of(times)
        if self.is_exact:
            return cells
        before = np.maximum(cells - 1, 0)
        return np.where(2 * times < self.edges[before] + self.edges[cells], before, cells)

    async def _ties(self, committee: Committee, times: Times, rows: int) -> tuple[bool, bool]:
        """Whether it ties no different times, and whether it ties too many.

        Two times' hashes differ by a known mean square, so their moments count such pairs.
        """
        every = times.stop if times.start is None else np.r_[times.start, times.stop]
        own = [
            np.bincount(self.cell_of(some), _hashed(some) ** power, len(self))
            for some in (times.stop[times.events], every)
            for power in range(3)
        ]
        sums = await committee.total(own, (0, 2 * rows * 4**_HASH_BITS), 1)
        squares = await (sums[:3].reshape(-1) @ (sums[:2:-1] * np.c_[[1, -2, 1]]).reshape(-1))
        allowed = sums[0].sum() * (rows * _CROWDED) + _FEW_PAIRS

        async def is_crowded() -> bool:
            return bool(await committee.open_to_all(await (squares * 6 > allowed * 4**_HASH_BITS)))

        is_exact, crowded = await committee.lanes.together(committee.is_zero(squares), is_crowded())
        return bool(is_exact), crowded


def _hashed(times: Floats) -> Floats:
    """Times that differ only by the noise of arithmetic have one, as a rule."""
    bits = ((times + 0.0).view(np.uint64) + np.uint64(1 << 19)) >> np.uint64(20)
    for _ in range(2):
        bits = (bits ^ bits >> np.uint64(29)) * np.uint64(0x9E3779B97F4A7C15)
    return (bits >> np.uint64(64 - _HASH_BITS)).astype(np.float64)
