"""One site's sums over those at risk, and over those who have the event, in each cell of a grid."""

import numpy as np

from peer.arrays import Floats, Indices
from peer.stats.survival.grids import Grid
from peer.stats.survival.responses import Times


class RiskSets:
    """The cells of one line, such as a stratum, follow those of the line before."""

    def __init__(self, grid: Grid, times: Times, lines: Indices, count: int) -> None:
        self.shape, self.size, self.events = (count, len(grid)), count * len(grid), times.events
        self.first, self.last = (cells + lines * len(grid) for cells in grid.spells(times))
        self._padded = 1 << (self.size - 1).bit_length()
        # A spell is cut where its ends' binary digits first differ. Each piece then reaches the end
        # of a block, so running sums will do. Subtracting those who enter would lose the digits.
        self._levels = self._padded.bit_length()
        level = np.where(self.first > self.last, self._levels, np.frexp(self.first ^ self.last)[1])
        self._ends = [level * self._padded + end % self._padded for end in (self.first, self.last)]

    def at_risk(self, values: Floats) -> Floats:
        room = (self._levels + 1) * self._padded
        firsts, lasts = (np.bincount(e, values, room).reshape(-1, self._padded) for e in self._ends)
        total = firsts[0].astype(np.float64)
        for level in range(1, self._levels):
            blocks = -1, 1 << level - 1
            total += firsts[level].reshape(blocks).cumsum(axis=1).ravel()
            total += lasts[level].reshape(blocks)[:, ::-1].cumsum(axis=1)[:, ::-1].ravel()
        return np.asarray(total[: self.size])

    def failing(self, values: Floats) -> Floats:
        return np.bincount(self.last, values * self.events, self.size).astype(np.float64)

    def both(self, values: Floats) -> tuple[Floats, Floats]:
        return self.at_risk(values), self.failing(values)
