"""R and b as a table with named columns. Its zeros are data, and shape no link or message."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from peer.arrays import Floats, Indices
from peer.jobs.flows import Flows
from peer.jobs.lstsq.part import Observations
from peer.jobs.part import Part
from peer.jobs.rows import blocks
from peer.methods.rows import Entries
from peer.net.settings import Settings
from peer.store.peer_folder import TABLE_FORMAT, Arrays


@dataclass(frozen=True)
class TableRegression:
    name: str
    table: Floats  # [R | b]
    ids: Sequence[str]  # of the columns of R
    unpenalised: int = 0

    @property
    def rows(self) -> int:
        return len(self.table)

    def split(self, peers: int) -> dict[int, Part]:
        counts = [len(run) for run in blocks(len(self.ids), peers)]
        owners = np.repeat(np.arange(1, peers + 1), counts)
        return {
            peer: TableRows.of(
                peer, self.table[run.start : run.stop], self.ids, owners, self.unpenalised
            )
            for peer, run in enumerate(blocks(self.rows, peers), start=1)
        }


@dataclass(frozen=True)
class TableRows(Observations):
    table: Floats
    owners: Indices  # the peer of each column of R

    @classmethod
    def of(
        cls, peer: int, table: Floats, names: Sequence[str], owners: Indices, unpenalised: int
    ) -> Self:
        unknowns = np.flatnonzero(owners == peer) + 1
        return cls(peer, unknowns, list(names), len(names), unpenalised, True, table, owners)

    @classmethod
    def load(cls, peer: int, arrays: Arrays) -> Self:
        table = arrays["table"].astype(np.float64, casting="safe", copy=False)
        names = [str(name) for name in arrays["names"]]
        owners = arrays["owners"].astype(np.int64, casting="safe").reshape(len(names))
        whole = table.ndim == 2 and len(table) and 0 < len(names) < table.shape[1]
        if not (whole and int(arrays["peer"]) == peer and np.isfinite(table).all()):
            raise ValueError("not this peer's table")
        return cls.of(peer, table, names, owners, int(arrays["unpenalised"]))

    def arrays(self) -> Arrays:
        return {
            "format": np.array(TABLE_FORMAT),
            "peer": np.array(self.peer),
            "table": np.asfortranarray(self.table),
            "names": np.array(self.names, str),
            "owners": self.owners,
            "unpenalised": np.array(self.unpenalised),
        }

    def stored_bytes(self) -> int:
        return self.table.nbytes

    def flows(self, settings: Settings) -> Flows:
        return Flows.outward(self.peer, self._entries(np.ones((1, self.width))))

    def used(self) -> Indices:
        return np.arange(1, self.width + 1)

    def augmented(self) -> Floats:
        return self.table

    def as_entries(self) -> tuple[Entries, Floats]:
        matrix, rhs = self.numbers()
        return self._entries(matrix), np.ascontiguousarray(rhs)

    def numbers(self) -> list[Floats]:
        return [self.table[:, : self.width], self.table[:, self.width :]]

    def _entries(self, matrix: Floats) -> Entries:
        height = len(matrix)
        row = np.repeat(np.arange(height), self.width)
        return Entries(
            row, np.tile(self.used(), height), np.tile(self.owners, height), matrix.ravel()
        )


def with_intercept(table: Floats) -> Floats:
    """With a column of ones before the last."""
    wider = np.ones((len(table), table.shape[1] + 1), order="F")
    wider[:, :-2], wider[:, -1] = table[:, :-1], table[:, -1]
    return wider
