"""Solve Ax = b. A peer holds some rows of A and b, and gets the same rows of x."""

from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np

from peer.arrays import Floats, Indices, Sparse
from peer.errors import InputError
from peer.files.matrices import read_dense, read_matrix
from peer.files.peer_folder import Arrays
from peer.files.results import Result
from peer.jobs.base import Outcome, Part, blocks, single_term_rows
from peer.methods.jacobi import jacobi
from peer.methods.node import Node
from peer.methods.rows import Entries, join
from peer.methods.start import agree_on_start
from peer.methods.stopping import StopRule
from peer.net.settings import Settings

# Squares of this, summed over any number of rows, still fit a double.
_LARGEST = 1e140


@dataclass(frozen=True)
class System:
    name: str
    matrix: Sparse
    rhs: Floats

    @classmethod
    def read(cls, matrix_file: Path, rhs_file: Path | None) -> Self:
        matrix = read_matrix(matrix_file)
        height, width = matrix.shape
        if height != width:
            raise InputError(f"{matrix_file} is {height} × {width}. `solve` needs a square matrix.")
        if not (filled := np.diff(matrix.indptr)).all():
            raise InputError(
                f"{matrix_file}: row {filled.argmin() + 1} is all zero, its diagonal included, "
                "so the matrix is singular. Remove that unknown, or give it an equation."
            )
        rhs = np.ones((height, 1)) if rhs_file is None else read_dense(rhs_file)
        if len(rhs) != height:
            raise InputError(
                f"{rhs_file} has {len(rhs)} rows, but {matrix_file} has {height}. "
                "The right-hand side needs one row for each row of the matrix."
            )
        return cls(str(matrix_file), matrix, rhs)

    @property
    def rows(self) -> int:
        return len(self.rhs)

    def split(self, peers: int) -> dict[int, Part]:
        runs = blocks(self.rows, peers)
        owners = np.repeat(np.arange(1, peers + 1), [len(run) for run in runs])
        parts: dict[int, Part] = {}
        for peer, run in enumerate(runs, start=1):
            own = self.matrix[run.start : run.stop].tocoo()
            row, column = (index.astype(np.int64) for index in own.coords)
            entries = Entries(row, column + 1, owners[column], own.data)
            unknowns = np.arange(run.start, run.stop) + 1
            parts[peer] = Equations(peer, unknowns, entries, self.rhs[run.start : run.stop])
        return parts


@dataclass(frozen=True)
class Equations:
    peer: int
    unknowns: Indices
    entries: Entries
    rhs: Floats

    @classmethod
    def load(cls, peer: int, arrays: Arrays) -> Self:
        unknowns, row, unknown, owner = (
            arrays[name].astype(np.int64, casting="safe")
            for name in ("unknowns", "row", "unknown", "owner")
        )
        weight, rhs = (
            arrays[name].astype(np.float64, casting="safe") for name in ("weight", "rhs")
        )
        if not (
            row.ndim == unknowns.ndim == rhs.ndim - 1 == 1
            and row.shape == unknown.shape == owner.shape == weight.shape
            and rhs.size > 0
            and len(rhs) == len(unknowns)
            and (np.diff(unknowns) > 0).all()
            and ((row >= 0) & (row < len(unknowns))).all()
            and (np.isin(unknown, unknowns) == (owner == peer)).all()
            and np.isfinite(weight).all()
            and np.isfinite(rhs).all()
        ):
            raise ValueError("not this peer's rows")
        return cls(peer, unknowns, Entries(row, unknown, owner, weight), rhs)

    def arrays(self) -> Arrays:
        return {"unknowns": self.unknowns, "rhs": self.rhs, **vars(self.entries)}

    def terms(self) -> tuple[Indices, Indices]:
        foreign = self.entries.owner != self.peer
        pairs = np.unique((self.entries.row[foreign] << 32) | self.entries.owner[foreign])
        return pairs >> 32, pairs & 0xFFFFFFFF

    def check(self, settings: Settings) -> None:
        self._scaled()

    async def run(self, node: Node, settings: Settings) -> Outcome:
        entries, b = self._scaled()
        start = await agree_on_start(node, b, settings)
        rows = await join(node, self.peer, self.unknowns, entries)
        stop = StopRule("Jacobi", settings)
        node.progress(0, None)
        x = await jacobi(node, rows, b, start, stop, settings.omega)

        exposed = start.exposes(x)
        single, near_mask = await node.global_sum(
            np.array([single_term_rows(self) > 0, exposed], np.float64)
        )
        warning = (
            "this peer's answer came close to the size of its mask, which therefore hid it "
            "poorly. Ask for a larger --scale."
        )
        return Outcome(
            Result([str(unknown) for unknown in self.unknowns], x),
            {
                "rounds": stop.rounds,
                "converged": stop.converged,
                "residual": stop.residual,
                "single_term_peers": round(single),
                "near_mask_peers": round(near_mask),
            },
            [warning] * exposed,
        )

    def _scaled(self) -> tuple[Entries, Floats]:
        """Divide each row by its diagonal, so that no other peer ever needs the diagonal."""
        row, unknown, weight = self.entries.row, self.entries.unknown, self.entries.weight
        on_diagonal = unknown == self.unknowns[row]
        diagonal = np.bincount(row[on_diagonal], weight[on_diagonal], len(self.unknowns))
        if not diagonal.all():
            raise InputError(
                f"row {self.unknowns[np.abs(diagonal).argmin()]} has a zero diagonal, and Jacobi "
                "divides by it. Reorder the rows so that no diagonal entry is zero.",
                public="the method cannot run on its rows. Its own log says why.",
            )
        with np.errstate(over="ignore", under="ignore"):
            weight, b = weight / diagonal[row], self.rhs / diagonal[:, None]
        too_large = np.r_[
            row[np.abs(weight) > _LARGEST], np.flatnonzero((np.abs(b) > _LARGEST).any(axis=1))
        ]
        if too_large.size:
            raise InputError(
                f"row {self.unknowns[too_large[0]]} would overflow: divided by the diagonal, it "
                f"has a value over {_LARGEST:g}. Rescale the system."
            )
        if (lost := np.flatnonzero(((b == 0) & (self.rhs != 0)).any(axis=1))).size:
            raise InputError(
                f"row {self.unknowns[lost[0]]} would underflow: divided by the diagonal, its "
                "right-hand side rounds to zero. Rescale the system."
            )
        return Entries(row, unknown, self.entries.owner, weight), b
