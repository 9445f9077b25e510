"""Solve Ax = b. A peer holds some rows of A and b, and gets the same rows of x."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from peer.arrays import Floats, Sparse
from peer.errors import InputError, MethodError
from peer.jobs.flows import Flows
from peer.jobs.part import Outcome, Part, sealed_facts
from peer.jobs.row_blocks import check_rhs, load_rows, share_out, store_rows
from peer.jobs.sealing import Choice, of_iteration
from peer.methods.node import Node
from peer.methods.sealed_cg import NotDefinite
from peer.methods.sealed_system import solve_sealed
from peer.methods.solver import TITLES, Solver
from peer.methods.system import Block
from peer.net.settings import Settings
from peer.sealed.seats import Seats
from peer.store.peer_folder import Arrays
from peer.store.results import Result

SEALING = of_iteration("auto", by_default=False)
_SINGULAR = (
    "the matrix is singular, or too near it or too badly scaled for --method sealed. Check for "
    "equations that repeat each other, and bring the unknowns to like sizes."
)


@dataclass(frozen=True)
class System:
    name: str
    matrix: Sparse
    rhs: Floats
    ids = None

    @classmethod
    def checked(cls, name: str, matrix: Sparse, rhs_name: object, rhs: Floats | None) -> Self:
        height, width = matrix.shape
        if height != width:
            raise InputError(f"{name} is {height} × {width}, not square. Try `lstsq` for it.")
        if not (filled := np.diff(matrix.indptr)).all():
            raise InputError(
                f"{name}: row {filled.argmin() + 1} is all zero, its diagonal included, "
                "so the matrix is singular. Remove that unknown, or give it an equation."
            )
        rhs = np.ones((height, 1)) if rhs is None else rhs
        check_rhs(rhs, height, rhs_name, name)
        return cls(name, matrix, rhs)

    @property
    def rows(self) -> int:
        return len(self.rhs)

    def split(self, peers: int) -> dict[int, Part]:
        return {
            peer: Equations(Block(peer, unknowns, entries, self.rhs[rows]))
            for peer, rows, unknowns, entries in share_out(self.matrix, peers)
        }


@dataclass(frozen=True)
class Equations(Part):
    block: Block

    @classmethod
    def load(cls, peer: int, arrays: Arrays) -> Self:
        return cls(Block(peer, *load_rows(peer, arrays, square=True)))

    def arrays(self) -> Arrays:
        return store_rows(self.block.unknowns, self.block.entries, self.block.rhs)

    def flows(self, settings: Settings) -> Flows:
        inward = Flows.inward(self.block.peer, self.block.entries)
        if settings.fixed_method not in (None, "cgls"):
            return inward
        return Flows.joined([inward, Flows.outward(self.block.peer, self.block.entries)])

    def check(self, settings: Settings) -> None:
        if settings.fixed_method == "sealed":
            self.block.by_sum()
        elif settings.fixed_method in (None, "cgls"):
            self.block.by_length()
        elif settings.fixed_method == "gmres":
            self.block.by_length()
            self.block.by_pivot()
        else:
            self.block.by_diagonal(TITLES[settings.fixed_method])

    def choose(self, settings: Settings, committee: Seats | None) -> Choice:
        return SEALING.choose(settings, committee)

    async def run(self, node: Node, settings: Settings) -> Outcome:
        ids = [str(unknown) for unknown in self.block.unknowns]
        if not (choice := self.choose(settings, node.seats)).committee:
            solution = await Solver(node, self.block, settings).solve()
            return Outcome(Result(ids, solution.x), solution.facts, solution.warnings)
        try:
            x, iteration, rounds = await solve_sealed(node, self.block, settings)
        except NotDefinite:
            raise MethodError(_SINGULAR) from None
        return Outcome(Result(ids, x), sealed_facts(rounds, choice) | {"iteration": iteration})
