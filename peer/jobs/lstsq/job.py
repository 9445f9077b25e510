"""How `lstsq` is run, and what it discloses."""

from collections.abc import Collection
from dataclasses import replace
from typing import Self

from peer.jobs.base import ANY_SCHEME, ITERATION, GraphJob, Limits
from peer.jobs.guards import ModelGuards
from peer.jobs.lstsq.inputs import LeastSquaresDescription, LeastSquaresInput, OwnObservations
from peer.jobs.lstsq.matrix_rows import MatrixRows
from peer.jobs.lstsq.options import SEALING, LeastSquaresOptions, is_sealed
from peer.jobs.lstsq.part import Observations
from peer.jobs.lstsq.query import LeastSquaresQuery
from peer.jobs.lstsq.table_rows import TableRows
from peer.jobs.openings import (
    BOOTSTRAP,
    CONDITIONING,
    FLAGS,
    LONG_SUMS,
    NEIGHBOURS,
    PEERS,
    RESIDUALS,
    Opening,
    own_result,
    own_sums,
)
from peer.jobs.part import Part, Problem
from peer.jobs.row_blocks import owners_of, spread_hubs
from peer.net.settings import Settings
from peer.store.peer_folder import Arrays

_RESULT = own_result("the coefficients of the columns that it uses, which in a table is all")
_SEALED = [
    Opening("rows", PEERS, "the number of rows"),
    Opening("scales", PEERS, "each column's largest value, rounded up to a power of 16"),
    Opening("guards", PEERS, "the guards, which of them hold, and which columns are constant"),
    CONDITIONING,
    Opening(
        "dependent",
        PEERS,
        "if columns depend on each other: which, in how many ways, and any tiny factor among them",
    ),
    Opening("failure", BOOTSTRAP, "if it is refused or fails, why, and for which columns"),
    _RESULT,
]
_CGLS = [
    Opening("norms", PEERS, "the norm of b, and the length of each column to about 10%"),
    RESIDUALS,
    Opening(
        "inner_products",
        PEERS,
        "each round's inner products, which give the residual sum of squares and the eigenvalues "
        "of the scaled RᵀR",
    ),
    LONG_SUMS,
    FLAGS,
    Opening("columns", NEIGHBOURS, "in a matrix, which of their columns it has entries in"),
    Opening("weights", NEIGHBOURS, "which of their coefficients it needs"),
    own_sums("each round's coefficients, and the gradient of the columns that it owns"),
    _RESULT,
]


class LeastSquaresLimits(ModelGuards, Limits):
    guard_lstsq: bool = True

    @classmethod
    def admitting(cls, settings: Settings, *, local: bool) -> Self:
        return cls(guard_lstsq=not local)

    def applied_to(self, part: Part) -> Part:
        assert isinstance(part, Observations)
        guards = ModelGuards(min_cell=self.min_cell, max_parameters=self.max_parameters)
        return replace(part, guards=guards) if self.guard_lstsq else part


class Lstsq(GraphJob):
    whole_input = LeastSquaresInput
    description = LeastSquaresDescription
    own_input = OwnObservations
    query = LeastSquaresQuery
    options = LeastSquaresOptions
    limits = LeastSquaresLimits
    sealing = SEALING
    takes = ANY_SCHEME | ITERATION | {"method", "rounds"}
    to_save_memory = "Use fewer rows or columns"
    senders_know_terms = True

    def load(self, peer: int, arrays: Arrays) -> Part:
        return (TableRows if "columns" in arrays else MatrixRows).load(peer, arrays)

    def hubs(self, problem: Problem, peers: int, settings: Settings) -> Collection[int]:
        """The columns' owners are among them, so that the links do not show the zeros."""
        if not is_sealed(settings):
            return ()
        return {*owners_of(len(problem.ids or ()), peers).tolist(), *spread_hubs(peers)}

    def opens(self, settings: Settings) -> list[Opening]:
        return _SEALED if is_sealed(settings) else _CGLS

    def discloses_weights(self, settings: Settings) -> str:
        if is_sealed(settings):
            return "Entries stay with their rows, and RᵀR and Rᵀb stay sealed."
        return (
            "Entries stay with their rows. The peers can work out RᵀR and Rᵀb from the iterates, "
            "and each learns the coefficients of the columns that it uses."
        )

    def lone_reader(self, settings: Settings) -> str | None:
        if is_sealed(settings):
            return None
        return "a peer that uses every column can work out RᵀR alone, which may show a whole row"

    def committee_reads(self) -> str:
        return "the pooled RᵀR and Rᵀb, which may show a whole row"

    def warnings(self, settings: Settings) -> list[str]:
        if settings.method != "cgls":
            return []
        return [
            "cgls lets a peer work out RᵀR and Rᵀb. If one row alone has some value in a "
            "two-valued column, those give that whole row away. --method sealed does not."
        ]


JOB = Lstsq()
