"""The arguments of `lstsq`: the whole problem, its public outline, and one operator's part."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import numpy as np
from typer import Argument, Option

from peer.arrays import Floats, Sparse
from peer.errors import InputError
from peer.jobs.file_options import FileOptions
from peer.jobs.inputs import RHS_HELP, OwnInput, OwnRhs, WholeInput
from peer.jobs.lstsq.matrix_rows import MatrixRows, Regression, with_ones
from peer.jobs.lstsq.table_rows import TableRegression, TableRows, columns_of
from peer.jobs.outlines import Description, Neighbours, PeerCount, link_around, parse_names
from peer.jobs.part import Part, Problem
from peer.jobs.row_blocks import blocks, check_rhs, spread_hubs
from peer.jobs.site import Site
from peer.net.outline import Outline
from peer.readers.column_roles import Column, names_a_numbering, names_an_id
from peer.readers.files import open_sheet
from peer.readers.headers import Columns
from peer.readers.matrices import read_dense, read_matrix
from peer.text import Say, count, listed

_CHOOSE = "Choose the predictors with --columns"
# A predictor that counts up in ones over so many rows is seldom anything but their number.
_RUN = 20


@dataclass(frozen=True, kw_only=True)
class _Gaps(FileOptions):
    drop_missing: Annotated[
        bool | None,
        Option("--drop-missing", help="Leave out a table's rows that lack a value that is used."),
    ] = None

    def _read(self, columns: Columns, chosen: Sequence[int], say: Say, if_text: str) -> Floats:
        """The last that is `chosen` is the target."""
        advice = "Fill it in, or leave such rows out with --drop-missing."
        if_missing = None if self.drop_missing else advice
        table = columns.read(chosen, say, if_missing=if_missing, if_text=if_text)
        if self.drop_missing:
            table = _whole_rows(table, columns, chosen, say)
        *names, target = map(columns.body.name, chosen)
        say(
            f"{columns.sheet.origin.path}: took {target} for the target, and "
            f"{listed(names) if names else 'no column'} for the "
            f"{'predictor' if len(names) == 1 else 'predictors'}, in {count(len(table), 'row')}"
        )
        return table


@dataclass(frozen=True)
class LeastSquaresInput(_Gaps, WholeInput):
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
    columns: Annotated[
        str | None, Option(metavar="A,B", help="The columns to predict from. Default: all others.")
    ] = None

    def read(self, say: Say) -> Problem:
        if (self.rhs is None) == (self.target is None):
            raise InputError("give one of --rhs, for a matrix, and --target, for a table.")
        return self.read_structure(say)

    def read_structure(self, say: Say) -> Problem:
        if self.target is not None:
            return self._read_table(self.target, say)
        if self.columns is not None or self.drop_missing:
            raise InputError("--columns and --drop-missing are for a table, and need --target.")
        matrix = read_matrix(self.matrix, self.how)
        height, width = matrix.shape
        rhs = read_dense(self.rhs, how=self.how.for_others()) if self.rhs else np.ones((height, 1))
        check_rhs(rhs, height, self.rhs, self.matrix)
        _warn_of_headings(matrix, rhs, self.matrix, say)
        names = [*map(str, range(1, width + 1)), *["intercept"] * self.intercept]
        matrix = with_ones(matrix) if self.intercept else matrix
        return Regression(str(self.matrix), matrix, rhs, names, len(names) * self.intercept)

    def _read_table(self, target_name: str, say: Say) -> Problem:
        asked = parse_names(self.columns, "columns")
        columns = Columns.of(open_sheet(self.matrix, self.how), [*asked, target_name])
        target = columns.find(target_name)
        chosen = [columns.find(name) for name in asked] or _others(columns, target, say)
        names = [*(columns.names[k] for k in chosen), *["intercept"] * self.intercept]
        if len({*chosen, target}) <= len(chosen):
            raise InputError("a column comes twice in --columns and --target. Drop one.")
        if names.count("intercept") > 1:
            raise InputError(f"{self.matrix} has a column named intercept. Drop --intercept.")
        if not names:
            raise InputError(
                f"{self.matrix} has no column but the target. Add one, or --intercept."
            )
        if_text = "Correct it, or choose other columns with --columns or --target."
        table = self._read(columns, [*chosen, target], say, if_text)
        for k in [] if asked else chosen:
            column = Column(columns.names[k], [row.cell(k) for row in columns.sample])
            numbering = names_a_numbering(columns.names[k]) and column.rises
            if numbering or column.runs(_RUN):
                say(
                    f"warning: {columns.body.name(k)} looks like an id or a row number, and was "
                    f"taken for a predictor. {_CHOOSE}."
                )
        values = columns_of(table, intercept=self.intercept)
        return TableRegression(str(self.matrix), values, names, len(names) * self.intercept)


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
class OwnObservations(_Gaps, OwnInput):
    rhs: OwnRhs = None

    def read(self, site: Site) -> Part:
        outline = site.outline
        if outline.target and self.rhs:
            raise site.unwanted("rhs")
        if outline.target is None and self.drop_missing:
            raise site.unwanted("drop_missing")
        path = site.needed_data("its rows of the table")
        unpenalised = outline.size * outline.intercept
        names = site.names[: len(site.names) - outline.intercept]
        if outline.target is not None:
            wanted = [*names, outline.target]
            columns = Columns.of(open_sheet(path, self.how), wanted)
            needs = f"The network needs: {', '.join(wanted[:30])}."
            chosen = [columns.find(name, needs) for name in wanted]
            table = self._read(columns, chosen, site.say, "Correct it.")
            values = columns_of(table, intercept=outline.intercept)
            return TableRows.of(site.peer, values, site.names, site.owners, unpenalised)
        if self.rhs is None:
            raise InputError("give this peer's part of the right-hand side with --rhs.")
        matrix, rhs = read_matrix(path, self.how), read_dense(self.rhs, how=self.how.for_others())
        check_rhs(rhs, matrix.shape[0], self.rhs, path)
        _warn_of_headings(matrix, rhs, path, site.say)
        if matrix.shape[1] != len(names):
            raise InputError(
                f"{path} has {matrix.shape[1]} columns, and the network's matrix has "
                f"{len(names)}. Give them all, as a dense table or Matrix Market."
            )
        matrix = with_ones(matrix) if outline.intercept else matrix
        entries = site.entries(matrix, np.arange(len(rhs)))
        at = np.searchsorted(site.numbers, np.union1d(site.unknowns, entries.unknown))
        used = [site.names[k] for k in at]
        return MatrixRows(
            site.peer, site.unknowns, used, outline.size, unpenalised, False, entries, rhs
        )


def _whole_rows(values: Floats, columns: Columns, chosen: Sequence[int], say: Say) -> Floats:
    """Those that lack no value. It takes `values` over, to save a copy."""
    path, kept = columns.sheet.origin.path, np.asarray(~np.isnan(values).any(axis=1))
    if not (height := int(kept.sum())):
        gaps = np.isnan(values).sum(axis=0)
        raise InputError(
            f"{path}: every row lacks a value, and {gaps.max():,} lack it in the column "
            f"{columns.body.name(chosen[gaps.argmax()])}. Leave that column out."
        )
    for column in values.T if height < len(kept) else ():
        column[:height] = column[kept]
    say(f"{path}: dropped {len(kept) - height:,} of {count(len(kept), 'row')} for missing values")
    return values[:height]


def _others(columns: Columns, target: int, say: Say) -> list[int]:
    others = columns.all_but([target], _CHOOSE)
    if ids := [k for k in others if names_an_id(columns.names[k])]:
        names = listed([*map(columns.body.name, ids)])
        say(f"warning: left out {names}, as ids. {_CHOOSE}.")
    return [k for k in others if k not in ids]


def _warn_of_headings(matrix: Sparse, rhs: Floats, path: Path, say: Say) -> None:
    """Over whole numbers, nothing tells pandas' default headings from a row."""
    if all(np.array_equal(row, np.arange(len(row))) for row in (rhs[0], matrix[:1].toarray()[0])):
        say(
            f"warning: the first rows of {path} and the right-hand side count up from 0, and were "
            "taken for data. If they are pandas' headings, save both with header=False."
        )
