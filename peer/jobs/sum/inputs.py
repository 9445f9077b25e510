"""The arguments of `sum`: the whole problem, its public outline, and one operator's part."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import numpy as np
from typer import Argument, Option

from peer.errors import InputError
from peer.jobs.inputs import WholeInput
from peer.jobs.nodes import NO_VALUES, ByColumns, OwnValues, Values, read_own_edges
from peer.jobs.outlines import Neighbours
from peer.jobs.part import Part, Problem
from peer.jobs.site import Site
from peer.jobs.sum.part import Graph, Sums
from peer.net.outline import Outline
from peer.readers.graphs import as_graph
from peer.readers.pairs import read_and_remark
from peer.readers.tables import read_values
from peer.text import Say

_Directed = Annotated[
    bool, Option("--directed", help="Send values only from an edge's first node to its second.")
]


@dataclass(frozen=True)
class SumInput(WholeInput):
    """Each node of a graph learns the weighted sum of its neighbours' values."""

    graph: Annotated[Path, Argument(metavar="GRAPH", help="An edge list: from, to and any weight.")]
    values: Values = None
    directed: _Directed = False

    def read(self, say: Say) -> Problem:
        if self.values is None:
            raise InputError(NO_VALUES)
        return self.read_structure(say)

    def read_structure(self, say: Say) -> Problem:
        nodes, values = read_values(self.values) if self.values else (None, None)
        names, weights = as_graph(
            read_and_remark(self.graph, say, graph=True), nodes, directed=self.directed
        )
        values = np.zeros((len(names), 1)) if values is None else values
        return Graph(str(self.graph), weights, values, names)


@dataclass(frozen=True)
class SumDescription(ByColumns):
    """Each node learns the weighted sum of its neighbours' values. --owners lists nodes."""

    directed: _Directed = False

    def outline(self, say: Say) -> tuple[Neighbours, Outline]:
        return self.outlined("sum", say, directed=self.directed, columns=self.names())


@dataclass(frozen=True)
class OwnEdges(OwnValues):
    def read(self, site: Site) -> Part:
        own = self.read_values(site)
        kept = read_own_edges(site, directed=site.outline.directed)
        _, weights = as_graph(kept, site.names, directed=site.outline.directed)
        entries = site.entries(weights, site.mine)
        return Sums(site.peer, site.unknowns, entries, own, site.own_names)
