"""The arguments of `solve`: the whole problem, its public outline, and one operator's part."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import numpy as np
from typer import Argument, Option

from peer.arrays import Sparse
from peer.errors import InputError
from peer.jobs.file_options import FileOptions
from peer.jobs.graphs import as_graph
from peer.jobs.inputs import RHS_HELP, OwnInput, OwnRhs, WholeInput
from peer.jobs.outlines import ByOwners, Neighbours
from peer.jobs.part import Part, Problem
from peer.jobs.row_blocks import check_rhs
from peer.jobs.site import UNLINKED, Site
from peer.jobs.solve.part import Equations, System
from peer.methods.rows import Entries
from peer.methods.system import Block
from peer.net.outline import Outline
from peer.readers.matrices import is_edge_list, read_dense, read_matrix, read_some_rows
from peer.readers.matrix_arrays import Listed
from peer.readers.pair_files import read_pairs
from peer.readers.pairs import EDGES
from peer.text import Say


@dataclass(frozen=True)
class SolveInput(FileOptions, WholeInput):
    """Solve Ax = b. Each peer holds some rows of A and b, and learns those rows of x."""

    matrix: Annotated[
        Path,
        Argument(metavar="A", help="A square matrix: Matrix Market, triplets, CSV, .npy or .npz."),
    ]
    rhs: Annotated[Path | None, Option(metavar="B", help=f"{RHS_HELP} Default: all ones.")] = None

    def read(self, say: Say) -> Problem:
        matrix = read_matrix(self.matrix, self.how, square=True)
        rhs = read_dense(self.rhs, how=self.how.for_others()) if self.rhs else None
        if side := _only_side(matrix):
            say(
                f"warning: {self.matrix} is {side} triangular, and is solved as that. If it is "
                "half of a symmetric matrix, begin it with "
                "'%%MatrixMarket matrix coordinate real symmetric'."
            )
        return System.checked(str(self.matrix), matrix, self.rhs, rhs)

    def read_structure(self, say: Say) -> Problem:
        if not is_edge_list(self.matrix, self.how):
            return self.read(say)
        edges = read_pairs(self.matrix, EDGES, say, self.how)
        names, pattern = as_graph(edges, None, directed=False)
        return System(str(self.matrix), pattern, np.ones((len(names), 1)))


@dataclass(frozen=True)
class SolveDescription(ByOwners):
    """Solve Ax = b. --owners lists rows, singly or as runs such as 1-6."""

    def outline(self, say: Say) -> tuple[Neighbours, Outline]:
        return self.outlined("solve", say, rows=True)


@dataclass(frozen=True)
class OwnRows(FileOptions, OwnInput):
    rhs: OwnRhs = None

    def read(self, site: Site) -> Part:
        path, size, own = site.needed_data("its rows of A"), site.outline.size, site.unknowns
        found = read_some_rows(path, own, self.how)
        if isinstance(found, Listed):
            listed, numbers = found, np.arange(found.shape[0]) + 1
        elif found.shape in ((len(own), size), (size, size)):
            listed = Listed.of_dense(found)
            numbers = own if len(found) == len(own) else np.arange(size) + 1
        else:
            raise InputError(
                f"{path} is a {len(found)} × {found.shape[1]} table, and this peer's rows are "
                f"{len(own)} × {size}. If it lists entries, begin it with the line row,col,value."
            )
        matrix = listed.summed(path).tocoo()
        row, column = numbers[matrix.coords[0]], matrix.coords[1] + 1
        if (others := np.setdiff1d(row, own)).size:
            raise InputError(
                f"{path} has entries in row {others[0]}, but this peer holds {site.held('row')}. "
                "List only those, numbered as in the whole system."
            )
        if (empty := np.setdiff1d(own, row)).size:
            raise InputError(f"{path} has nothing in row {empty[0]}, which is this peer's. Add it.")
        if (strange := np.setdiff1d(column, site.numbers)).size:
            raise InputError(f"{path} uses unknown {strange[0]}, {UNLINKED}")
        if self.rhs is None:
            site.say("there is no --rhs, so this peer's part of b is all ones")
            rhs = np.ones((len(own), 1))
        else:
            rhs = read_dense(self.rhs, own, self.how.for_others())
        check_rhs(rhs, len(own), self.rhs, "this peer's part of A")
        at = np.searchsorted(site.numbers, column)
        entries = Entries(np.searchsorted(own, row), site.numbers[at], site.owners[at], matrix.data)
        site.say(f"this peer holds {site.held('id')}")
        return Equations(Block(site.peer, own, entries, rhs))


def _only_side(matrix: Sparse) -> str | None:
    """Of the diagonal, if all entries that are off it lie on one."""
    row, column = matrix.tocoo().coords
    below, above = (row > column).any(), (row < column).any()
    return None if below == above else "lower" if below else "upper"
