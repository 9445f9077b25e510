"""The arguments of `beliefs`: the whole problem, its public outline, and one operator's part."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import numpy as np
from scipy.sparse import csr_array
from typer import Argument, Option

from peer.arrays import Floats, Sparse
from peer.errors import InputError
from peer.jobs.beliefs.part import Beliefs, Evidence
from peer.jobs.file_options import PairOptions
from peer.jobs.inputs import OwnInput, WholeInput
from peer.jobs.nodes import read_own_edges
from peer.jobs.outlines import ByOwners, Neighbours
from peer.jobs.part import Part, Problem
from peer.jobs.site import Site
from peer.methods.start import LARGEST
from peer.net.outline import Outline
from peer.readers.id_tables import read_values
from peer.readers.options import Reading
from peer.readers.pair_files import read_pairs
from peer.readers.pairs import LINKS, Pairs
from peer.text import Say, count

_Priors = Annotated[
    Path | None,
    Option(metavar="P", help="Rows of a node's id and its signed evidence. Other nodes have 0."),
]


@dataclass(frozen=True)
class BeliefsInput(PairOptions, WholeInput):
    """Spread evidence over a graph by belief propagation. Each peer learns its nodes' beliefs."""

    graph: Annotated[Path, Argument(metavar="GRAPH", help="An edge list. Edges go both ways.")]
    priors: _Priors = None

    def read(self, say: Say) -> Problem:
        if self.priors is None:
            raise InputError("give the evidence with --priors: rows of a node's id and a number.")
        return self.read_structure(say)

    def read_structure(self, say: Say) -> Problem:
        edges = read_pairs(self.graph, LINKS, say, self.how)
        ids = edges.nodes()
        adjacency = _adjacency(edges, ids, say)
        priors = np.zeros((len(ids), 1))
        if self.priors:
            fault = (
                f"is not a node of {self.graph}. Correct it, or if it has no edges, add a row "
                "there that links it to itself."
            )
            priors = _read_priors(self.priors, ids, fault, say, self.how)
        say(
            f"read {count(adjacency.nnz // 2, 'edge')} among {count(len(ids), 'node')}, "
            f"with evidence on {np.count_nonzero(priors):,}"
        )
        return Evidence(str(self.graph), adjacency, priors, ids)


@dataclass(frozen=True)
class BeliefsDescription(ByOwners):
    """Spread evidence over a graph by belief propagation. --owners lists nodes."""

    def outline(self, say: Say) -> tuple[Neighbours, Outline]:
        return self.outlined("beliefs", say)


@dataclass(frozen=True)
class OwnEvidence(PairOptions, OwnInput):
    priors: _Priors = None

    def read(self, site: Site) -> Part:
        if self.priors is None:
            site.say("there is no --priors, so this peer's nodes have no evidence")
            priors = np.zeros((len(site.mine), 1))
        else:
            fault = f"is not one of this peer's {site.held('node')}. List only those."
            priors = _read_priors(self.priors, site.own_names, fault, site.say, self.how)
        edges = read_own_edges(site, LINKS, self.how, directed=False)
        adjacency = _adjacency(edges, site.names, site.say)
        entries = site.entries(adjacency, site.mine)
        return Beliefs(site.peer, site.unknowns, entries, priors, site.own_names)


def _adjacency(edges: Pairs, ids: Sequence[str], say: Say) -> Sparse:
    """A pair is one edge, however often and in whichever direction it is listed."""
    first, second = edges.renumbered(ids, ids)
    apart = first != second
    if edges.value is not None and (edges.value != 1).any():
        say(f"ignored the weights in {edges.path}: each row is an edge, whatever its weight")
    if loops := int((~apart).sum()):
        say(f"ignored {count(loops, 'self-loop')}")
    ends = np.r_[first[apart], second[apart]], np.r_[second[apart], first[apart]]
    adjacency = csr_array((np.ones(len(ends[0])), ends), shape=(len(ids), len(ids)))
    adjacency.data[:] = 1
    return adjacency


def _read_priors(path: Path, ids: Sequence[str], fault: str, say: Say, how: Reading) -> Floats:
    """A row for each of `ids`. `fault` says what is wrong with any other id."""
    given = read_values(path, say, how.for_others())
    if (width := given.values.shape[1]) > 1:
        raise given.table.error(
            0,
            f"found {width} numbers after the id. Keep only the evidence, and write decimals "
            "with a point.",
        )
    place, priors = {id_: k for k, id_ in enumerate(ids)}, np.zeros((len(ids), 1))
    for row, (id_, (value,)) in enumerate(zip(given.ids, given.values, strict=True)):
        if id_ not in place:
            raise given.table.error(row, f"{id_[:40]!r} {fault}")
        if abs(value) > LARGEST:
            raise given.table.error(row, f"evidence over {LARGEST:g} would overflow. Rescale it.")
        priors[place[id_]] = value
    return priors
