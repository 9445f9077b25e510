"""A peer's rows of a square system, and the scalings that the methods work in."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from peer.arrays import Flags, Floats, Indices
from peer.errors import InputError
from peer.methods.rows import Entries
from peer.methods.start import LARGEST

# A diagonal this far below the rest of its row is as good as zero for dividing by.
_WEAKEST_DIAGONAL = 2.0**-30


@dataclass(frozen=True)
class Block:
    peer: int
    unknowns: Indices
    entries: Entries
    rhs: Floats

    @cached_property
    def diagonal(self) -> Floats:
        row = self.entries.row
        on = self.entries.unknown == self.unknowns[row]
        return np.bincount(row[on], self.entries.weight[on], len(self.unknowns)).astype(np.float64)

    @cached_property
    def lengths(self) -> Floats:
        """Each row's 2-norm, taken so that no square overflows."""
        lengths = np.zeros(len(self.unknowns))
        np.hypot.at(lengths, self.entries.row, self.entries.weight)
        return lengths

    @cached_property
    def sums(self) -> Floats:
        """Each row's 1-norm."""
        sums = np.bincount(self.entries.row, np.abs(self.entries.weight)).astype(np.float64)
        if not np.isfinite(sums).all():
            raise InputError(f"row {self.unknowns[sums.argmax()]} would overflow. Rescale it.")
        return sums

    @cached_property
    def weak(self) -> Flags:
        """The rows whose diagonal is too small to divide by."""
        return np.abs(self.diagonal) <= _WEAKEST_DIAGONAL * self.lengths

    @cached_property
    def pivots(self) -> Floats:
        """The diagonal, or the row's length where that is weak."""
        return np.where(self.weak, self.lengths, self.diagonal)

    def by_diagonal(self, method: str) -> tuple[Entries, Floats]:
        """Each row over its diagonal, so that no other peer ever needs the diagonal."""
        if not self.diagonal.all():
            raise InputError(
                f"row {self.unknowns[np.abs(self.diagonal).argmin()]} has a zero diagonal, and "
                f"{method} divides by it. Try --method auto, without --rounds, --omega or perturb.",
                public="the method cannot run on its rows. Its own log says why.",
            )
        return self._over(self.diagonal)

    def by_length(self) -> tuple[Entries, Floats]:
        return self._over(self.lengths)

    def by_sum(self) -> tuple[Entries, Floats]:
        return self._over(self.sums)

    def by_pivot(self) -> tuple[Entries, Floats]:
        return self._over(self.pivots)

    def _over(self, divisor: Floats) -> tuple[Entries, Floats]:
        if not divisor.all():
            raise InputError(f"row {self.unknowns[self.lengths.argmin()]} is all zero. Remove it.")
        row = self.entries.row
        with np.errstate(over="ignore", under="ignore"):
            weight, b = self.entries.weight / divisor[row], self.rhs / divisor[:, None]
        too_large = np.r_[
            row[np.abs(weight) > LARGEST], np.flatnonzero((np.abs(b) > LARGEST).any(axis=1))
        ]
        if too_large.size:
            raise InputError(
                f"row {self.unknowns[too_large[0]]} would overflow: once scaled, it has a value "
                f"over {LARGEST:g}. Rescale the system."
            )
        if (lost := np.flatnonzero(((b == 0) & (self.rhs != 0)).any(axis=1))).size:
            raise InputError(
                f"row {self.unknowns[lost[0]]} would underflow: once scaled, its right-hand side "
                "rounds to zero. Rescale the system."
            )
        return self.entries.weighted(weight), b
