"""Least squares, the paper's section 5.2. A peer holds rows of R and b, which never leave it.

Each column has an owner, who keeps its coefficient and is sent the sums Rᵀr for it. The peers
with entries in that column are sent the coefficient, and multiply by their rows themselves.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np
from pydantic import Field
from scipy.sparse import csr_array

from peer.arrays import Floats, Indices, Sparse
from peer.errors import InputError
from peer.jobs.base import Options
from peer.jobs.flows import Flows
from peer.jobs.part import Outcome, Part
from peer.jobs.rows import load_rows, share_out, store_rows
from peer.methods.cg import conjugate_gradients
from peer.methods.cgls import LeastSquares
from peer.methods.node import Node
from peer.methods.rows import Entries, join, join_transposed
from peer.methods.solution import conclude
from peer.methods.start import LARGEST, agree_on_start, rough_scale
from peer.methods.stopping import StopRule
from peer.net.settings import Settings
from peer.store.peer_folder import Arrays
from peer.store.results import Result

_NOT_UNIQUE = (
    "the matrix is singular, or too near it: some columns are almost combinations of others, "
    "and two runs gave different coefficients. Drop or centre such a column, or add --ridge."
)


class LeastSquaresOptions(Options):
    ridge: float | None = Field(
        None, ge=0, lt=1e140, title="L", description="Add L‖x‖² to what is minimised."
    )


@dataclass(frozen=True)
class Regression:
    name: str
    matrix: Sparse
    rhs: Floats
    ids: Sequence[str]  # of the columns
    unpenalised: int = 0  # the id of a column that the ridge leaves alone

    @property
    def rows(self) -> int:
        return len(self.rhs)

    def split(self, peers: int) -> dict[int, Part]:
        names = np.array(self.ids, str)
        return {
            peer: Observations(
                peer,
                unknowns,
                entries,
                self.rhs[rows],
                names[np.union1d(unknowns, entries.unknown) - 1].tolist(),
                len(names),
                self.unpenalised,
            )
            for peer, rows, unknowns, entries in share_out(self.matrix, peers)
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

    @classmethod
    def load(cls, peer: int, arrays: Arrays) -> Self:
        unknowns, entries, rhs = load_rows(peer, arrays, square=False)
        names, width = [str(name) for name in arrays["names"]], int(arrays["width"])
        used = np.union1d(unknowns, entries.unknown)
        if len(names) != len(used) or ((used < 1) | (used > width)).any():
            raise ValueError("not this peer's columns")
        return cls(peer, unknowns, entries, rhs, names, width, int(arrays["unpenalised"]))

    def arrays(self) -> Arrays:
        return store_rows(self.unknowns, self.entries, self.rhs) | {
            "names": np.array(self.names, str),
            "width": np.array(self.width),
            "unpenalised": np.array(self.unpenalised),
        }

    def flows(self, settings: Settings) -> Flows:
        return Flows.outward(self.peer, self.entries)

    def check(self, settings: Settings) -> None:
        if settings.method not in ("auto", "cgls") or not settings.exact:
            problem = "lstsq runs only --method cgls, and not under perturb."
            raise InputError(problem, public=problem)
        if max(np.abs(self.rhs).max(), np.abs(self.entries.weight).max(initial=0)) > LARGEST:
            raise InputError(f"a value over {LARGEST:g} would overflow. Rescale the input.")

    async def run(self, node: Node, settings: Settings) -> Outcome:
        entries, b = self._with_ridge(LeastSquaresOptions.of(settings).ridge or 0.0)
        lengths = np.zeros((1, self.width))
        np.hypot.at(lengths[0], entries.unknown - 1, entries.weight)
        units = await rough_scale(node, lengths)
        entries = entries.weighted(entries.weight / units[entries.unknown - 1])
        start = await agree_on_start(node, b, settings)

        used = np.union1d(self.unknowns, entries.unknown)
        column = np.searchsorted(used, entries.unknown)
        owners = np.full(len(used), self.peer)
        owners[column] = entries.owner
        copies = Entries(np.arange(len(used)), used, owners, np.ones(len(used)))
        spread = await join(node, self.peer, self.unknowns, copies, len(used))
        gather = await join_transposed(node, self.peer, self.unknowns, entries, len(b))
        own = csr_array((entries.weight, (entries.row, column)), shape=(len(b), len(used)))

        async def forward(x: Floats, scale: Floats) -> Floats:
            return np.asarray(own @ await spread.times(node, x, scale))

        problem = LeastSquares(forward, partial(gather.times, node), start)
        rounds = 0

        async def iterate() -> tuple[Floats, StopRule]:
            nonlocal rounds
            stop = StopRule(node, "cgls", settings, rounds)
            stop.tol /= 100  # the normal equations square the condition number
            x = await conjugate_gradients(node, problem, b, len(self.unknowns), stop)
            rounds = stop.rounds
            return x, stop

        node.progress.report(0, None)
        found = await conclude(
            node, iterate, start, single_term=gather.single_term, if_not_unique=_NOT_UNIQUE
        )
        x = await spread.times(node, found.x, start.scale) / units[used - 1, None]
        return Outcome(Result(self.names, x), found.facts | {"method": "cgls"}, found.warnings)

    def _with_ridge(self, ridge: float) -> tuple[Entries, Floats]:
        """The penalty is one more row for each column, √ridge × its coefficient = 0."""
        penalised = self.unknowns[(self.unknowns != self.unpenalised) & (ridge > 0)]
        count, own = len(penalised), self.entries
        entries = Entries(
            np.r_[own.row, len(self.rhs) + np.arange(count)],
            np.r_[own.unknown, penalised],
            np.r_[own.owner, np.full(count, self.peer)],
            np.r_[own.weight, np.full(count, math.sqrt(ridge))],
        )
        return entries, np.vstack([self.rhs, np.zeros((count, self.rhs.shape[1]))])
