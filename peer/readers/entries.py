"""A matrix as its file lists it, and the limits on its size."""

from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np
from scipy.sparse import csr_array

from peer import memory
from peer.arrays import Floats, Indices, Sparse
from peer.errors import InputError

_MOST_ROWS = 10**8
_ENTRY_BYTES, _ROW_BYTES = 40, 8
# A size must be borne out by entries, or a few bytes could claim gigabytes.
_FREE_ROWS, _ROWS_PER_ENTRY = 10**6, 1000


@dataclass(frozen=True)
class Listed:
    """Repeated entries and stored zeros are still here: what they mean depends on the job."""

    shape: tuple[int, int]
    row: Indices
    column: Indices
    value: Floats | None  # None for a bare pattern

    @classmethod
    def of_dense(cls, table: Floats) -> Self:
        row, column = np.nonzero(table)
        return cls((table.shape[0], table.shape[1]), row, column, table[row, column])

    def summed(self, path: Path) -> Sparse:
        value = np.ones(len(self.row)) if self.value is None else self.value
        matrix = csr_array((value, (self.row, self.column)), shape=self.shape)
        matrix.eliminate_zeros()
        if not np.isfinite(matrix.data).all():
            raise InputError(f"{path}: repeated entries overflow when added. Rescale the input.")
        return matrix


def size_fault(height: int, width: int, entries: int) -> str | None:
    if not (0 < height <= _MOST_ROWS and 0 < width <= _MOST_ROWS):
        return f"the size {height} × {width} is outside the range 1 to {_MOST_ROWS:,}."
    if max(height, width) > _FREE_ROWS + _ROWS_PER_ENTRY * entries:
        return f"the size {height} × {width} is far too large for {entries} entries. Correct it."
    if lack := memory.shortage(_ENTRY_BYTES * entries + _ROW_BYTES * (height + width)):
        return (
            f"{height:,} × {width:,} with {entries:,} entries is over the limit: it needs {lack}. "
            "Use less data, or a machine with more memory."
        )
    return None
