"""Fast belief propagation (Koutra and others, 2011): solve (I + aD − cA)x = φ.

A peer holds some nodes, with their edges and their evidence φ, and gets those nodes' beliefs x.
"""

import hashlib
from dataclasses import dataclass

import numpy as np

from peer.arrays import Floats
from peer.errors import MethodError
from peer.ids import name_peers
from peer.jobs.beliefs.coupling import BeliefOptions, safe_coupling
from peer.jobs.nodes import Nodes, WholeGraph
from peer.jobs.part import Outcome
from peer.jobs.queries import public_error
from peer.methods.jacobi import jacobi
from peer.methods.node import Node
from peer.methods.rows import Rows, join
from peer.methods.solution import conclude
from peer.methods.start import agree_on_start, blurred
from peer.methods.stopping import StopRule, Unsuitable
from peer.net.messages import Facts
from peer.net.settings import Settings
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

    async def run(self, node: Node, settings: Settings) -> Outcome:
        await self._compare_edges(node)
        degrees = np.bincount(self.entries.row, minlength=len(self.unknowns)).astype(np.float64)
        if (h := BeliefOptions.of(settings).coupling) is None:
            h = await safe_coupling(node, degrees)
        a, c = 4 * h**2 / (1 - 4 * h**2), 2 * h / (1 - 4 * h**2)
        diagonal = 1 + a * degrees[:, None]

        adjacency = await join(node, self.peer, self.unknowns, self.entries, len(degrees))
        system, b = _System(adjacency, c / diagonal), self.values / diagonal
        # The exact norm would show how many nodes have evidence, and their degrees.
        start = await agree_on_start(node, blurred(b), settings)

        async def iterate() -> tuple[Floats, StopRule]:
            stop = StopRule(node, "Jacobi", settings)
            # Jacobi converges just when the matrix is definite for |h|, so its pace is the test.
            stop.on_trial = True
            return await jacobi(node, system, b, start, stop, omega=1.0), stop

        node.progress.report(0, None)
        try:
            found = await conclude(node, iterate, start, single_term=adjacency.single_term)
        except Unsuitable:
            raise MethodError(
                f"--coupling {h:g} is too large for this graph: the beliefs grow without end, or "
                "are too near that to settle. Bring it closer to 0, or drop it to get a safe one."
            ) from None
        facts: Facts = found.facts | {"method": "jacobi", "coupling": h}
        return Outcome(Result(self.names, found.x), facts, found.warnings)

    async def _compare_edges(self, node: Node) -> None:
        """An edge that only one of its two operators listed would give a wrong answer."""

        def digest(neighbour: int) -> bytes:
            shared = self.entries.of(neighbour)
            ends = np.sort([self.unknowns[shared.row], shared.unknown], axis=0).T
            return hashlib.sha256(np.unique(ends, axis=0).astype("<i8").tobytes()).digest()

        ours = {neighbour: digest(neighbour) for neighbour in node.neighbours}
        theirs = await node.tell("edges", ours)
        if others := [peer for peer, told in theirs.items() if told != ours[peer]]:
            raise public_error(
                f"it and {name_peers(others)} list different edges between their nodes. Both ends "
                "must list each one: compare those rows, and run `peer init` again."
            )


class Evidence(WholeGraph):
    part = Beliefs
