"""Least squares. A peer holds rows of R and b, and gets the coefficients of the columns it uses."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.sparse import csr_array, hstack

from peer.arrays import Flags, Floats, Indices, Sparse
from peer.errors import InputError, MethodError
from peer.jobs.flows import Flows
from peer.jobs.lstsq.cgls import fit_by_cgls
from peer.jobs.lstsq.options import SEALING, LeastSquaresOptions, too_wide
from peer.jobs.lstsq.sealed import FEWEST_ON_A_SIDE, fit_sealed
from peer.jobs.part import Outcome, Part, direct_facts
from peer.jobs.rows import load_rows, share_out, store_rows
from peer.jobs.sealing import Choice
from peer.methods.node import Node
from peer.methods.rows import Entries
from peer.methods.sealed_solve import Dependent
from peer.methods.start import LARGEST
from peer.net.messages import Facts
from peer.net.settings import Settings
from peer.schemes.sealed.committee import SealedCommittee
from peer.store.peer_folder import Arrays
from peer.store.results import Result

_MOST_NAMED = 20


@dataclass(frozen=True)
class Regression:
    name: str
    matrix: Sparse
    rhs: Floats
    ids: Sequence[str]  # of the columns
    unpenalised: int = 0  # the id of a column that the ridge leaves alone
    is_table: bool = False

    @property
    def rows(self) -> int:
        return len(self.rhs)

    def split(self, peers: int) -> dict[int, Part]:
        names = np.array(self.ids, str)
        matrix = with_zeros(self.matrix) if self.is_table else self.matrix
        return {
            peer: Observations(
                peer,
                unknowns,
                entries,
                self.rhs[rows],
                names[np.union1d(unknowns, entries.unknown) - 1].tolist(),
                len(names),
                self.unpenalised,
                self.is_table,
            )
            for peer, rows, unknowns, entries in share_out(matrix, peers)
        }


@dataclass(frozen=True)
class Observations(Part):
    peer: int
    unknowns: Indices  # the columns that this peer owns
    entries: Entries
    rhs: Floats
    names: Sequence[str]  # of the columns that it owns or uses
    width: int
    unpenalised: int
    is_table: bool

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
        return cls(peer, unknowns, entries, rhs, names, width, int(arrays["unpenalised"]), is_table)

    def arrays(self) -> Arrays:
        return store_rows(self.unknowns, self.entries, self.rhs) | {
            "names": np.array(self.names, str),
            "width": np.array(self.width),
            "unpenalised": np.array(self.unpenalised),
            "is_table": np.array(self.is_table),
        }

    def flows(self, settings: Settings) -> Flows:
        return Flows.outward(self.peer, self.entries)

    def check(self, settings: Settings) -> None:
        if settings.method not in ("auto", "sealed", "cgls") or not settings.exact:
            problem = "lstsq runs only --method sealed or cgls, and not under perturb."
            raise InputError(problem, public=problem)
        if max(np.abs(self.rhs).max(), np.abs(self.entries.weight).max(initial=0)) > LARGEST:
            raise InputError(f"a value over {LARGEST:g} would overflow. Rescale the input.")

    def choose(self, settings: Settings, committee: SealedCommittee | None) -> Choice:
        return SEALING.choose(settings, committee, too_wide(self.width, table=self.is_table))

    async def run(self, node: Node, settings: Settings) -> Outcome:
        choice = self.choose(settings, node.committee)
        columns = np.arange(1, self.width + 1)
        ridge = (LeastSquaresOptions.of(settings).ridge or 0.0) * (columns != self.unpenalised)
        if choice.committee is None:
            found = await fit_by_cgls(node, self.unknowns, self.entries, self.rhs, ridge, settings)
            facts = found.facts | choice.facts() | {"method": "cgls"}
            return Outcome(Result(self.names, found.x), facts, found.warnings)

        entries, shape = self.entries, (len(self.rhs), self.width)
        matrix = csr_array((entries.weight, (entries.row, entries.unknown - 1)), shape)
        table = csr_array(hstack([matrix, csr_array(self.rhs)], format="csr"))
        node.progress.report(0, None)
        try:
            fit = await fit_sealed(node, table, ridge, np.isin(columns, self._used))
        except Dependent as found_dependent:
            raise MethodError(self._why_singular(found_dependent.columns)) from None
        cautions = [
            f"{name} has two values, and one of them is in under {FEWEST_ON_A_SIDE} of all the "
            "rows. The coefficients then say much about those rows. Leave it out, or merge it "
            "with another."
            for name in self._named(fit.lopsided)
        ]
        own: Facts = {"method": "sealed", "single_term_peers": 0, "near_mask_peers": 0}
        facts = direct_facts(fit.rounds) | choice.facts() | own
        return Outcome(Result(self.names, fit.coefficients), facts, cautions=cautions)

    @property
    def _used(self) -> Indices:
        return np.union1d(self.unknowns, self.entries.unknown)

    def _named(self, columns: Flags) -> list[str]:
        """Those of R, and then any of b."""
        names = {k: f"column {k}" for k in range(1, self.width + 1)}
        if self.is_table:
            known = zip(self._used.tolist(), self.names, strict=True)
            names |= {k: f"the column {name[:40]!r}" for k, name in known}
        targets = range(1, self.rhs.shape[1] + 1)
        every = [
            *names.values(),
            *(f"target {k}" if targets[1:] else "the target" for k in targets),
        ]
        return [every[k] for k in np.flatnonzero(columns)]

    def _why_singular(self, columns: Flags) -> str:
        *others, last = names = self._named(columns)
        if not others:
            return f"the matrix is singular: {last} is all zero, or next to it. Drop it."
        if len(names) > _MOST_NAMED:
            others, last = names[:_MOST_NAMED], f"{len(names) - _MOST_NAMED:,} more"
        return (
            f"the matrix is singular, or too near it: among {', '.join(others)} and {last}, some "
            "are zero or combinations of the others. Drop or centre such a column, or add --ridge."
        )


def with_zeros(table: Sparse) -> Sparse:
    """With an entry for every cell. In a table a zero is data, and must not shape any message."""
    height, width = table.shape
    columns, starts = np.tile(np.arange(width), height), np.arange(height + 1) * width
    return csr_array((table.toarray().ravel(), columns, starts), table.shape)
