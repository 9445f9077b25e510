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

_ROUNDED = "each peer's number of unknowns, and of entries rounded up"
SIZES = [
    Opening("size", EVERYONE, "the number of unknowns, and of all entries rounded up"),
    Opening("place", PEERS, "how many of each the peers before it have"),
    Opening("entries", COMMITTEE, _ROUNDED),
    Opening("widths", BOOTSTRAP, f"from the traffic, {_ROUNDED}"),
]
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


class IteratingJob(GraphJob):
    """Under seal they need links only to the hubs, so a split's topology shows nothing."""

    results_show_sums = True

    def hubs(self, problem: Problem, peers: int, settings: Settings) -> Collection[int]:
        return spread_hubs(peers) if self.is_sealed(settings) else ()

    def contacts(self, part: Part, settings: Settings) -> set[int]:
        return set() if self.is_sealed(settings) else super().contacts(part, settings)

    def audit_notes(self, settings: Settings) -> list[str]:
        return [
            "No sum is opened. Those that are counted here follow from a peer's own result, which "
            "does not say whose terms are in them unless its own input does."
        ] * self.is_sealed(settings)

    def summary(self, report: Mapping[str, Any]) -> list[str]:
        return [f"the sealed iteration was {name}" for name in [report.get("iteration")] if name]

    def memory(self, problem: Problem, parts: Mapping[int, Part], choice: Choice) -> dict[int, int]:
        needed = super().memory(problem, parts, choice)
        slots = problem.rows + sum(len(part.arrays()["weight"]) for part in parts.values())
        for member in choice.committee.members if choice.committee else ():
            needed[member] += SLOT_BYTES * slots
        return needed
