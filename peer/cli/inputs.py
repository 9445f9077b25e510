"""Each job's own arguments."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import numpy as np
from scipy.sparse import csr_array, hstack
from typer import Argument, Option

from peer.cli.shell import say
from peer.cluster.plan import Code
from peer.errors import InputError
from peer.jobs.base import Problem, check_rhs
from peer.jobs.custom import Table, load_function
from peer.jobs.graph_sum import Network
from peer.jobs.lstsq import Regression
from peer.jobs.product import Pairing
from peer.jobs.ratings import Ratings
from peer.jobs.solve import System
from peer.jobs.table import check_custom_name
from peer.jobs.trust import Web
from peer.readers.graphs import as_graph
from peer.readers.matrices import is_edge_list, read_dense, read_matrix
from peer.readers.pairs import in_order, read_and_remark
from peer.readers.tables import read_observations, read_values, split_names
from peer.readers.triples import read_triples
from peer.text import count

_RHS = "One or more right-hand sides: text columns, Matrix Market or .npy."
_NO_VALUES = "give the nodes' values with --values."
_Values = Annotated[
    Path | None, Option(metavar="V", help="A table of each node's id and one or more values.")
]


class Input:
    @property
    def job(self) -> str:
        raise NotImplementedError

    def read(self) -> Problem:
        raise NotImplementedError

    def read_structure(self) -> Problem:
        """For the audit, which needs to know who sends to whom, but no values."""
        return self.read()

    def files(self) -> list[Path]:
        return [value for value in vars(self).values() if isinstance(value, Path)]

    def code(self) -> Code | None:
        return None


@dataclass(frozen=True)
class SolveInput(Input):
    """Solve Ax = b. Each peer holds some rows of A and b, and learns those rows of x."""

    job = "solve"

    matrix: Annotated[
        Path,
        Argument(metavar="A", help="A square matrix: Matrix Market, triplets, CSV, .npy or .npz."),
    ]
    rhs: Annotated[Path | None, Option(metavar="B", help=f"{_RHS} Default: all ones.")] = None

    def read(self) -> Problem:
        matrix = read_matrix(self.matrix, square=True)
        rhs = read_dense(self.rhs) if self.rhs else None
        return System.checked(str(self.matrix), matrix, self.rhs, rhs)

    def read_structure(self) -> Problem:
        if not is_edge_list(self.matrix):
            return self.read()
        names, pattern = as_graph(
            read_and_remark(self.matrix, say, graph=True), None, directed=False
        )
        return System(str(self.matrix), pattern, np.ones((len(names), 1)))


@dataclass(frozen=True)
class LeastSquaresInput(Input):
    """Least squares or linear regression. Each peer keeps its rows, and learns the coefficients."""

    job = "lstsq"

    matrix: Annotated[
        Path, Argument(metavar="R", help="A matrix, or with --target a table with a header.")
    ]
    rhs: Annotated[Path | None, Option(metavar="B", help=_RHS)] = None
    target: Annotated[
        str | None, Option(metavar="COLUMN", help="The table's column to predict from the others.")
    ] = None
    intercept: Annotated[
        bool, Option("--intercept", help="Fit a constant too. --ridge does not shrink it.")
    ] = False

    def read(self) -> Problem:
        if (self.rhs is None) == (self.target is None):
            raise InputError("give one of --rhs, for a matrix, and --target, for a table.")
        return self.read_structure()

    def read_structure(self) -> Problem:
        if self.target is None:
            matrix = read_matrix(self.matrix)
            rhs = read_dense(self.rhs) if self.rhs else np.ones((matrix.shape[0], 1))
            check_rhs(rhs, matrix.shape[0], self.rhs, self.matrix)
            names = [str(column + 1) for column in range(matrix.shape[1])]
        else:
            names, table = read_observations(self.matrix)
            column = self._find_target(names)
            matrix, rhs = csr_array(np.delete(table, column, axis=1)), table[:, [column]]
            del names[column]
        if self.intercept:
            if "intercept" in names:
                raise InputError(f"{self.matrix} has a column named intercept. Drop --intercept.")
            names.append("intercept")
            matrix = csr_array(hstack([matrix, csr_array(np.ones((len(rhs), 1)))], format="csr"))
        if not names:
            raise InputError(
                f"{self.matrix} has no column but the target. Add one, or --intercept."
            )
        return Regression(str(self.matrix), matrix, rhs, names, len(names) * self.intercept)

    def _find_target(self, names: list[str]) -> int:
        for fold in (str, str.casefold):
            found = [k for k, name in enumerate(names) if fold(name) == fold(str(self.target))]
            if len(found) == 1:
                return found[0]
        raise InputError(
            f"{self.matrix} has no column {self.target!r}. Choose from: {', '.join(names[:30])}."
        )


@dataclass(frozen=True)
class SumInput(Input):
    """Each node of a graph learns the weighted sum of its neighbours' values."""

    job = "sum"

    graph: Annotated[Path, Argument(metavar="GRAPH", help="An edge list: from, to and any weight.")]
    values: _Values = None
    directed: Annotated[
        bool, Option("--directed", help="Send values only from an edge's first node to its second.")
    ] = False

    def read(self) -> Problem:
        if self.values is None:
            raise InputError(_NO_VALUES)
        return self.read_structure()

    def read_structure(self) -> Problem:
        nodes, values = read_values(self.values) if self.values else (None, None)
        names, weights = as_graph(
            read_and_remark(self.graph, say, graph=True), nodes, directed=self.directed
        )
        values = np.zeros((len(names), 1)) if values is None else values
        return Network(str(self.graph), weights, values, names)


