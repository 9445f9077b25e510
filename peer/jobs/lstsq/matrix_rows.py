"""R as a sparse matrix, whose columns have no names but their numbers."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.sparse import csr_array, hstack

from peer.arrays import Floats, Indices, Sparse
from peer.jobs.flows import Flows
from peer.jobs.lstsq.part import Observations
from peer.jobs.part import Part
from peer.jobs.row_blocks import load_rows, share_out, store_rows
from peer.methods.rows import Entries
from peer.net.settings import Settings
from peer.store.peer_folder import Arrays


@dataclass(frozen=True)
class Regression:
    name: str
    matrix: Sparse
    rhs: Floats
    ids: Sequence[str]  # of the columns
    unpenalised: int = 0

    @property
    def rows(self) -> int:
        return len(self.rhs)

    def split(self, peers: int) -> dict[int, Part]:
        names, parts = np.array(self.ids, str), dict[int, Part]()
        for peer, rows, unknowns, entries in share_out(self.matrix, peers):
            used = names[np.union1d(unknowns, entries.unknown) - 1].tolist()
            parts[peer] = MatrixRows(
                peer, unknowns, used, len(names), self.unpenalised, False, entries, self.rhs[rows]
            )
        return parts


@dataclass(frozen=True)
class MatrixRows(Observations):
    """Format 1 of input.npz stores a table so too."""

    entries: Entries
    rhs: Floats

    @classmethod
    def load(cls, peer: int, arrays: Arrays) -> Self:
        unknowns, entries, rhs = load_rows(peer, arrays, square=False)
        names, width = [str(name) for name in arrays["names"]], int(arrays["width"])
        used = np.union1d(unknowns, entries.unknown)
        if len(names) != len(used) or ((used < 1) | (used > width)).any():
            raise ValueError("not this peer's columns")
        # Where the file does not say, a matrix is known by its columns' names: their numbers.
        headed = any(name not in (str(k), "intercept") for k, name in zip(used, names, strict=True))
        is_table = bool(arrays.get("is_table", headed))
        return cls(peer, unknowns, names, width, int(arrays["unpenalised"]), is_table, entries, rhs)

    def arrays(self) -> Arrays:
        return store_rows(self.unknowns, self.entries, self.rhs) | {
            "names": np.array(self.names, str),
            "width": np.array(self.width),
            "unpenalised": np.array(self.unpenalised),
            "is_table": np.array(self.is_table),
        }

    def flows(self, settings: Settings) -> Flows:
        return Flows.outward(self.peer, self.entries)

    def used(self) -> Indices:
        return np.union1d(self.unknowns, self.entries.unknown)

    def augmented(self) -> Sparse:
        entries, shape = self.entries, (len(self.rhs), self.width)
        matrix = csr_array((entries.weight, (entries.row, entries.unknown - 1)), shape)
        return csr_array(hstack([matrix, csr_array(self.rhs)], format="csr"))

    def as_entries(self) -> tuple[Entries, Floats]:
        return self.entries, self.rhs

    def numbers(self) -> Iterable[Floats]:
        return [self.entries.weight, self.rhs]

    @property
    def targets(self) -> int:
        return int(self.rhs.shape[1])


def with_ones(matrix: Sparse) -> Sparse:
    return csr_array(hstack([matrix, csr_array(np.ones((matrix.shape[0], 1)))], format="csr"))
