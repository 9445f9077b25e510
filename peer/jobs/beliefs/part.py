"""Fast belief propagation (Koutra and others, 2011): solve (I + aD − cA)x = φ.

A peer holds some nodes, with their edges and their evidence φ, and gets those nodes' beliefs x.
"""

from dataclasses import dataclass, replace

import numpy as np

from peer.arrays import Floats
from peer.errors import MethodError
from peer.jobs.beliefs.coupling import SEALING, BeliefOptions, safe_coupling, sealed_coupling
from peer.jobs.beliefs.edges import compare_edges, compare_edges_sealed
from peer.jobs.nodes import Nodes, WholeGraph
from peer.jobs.part import Outcome, sealed_facts
from peer.jobs.sealing import Choice
from peer.methods.jacobi import jacobi
from peer.methods.node import Node
from peer.methods.rows import Rows, join
from peer.methods.sealed_cg import NotDefinite
from peer.methods.sealed_system import solve_sealed
from peer.methods.solution import Solution, conclude
from peer.methods.start import agree_on_start, blurred
from peer.methods.stopping import StopRule, Unsuitable
from peer.methods.system import Block
from peer.net.settings import Settings
from peer.sealed.seats import Seats
from peer.store.results import Result


@dataclass(frozen=True)
class _System:
    """This peer's rows of I + aD − cA, each over its diagonal.

    Neighbours send plain sums of beliefs, since a row's weight would show them its degree.
    """

    adjacency: Rows
    weight: Floats

    async def times(self, node: Node, x: Floats, scale: Floats) -> Floats:
        return x - self.weight * await self.adjacency.times(node, x, scale)

    def near_overflow(self, x: Floats, scale: Floats) -> bool:
        return self.adjacency.near_overflow(x, scale)


@dataclass(frozen=True)
class Beliefs(Nodes):
    """Its entries are its nodes' rows of A, and its values their evidence."""

    def check_loaded(self) -> None:
        if (self.entries.weight != 1).any() or self.values.shape[1] != 1:
            raise ValueError("not edges and evidence")

    def choose(self, settings: Settings, committee: Seats | None) -> Choice:
        return SEALING.choose(settings, committee)

    async def run(self, node: Node, settings: Settings) -> Outcome:
        choice, h = self.choose(settings, node.seats), BeliefOptions.of(settings).coupling
        degrees = np.bincount(self.entries.row, minlength=len(self.unknowns)).astype(np.float64)
        if choice.committee:
            await compare_edges_sealed(node, self.unknowns, self.entries)
            h = await sealed_coupling(node.committee, degrees) if h is None else h
        else:
            await compare_edges(node, self.unknowns, self.entries)
            h = await safe_coupling(node, degrees) if h is None else h
        a, c = 4 * h**2 / (1 - 4 * h**2), 2 * h / (1 - 4 * h**2)
        solve = self._under_seal if choice.committee else self._by_neighbour_sums
        try:
            found = await solve(node, 1 + a * degrees, c, choice)
        except (Unsuitable, NotDefinite):
            raise MethodError(
                f"--coupling {h:g} is too large for this graph: the beliefs grow without end, or "
                "are too near that to settle. Bring it closer to 0, or drop it to get a safe one."
            ) from None
        return Outcome(Result(self.names, found.x), found.facts | {"coupling": h}, found.warnings)

    async def _under_seal(self, node: Node, diagonal: Floats, c: float, choice: Choice) -> Solution:
        entries = self.with_diagonal(self.entries.weighted(-c * self.entries.weight), diagonal)
        block = Block(self.peer, self.unknowns, entries, self.values)
        x, iteration, rounds = await solve_sealed(node, block, choice.settings, only_definite=True)
        return Solution(x, sealed_facts(rounds, choice) | {"iteration": iteration}, [])

    async def _by_neighbour_sums(
        self, node: Node, diagonal: Floats, c: float, choice: Choice
    ) -> Solution:
        adjacency = await join(node, self.peer, self.unknowns, self.entries, len(diagonal))
        system, b = _System(adjacency, c / diagonal[:, None]), self.values / diagonal[:, None]
        # The exact norm would show how many nodes have evidence, and their degrees.
        start = await agree_on_start(node, blurred(b), choice.settings)

        async def iterate() -> tuple[Floats, StopRule]:
            stop = StopRule(node, "Jacobi", choice.settings)
            # Jacobi converges just when the matrix is definite for |h|, so its pace is the test.
            stop.on_trial = True
            return await jacobi(node, system, b, start, stop, omega=1.0), stop

        node.progress.report(0, None)
        found = await conclude(node, iterate, start, single_term=adjacency.single_term)
        return replace(found, facts=found.facts | {"method": "jacobi"})


class Evidence(WholeGraph):
    part = Beliefs
