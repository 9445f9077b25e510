"""The arguments of `lstsq`: the whole problem, its public outline, and one operator's part."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import numpy as np
from scipy.sparse import csr_array, hstack
from typer import Argument, Option

from peer.errors import InputError
from peer.jobs.inputs import RHS_HELP, OwnInput, OwnRhs, WholeInput
from peer.jobs.lstsq.part import Observations, Regression, with_zeros
from peer.jobs.outlines import Description, Neighbours, PeerCount, link_around, parse_names
from peer.jobs.part import Part, Problem
from peer.jobs.rows import blocks, check_rhs, spread_hubs
from peer.jobs.site import Site
from peer.net.outline import Outline
from peer.readers.matrices import read_dense, read_matrix
from peer.readers.tables import read_observations
from peer.text import Say


@dataclass(frozen=True)
class LeastSquaresInput(WholeInput):
    """Least squares or linear regression. Each peer keeps its rows, and learns the coefficients."""

    matrix: Annotated[
        Path, Argument(metavar="R", help="A matrix, or with --target a table with a header.")
    ]
    rhs: Annotated[Path | None, Option(metavar="B", help=RHS_HELP)] = None
    target: Annotated[
        str | None, Option(metavar="COLUMN", help="The table's column to predict from the others.")
    ] = None
    intercept: Annotated[
        bool, Option("--intercept", help="Fit a constant too. --ridge does not shrink it.")
    ] = False

    def read(self, say: Say) -> Problem:
        if (self.rhs is None) == (self.target is None):
            raise InputError("give one of --rhs, for a matrix, and --target, for a table.")
        return self.read_structure(say)

    def read_structure(self, say: Say) -> Problem:
        if self.target is None:
            matrix = read_matrix(self.matrix)
            rhs = read_dense(self.rhs) if self.rhs else np.ones((matrix.shape[0], 1))
            check_rhs(rhs, matrix.shape[0], self.rhs, self.matrix)
            names = [str(column + 1) for column in range(matrix.shape[1])]
        else:
            names, table = read_observations(self.matrix)
            column = self._find_target(names)
            matrix, rhs = csr_array(np.delete(table, column, axis=1)), table[:, [column]]
            del names[column]
        if self.intercept:
            if "intercept" in names:
                raise InputError(f"{self.matrix} has a column named intercept. Drop --intercept.")
            names.append("intercept")
            matrix = csr_array(hstack([matrix, csr_array(np.ones((len(rhs), 1)))], format="csr"))
        if not names:
            raise InputError(
                f"{self.matrix} has no column but the target. Add one, or --intercept."
            )
        unpenalised, is_table = len(names) * self.intercept, self.target is not None
        return Regression(str(self.matrix), matrix, rhs, names, unpenalised, is_table)

    def _find_target(self, names: list[str]) -> int:
        for fold in (str, str.casefold):
            found = [k for k, name in enumerate(names) if fold(name) == fold(str(self.target))]
            if len(found) == 1:
                return found[0]
        raise InputError(
            f"{self.matrix} has no column {self.target!r}. Choose from: {', '.join(names[:30])}."
        )


@dataclass(frozen=True)
class LeastSquaresDescription(Description):
    """Least squares or linear regression. Each peer brings any number of rows."""

    peers: PeerCount
    columns: Annotated[
        str,
        Option(metavar="A,B|N", help="With --target, the columns to predict from; else how many."),
    ]
    target: Annotated[str | None, Option(metavar="COLUMN", help="The column to predict.")] = None
    intercept: Annotated[bool, Option("--intercept", help="Fit a constant too.")] = False

    def outline(self, say: Say) -> tuple[Neighbours, Outline]:
        if self.target is not None:
            names = parse_names(self.columns, "columns")
        elif re.fullmatch(r"[1-9][0-9]{0,5}", self.columns):
            names = [str(column + 1) for column in range(int(self.columns))]
        else:
            raise InputError("give --columns as a number, or as names together with --target.")
        names += ["intercept"] * self.intercept
        if len({*names, self.target}) <= len(names):
            raise InputError("a name comes twice in --columns, --target and --intercept. Drop one.")
        runs = enumerate(blocks(len(names), self.peers), start=1)
        holds = {peer: {names[k]: k + 1 for k in run} for peer, run in runs if run}
        return link_around({*holds, *spread_hubs(self.peers)}, self.peers), Outline(
            job="lstsq",
            peers=self.peers,
            holds=holds,
            size=len(names),
            target=self.target,
            intercept=self.intercept,
        )


@dataclass(frozen=True)
class OwnObservations(OwnInput):
    rhs: OwnRhs = None

    def read(self, site: Site) -> Part:
        if site.outline.target and self.rhs:
            raise site.unwanted("rhs")
        outline, path = site.outline, site.needed_data("its rows of the table")
        columns = site.names[: len(site.names) - outline.intercept]
        if outline.target is not None:
            table = site.choose_columns(path, *read_observations(path), [*columns, outline.target])
            matrix, rhs = csr_array(table[:, :-1]), table[:, -1:]
        elif self.rhs is None:
            raise InputError("give this peer's part of the right-hand side with --rhs.")
        else:
            matrix, rhs = read_matrix(path), read_dense(self.rhs)
            check_rhs(rhs, matrix.shape[0], self.rhs, path)
            if matrix.shape[1] != len(columns):
                raise InputError(
                    f"{path} has {matrix.shape[1]} columns, and the network's matrix has "
                    f"{len(columns)}. Give them all, as a dense table or Matrix Market."
                )
        if outline.intercept:
            matrix = csr_array(hstack([matrix, csr_array(np.ones((len(rhs), 1)))], format="csr"))
        is_table = outline.target is not None
        entries = site.entries(with_zeros(matrix) if is_table else matrix, np.arange(len(rhs)))
        used = np.searchsorted(site.numbers, np.union1d(site.unknowns, entries.unknown))
        names, unpenalised = [site.names[k] for k in used], outline.size * outline.intercept
        return Observations(
            site.peer, site.unknowns, entries, rhs, names, outline.size, unpenalised, is_table
        )
