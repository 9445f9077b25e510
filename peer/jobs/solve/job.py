"""How `solve` is run, and what it discloses."""

from peer.jobs.base import ANY_SCHEME, ITERATION, STATIONARY, WEIGHTS_AT_RECEIVER, Job
from peer.jobs.openings import (
    EVERYONE,
    FLAGS,
    INNER_PRODUCTS,
    NEIGHBOURS,
    RESIDUALS,
    Opening,
    own_result,
    own_sums,
    weights_sent,
)
from peer.jobs.part import Part
from peer.jobs.solve.inputs import OwnRows, SolveDescription, SolveInput
from peer.jobs.solve.part import Equations
from peer.net.settings import Settings
from peer.store.peer_folder import Arrays

_SURVEY = Opening(
    "survey",
    EVERYONE,
    "the size of A, whether it is symmetric, the rough size of its entries, and how many peers "
    "have a weak or negative diagonal",
)
_COLUMNS = Opening("columns", NEIGHBOURS, "under cgls, sums over its entries in their columns")
_COLOURS = [
    Opening("colour", NEIGHBOURS, "its colour"),
    Opening("colouring", EVERYONE, "how many peers have yet to get one, at each step"),
]


class Solve(Job):
    whole_input = SolveInput
    description = SolveDescription
    own_input = OwnRows
    takes = ANY_SCHEME | ITERATION | STATIONARY | {"method"}
    reserved = True

    def load(self, peer: int, arrays: Arrays) -> Part:
        return Equations.load(peer, arrays)

    def opens(self, settings: Settings) -> list[Opening]:
        method = settings.fixed_method
        return [
            Opening("norms", EVERYONE, "the norm of each row-scaled right-hand side"),
            RESIDUALS,
            *[_SURVEY, INNER_PRODUCTS] * (method in (None, "cg", "cgls")),
            *_COLOURS * (method == "gauss-seidel"),
            FLAGS,
            weights_sent(settings, "times a secret factor for each row"),
            *[_COLUMNS] * (method in (None, "cgls")),
            own_sums("each round's sums for its rows"),
            own_result("its rows of x"),
        ]

    def discloses_weights(self, settings: Settings) -> str:
        if settings.scheme != "paillier":
            return (
                "A sender is given the weights on its own values, times a secret factor for each "
                "row that does not depend on the diagonal. The sequence of sums can still show "
                "diagonal entries to a peer that knows the rest of their row."
            )
        if settings.fixed_method in (None, "cgls"):
            return (
                "Each receiver keeps its weights. But if cgls runs, a column's owner gets sums "
                "over that column, which show its entries where it has few."
            )
        return WEIGHTS_AT_RECEIVER


JOB = Solve()
