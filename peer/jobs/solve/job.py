"""How `solve` is run, and what it discloses."""

from peer.jobs.base import (
    ANY_SCHEME,
    ITERATION,
    STATIONARY,
    WEIGHTS_AT_RECEIVER,
    WEIGHTS_AT_SENDER,
    Job,
)
from peer.jobs.part import Part
from peer.jobs.solve.inputs import OwnRows, SolveDescription, SolveInput
from peer.jobs.solve.part import Equations
from peer.net.settings import Settings
from peer.store.peer_folder import Arrays


class Solve(Job):
    whole_input = SolveInput
    description = SolveDescription
    own_input = OwnRows
    takes = ANY_SCHEME | ITERATION | STATIONARY | {"method"}
    reserved = True

    def load(self, peer: int, arrays: Arrays) -> Part:
        return Equations.load(peer, arrays)

    def discloses_totals(self, settings: Settings) -> str:
        totals = "the norm of each row-scaled right-hand side, and each round's residual"
        if settings.fixed_method in (None, "cg", "cgls"):
            totals += (
                "; also the size of A, whether it is symmetric, the rough size of its entries, how "
                "many peers have a weak or negative diagonal, and each round's inner products"
            )
        return totals

    def discloses_weights(self, settings: Settings) -> str:
        if settings.scheme != "paillier":
            return WEIGHTS_AT_SENDER
        if settings.fixed_method in (None, "cgls"):
            return (
                "Each receiver keeps its weights. But if cgls runs, a column's owner gets sums "
                "over that column, which show its entries where it has few."
            )
        return WEIGHTS_AT_RECEIVER


JOB = Solve()
