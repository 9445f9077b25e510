"""How `solve` is run, and what it discloses."""

from peer.jobs.base import ANY_SCHEME, ITERATION, STATIONARY, WEIGHTS_AT_RECEIVER
from peer.jobs.iterating import OF_A_SYSTEM, IteratingJob, sizes
from peer.jobs.openings import (
    EVERYONE,
    FLAGS,
    INNER_PRODUCTS,
    LONG_SUMS,
    NEIGHBOURS,
    PEERS,
    RESIDUALS,
    Opening,
    own_result,
    own_sums,
    weights_sent,
)
from peer.jobs.solve.inputs import OwnRows, SolveDescription, SolveInput
from peer.jobs.solve.part import SEALING, Equations
from peer.net.settings import KRYLOV_METHODS, Settings

_SURVEY = Opening(
    "survey",
    PEERS,
    "the size of A, whether it is symmetric, the rough size of its entries, and how many peers "
    "have a weak or negative diagonal",
)
_SYMMETRY = Opening("symmetry", EVERYONE, "whether A is symmetric")
_CHOICE = Opening("method", EVERYONE, "which method suits A, and why")
_INNER_PRODUCTS = INNER_PRODUCTS._replace(
    what=f"{INNER_PRODUCTS.what}, which give eigenvalues of the preconditioned A, and its condition"
)
_HESSENBERG = Opening(
    "hessenberg",
    PEERS,
    "under gmres, the Hessenberg matrix: the preconditioned A in a basis of which each peer has "
    "only its own rows, so all of it up to a rotation if the system is small",
)
_BLOCK = Opening(
    "block",
    NEIGHBOURS,
    "under cg and gmres, terms that have passed through the inverse of its own diagonal block, "
    "from which they can fit how its unknowns respond to theirs",
)
_COLUMNS = Opening("columns", NEIGHBOURS, "under cgls, sums over its entries in their columns")
_COLOURS = [
    Opening("colour", NEIGHBOURS, "its colour"),
    Opening("colouring", PEERS, "how many peers have yet to get one, at each step"),
]
_RESPONSE = (
    " Under cg and gmres, the sums can show a neighbour how a peer's block responds to its values."
)


class Solve(IteratingJob):
    whole_input = SolveInput
    description = SolveDescription
    own_input = OwnRows
    load = Equations.load
    sealing = SEALING
    takes = ANY_SCHEME | ITERATION | STATIONARY | {"method"}

    def opens(self, settings: Settings) -> list[Opening]:
        if self.is_sealed(settings):
            return [
                *sizes("unknowns", "entries"),
                _SYMMETRY,
                *OF_A_SYSTEM,
                own_result("its rows of x, to the tolerance"),
            ]
        method = settings.fixed_method
        return [
            Opening(
                "norms",
                PEERS,
                "the norm of each right-hand side, with rows over their diagonals and lengths",
            ),
            RESIDUALS,
            *[_SURVEY, _INNER_PRODUCTS] * (method in (None, *KRYLOV_METHODS)),
            *[_CHOICE] * (method is None),
            *[_HESSENBERG] * (method in (None, "gmres")),
            *_COLOURS * (method == "gauss-seidel"),
            LONG_SUMS,
            FLAGS,
            weights_sent(settings, "times a secret factor for each row"),
            *[_COLUMNS] * (method in (None, "cgls")),
            *[_BLOCK] * _uses_blocks(settings),
            own_sums("each round's sums for its rows"),
            own_result("its rows of x"),
        ]

    def committee_reads(self) -> str:
        return "all of A, b and x"

    def discloses_weights(self, settings: Settings) -> str:
        if self.is_sealed(settings):
            return (
                "The entries stay sealed, and so does their pattern. A peer's rows of x still give "
                "it the sums over other peers' unknowns in its own equations."
            )
        return self._sent(settings) + _RESPONSE * _uses_blocks(settings)

    def _sent(self, settings: Settings) -> str:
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


def _uses_blocks(settings: Settings) -> bool:
    method = settings.fixed_method
    return method in (None, "gmres") or (method == "cg" and settings.rounds is None)


JOB = Solve()
