"""The arguments of `sum`: the whole problem, its public outline, and one operator's part."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import numpy as np
from typer import Argument, Option

from peer.errors import InputError
from peer.jobs.file_options import PairOptions
from peer.jobs.graphs import as_graph
from peer.jobs.inputs import WholeInput
from peer.jobs.nodes import NO_VALUES, ByColumns, OwnValues, Values, read_own_edges
from peer.jobs.outlines import Neighbours
from peer.jobs.part import Part, Problem
from peer.jobs.site import Site
from peer.jobs.sum.part import Graph, Sums
from peer.net.outline import Outline
from peer.readers.id_tables import read_values
from peer.readers.pair_files import read_pairs
from peer.readers.pairs import EDGES
from peer.text import Say

_Directed = Annotated[
    bool, Option("--directed", help="Send values only from an edge's first node to its second.")
]


@dataclass(frozen=True)
class SumInput(PairOptions, WholeInput):
    """Each node of a graph learns the weighted sum of its neighbours' values."""

    graph: Annotated[Path, Argument(metavar="GRAPH", help="An edge list: from, to and any weight.")]
    values: Values = None
    directed: _Directed = False

    def read(self, say: Say) -> Problem:
        if self.values is None:
            raise InputError(NO_VALUES)
        return self.read_structure(say)

    def read_structure(self, say: Say) -> Problem:
        given = read_values(self.values, say, self.how.for_others()) if self.values else None
        edges = read_pairs(self.graph, EDGES, say, self.how)
        names, weights = as_graph(edges, given.ids if given else None, directed=self.directed)
        values = given.values if given else np.zeros((len(names), 1))
        return Graph(str(self.graph), weights, values, names)


@dataclass(frozen=True)
class SumDescription(ByColumns):
    """Each node learns the weighted sum of its neighbours' values. --owners lists nodes."""

    directed: _Directed = False

    def outline(self, say: Say) -> tuple[Neighbours, Outline]:
        return self.outlined("sum", say, directed=self.directed, columns=self.names())


@dataclass(frozen=True)
class OwnEdges(PairOptions, OwnValues):
    def read(self, site: Site) -> Part:
        own = self.read_values(site)
        kept = read_own_edges(site, EDGES, self.how, directed=site.outline.directed)
        _, weights = as_graph(kept, site.names, directed=site.outline.directed)
        entries = site.entries(weights, site.mine)
        return Sums(site.peer, site.unknowns, entries, own, site.own_names)
