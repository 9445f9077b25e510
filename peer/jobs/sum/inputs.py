"""The arguments of `sum`: the whole problem, its public outline, and one operator's part."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import numpy as np
from typer import Argument, Option

from peer.errors import InputError
from peer.jobs.inputs import WholeInput
from peer.jobs.nodes import NO_VALUES, ByColumns, OwnValues, Values
from peer.jobs.outlines import Neighbours
from peer.jobs.part import Part, Problem
from peer.jobs.site import Site
from peer.jobs.sum.part import Graph, Sums
from peer.net.outline import Outline
from peer.readers.graphs import as_graph
from peer.readers.pairs import Pairs, read_and_remark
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
        edges = read_and_remark(site.needed_data("the edges of its nodes"), site.say, graph=True)
        source, target = edges.renumbered(site.names, site.names)
        inward, outward = np.isin(target, site.mine), np.isin(source, site.mine)
        if site.neighbours and not (inward | outward).any():
            raise InputError(
                f"no edge in {edges.path} touches this peer's {site.held('node')}. Check the ids."
            )
        ours = inward if site.outline.directed else inward | outward
        site.check_known(edges, (source, target), ours)
        if not ours.all():
            site.say(f"left aside {(~ours).sum():,} edges that lead to none of this peer's nodes")
        value = None if edges.value is None else edges.value[ours]
        kept = Pairs(edges.path, site.names, site.names, source[ours], target[ours], value)
        _, weights = as_graph(kept, site.names, directed=site.outline.directed)
        entries = site.entries(weights, site.mine)
        return Sums(site.peer, site.unknowns, entries, own, site.own_names)
