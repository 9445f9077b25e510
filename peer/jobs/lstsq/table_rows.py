"""R and b as a table with named columns. Its zeros are data, and shape no link or message."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Self, TypeAlias

import numpy as np

from peer.arrays import Floats, Indices
from peer.jobs.flows import Flows
from peer.jobs.lstsq.part import Observations
from peer.jobs.part import Part
from peer.jobs.row_blocks import owners_of, runs_by_peer
from peer.methods.rows import Entries
from peer.net.settings import Settings
from peer.store.peer_folder import TABLE_FORMAT, Arrays

# Apart, so that adding a column or cutting out a peer's rows copies nothing.
Columns: TypeAlias = Sequence[Floats] | Floats


@dataclass(frozen=True)
class TableRegression:
    name: str
    columns: Columns  # of [R | b]
    ids: Sequence[str]  # of the columns of R
    unpenalised: int = 0

    @property
    def rows(self) -> int:
        return len(self.columns[0])

    def split(self, peers: int) -> dict[int, Part]:
        owners, parts = owners_of(len(self.ids), peers), dict[int, Part]()
        for peer, rows in runs_by_peer(self.rows, peers).items():
            own = [column[rows] for column in self.columns]
            parts[peer] = TableRows.of(peer, own, self.ids, owners, self.unpenalised)
        return parts


@dataclass(frozen=True)
class TableRows(Observations):
    columns: Columns
    owners: Indices  # the peer of each column of R

    @classmethod
    def of(
        cls, peer: int, columns: Columns, names: Sequence[str], owners: Indices, unpenalised: int
    ) -> Self:
        unknowns = np.flatnonzero(owners == peer) + 1
        return cls(peer, unknowns, list(names), len(names), unpenalised, True, columns, owners)

    @classmethod
    def load(cls, peer: int, arrays: Arrays) -> Self:
        columns = arrays["columns"].astype(np.float64, casting="safe", copy=False)
        names = [str(name) for name in arrays["names"]]
        owners = arrays["owners"].astype(np.int64, casting="safe").reshape(len(names))
        whole = columns.ndim == 2 and columns.size and 0 < len(names) < len(columns)
        if not (whole and int(arrays["peer"]) == peer and np.isfinite(columns).all()):
            raise ValueError("not this peer's table")
        return cls.of(peer, columns, names, owners, int(arrays["unpenalised"]))

    def arrays(self) -> Arrays:
        return {
            "format": np.array(TABLE_FORMAT),
            "peer": np.array(self.peer),
            "columns": np.asarray(self.columns),
            "names": np.array(self.names, str),
            "owners": self.owners,
            "unpenalised": np.array(self.unpenalised),
        }

    def stored_bytes(self) -> int:
        return sum(column.nbytes for column in self.columns)

    def flows(self, settings: Settings) -> Flows:
        return Flows.outward(self.peer, self._entries(np.ones((1, self.width))))

    def used(self) -> Indices:
        return np.arange(1, self.width + 1)

    def augmented(self) -> Floats:
        return np.asarray(self.columns).T

    def as_entries(self) -> tuple[Entries, Floats]:
        matrix, rhs = np.split(self.augmented(), [self.width], axis=1)
        return self._entries(matrix), np.ascontiguousarray(rhs)

    def numbers(self) -> Iterable[Floats]:
        return self.columns

    @property
    def targets(self) -> int:
        return len(self.columns) - self.width

    def _entries(self, matrix: Floats) -> Entries:
        height = len(matrix)
        row = np.repeat(np.arange(height), self.width)
        unknown, owner = np.tile(self.used(), height), np.tile(self.owners, height)
        return Entries(row, unknown, owner, matrix.ravel())


def columns_of(table: Floats, *, intercept: bool) -> Columns:
    """With any column of ones before the last, which is the target."""
    *predictors, target = table.T
    return [*predictors, *[np.broadcast_to(1.0, len(target))] * intercept, target]