@dataclass(frozen=True)
class ProductInput(Input):
    """Each receiver learns the sum of weight × value(first) × value(second) over its pairs."""

    job = "product"

    pairs: Annotated[
        Path, Argument(metavar="PAIRS", help="Rows of receiver, first, second and any weight.")
    ]
    values: _Values = None

    def read(self) -> Problem:
        if self.values is None:
            raise InputError(_NO_VALUES)
        return self.read_structure()

    def read_structure(self) -> Problem:
        given = read_triples(self.pairs, say)
        if self.values:
            names, values = read_values(self.values)
        else:
            names = in_order(id_ for row in given.ids for id_ in row)
            values = np.zeros((len(names), 1))
        nodes = given.places(names, "which has no value. Add it to --values.")
        return Pairing(str(self.pairs), nodes, given.weight, values, names)


@dataclass(frozen=True)
class TrustInput(Input):
    """Rank accounts by EigenTrust. Ratings stay with their rater, and scores with their account."""

    job = "trust"

    edges: Annotated[Path, Argument(metavar="EDGES", help="Rows of rater, rated and any rating.")]
    pretrusted: Annotated[
        str | None, Option(metavar="ID,ID", help="The accounts trusted at first. Default: all.")
    ] = None

    def read(self) -> Problem:
        given = read_and_remark(self.edges, say, graph=True)
        ids = in_order([*given.firsts, *given.seconds])
        rater, rated = given.renumbered(ids, ids)
        ratings = np.ones(len(rater)) if given.value is None else given.value
        chosen = None
        if self.pretrusted is not None:
            chosen = split_names(self.pretrusted)
        web = Web.cleaned(str(self.edges), ids, (rater, rated), ratings, chosen)
        own = int((rater == rated).sum())
        ignored = f"; ignored {count(own, 'self-rating')}" if own else ""
        say(f"read {count(len(rater), 'rating')} among {count(len(ids), 'account')}{ignored}")
        return web


@dataclass(frozen=True)
class RecommendInput(Input):
    """Predict ratings. Each peer keeps its users' ratings, and learns their predictions."""

    job = "recommend"

    ratings: Annotated[Path, Argument(metavar="RATINGS", help="Rows of user, item and rating.")]
    predict: Annotated[
        Path | None, Option(metavar="PAIRS", help="Rows of user, item and any true rating.")
    ] = None
    top: Annotated[
        int | None,
        Option(metavar="N", min=1, max=10**9, help="Give each user's N best unrated items."),
    ] = None

    def read(self) -> Problem:
        if (self.predict is None) == (self.top is None):
            raise InputError("give one of --predict PAIRS and --top N.")
        return self.read_structure()

    def read_structure(self) -> Problem:
        given = read_and_remark(self.ratings, say, graph=False)
        asked = read_and_remark(self.predict, say, graph=False) if self.predict else None
        problem = Ratings.checked(given, asked or self.top or 1)
        repeats = len(given.first) - problem.matrix.nnz
        say(
            f"read {count(len(given.first), 'rating')} by {count(len(given.firsts), 'user')} of "
            f"{count(len(given.seconds), 'item')}"
            + (f"; a later rating of the same pair replaced {repeats:,}" if repeats else "")
        )
        if asked:
            user, item = asked.renumbered(given.firsts, given.seconds)
            if unknown := int(((user < 0) | (item < 0)).sum()):
                say(
                    f"{unknown:,} of {count(len(user), 'pair')} to predict name an unknown user "
                    "or item, and get the baseline"
                )
        return problem


@dataclass(frozen=True)
class CustomInput(Input):
    """Run an async function of your own on each peer's rows of a table."""

    function: Annotated[str, Argument(metavar="FILE.py:FUNCTION", help="The job.")]
    table: Annotated[Path, Argument(metavar="TABLE", help="Rows of numbers: text or .npy.")]

    @property
    def job(self) -> str:
        return self.code().function

    def code(self) -> Code:
        file, _, name = self.function.rpartition(":")
        if not file:
            raise InputError(f"{self.function!r} does not name a job. Write FILE.py:FUNCTION.")
        check_custom_name(name, "FILE.py:FUNCTION")
        return Code(Path(file), name)

    def read(self) -> Problem:
        code = self.code()
        return Table(
            str(self.table), load_function(code.file, code.function), read_dense(self.table)
        )


INPUTS: dict[str, type[Input]] = {
    "solve": SolveInput,
    "lstsq": LeastSquaresInput,
    "sum": SumInput,
    "product": ProductInput,
    "trust": TrustInput,
    "recommend": RecommendInput,
    "custom": CustomInput,
}
