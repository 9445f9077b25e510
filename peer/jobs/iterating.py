"""What the jobs that can iterate under seal have in common."""

from collections.abc import Collection, Mapping
from typing import Any

from peer.jobs.base import GraphJob
from peer.jobs.openings import BOOTSTRAP, COMMITTEE, EVERYONE, PEERS, Opening
from peer.jobs.part import Part, Problem
from peer.jobs.row_blocks import spread_hubs
from peer.jobs.sealing import Choice
from peer.net.settings import Settings
from peer.sealed.sparse import SLOT_BYTES

_ITERATIONS = {
    "jacobi": "Jacobi's iteration",
    "cg": "conjugate gradients",
    "cgls": "conjugate gradients on the normal equations",
}
# Of `solve_sealed`. The bootstrap is not told them all, but can tell some from the traffic.
OF_A_SYSTEM = [
    Opening(
        "iteration",
        EVERYONE,
        "which iteration suits the matrix, and so how dominant its diagonal is, which signs that "
        "has, and whether the matrix is definite; the number of rounds, which shows the pace of "
        "convergence to a factor of 2",
    ),
    Opening(
        "scales",
        EVERYONE,
        "to a factor of 16, the largest ratio of a right-hand side to its row, and under cg the "
        "sizes of the diagonal, the rows and the right-hand side",
    ),
]


def sizes(unknowns: str, entries: str) -> list[Opening]:
    """What `SparseMatrix` opens, in a job's own words for those two."""
    counts = f"{unknowns}, and of {entries} rounded up"
    return [
        Opening("size", EVERYONE, f"the number of {counts}"),
        Opening("place", PEERS, f"the number of {counts}, at all the peers before it together"),
        Opening("entries", COMMITTEE, f"each peer's number of {counts}"),
        Opening("widths", BOOTSTRAP, f"from the traffic, each peer's number of {counts}"),
    ]


class IteratingJob(GraphJob):
    """Under seal they need links only to the hubs, so a split's topology shows nothing."""

    results_show_sums = True

    def hubs(self, problem: Problem, peers: int, settings: Settings) -> Collection[int]:
        return spread_hubs(peers) if self.is_sealed(settings) else ()

    def contacts(self, part: Part, settings: Settings) -> set[int]:
        return set() if self.is_sealed(settings) else super().contacts(part, settings)

    def summary(self, report: Mapping[str, Any]) -> list[str]:
        name = report.get("iteration")
        return [f"the committee ran {_ITERATIONS[name]} on shares"] if name else []

    def memory(self, problem: Problem, parts: Mapping[int, Part], choice: Choice) -> dict[int, int]:
        needed = super().memory(problem, parts, choice)
        slots = problem.rows + sum(len(part.arrays()["weight"]) for part in parts.values())
        for member in choice.committee.members if choice.committee else ():
            needed[member] += SLOT_BYTES * slots
        return needed
