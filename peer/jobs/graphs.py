"""A list of edges as the matrix of their weights."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from scipy.sparse import csr_array

from peer.arrays import Sparse
from peer.errors import InputError
from peer.readers.matrix_arrays import Listed
from peer.readers.pairs import Pairs


def as_graph(
    edges: Pairs, nodes: Sequence[str] | None, *, directed: bool
) -> tuple[Sequence[str], Sparse]:
    """Return the nodes, and a matrix whose row i has the weights of the edges into node i.

    `nodes` fixes which there are and their order. Otherwise they are those that the file names.
    """
    names = edges.nodes() if nodes is None else nodes
    source, target = edges.renumbered(names, names)
    for row in np.flatnonzero((source < 0) | (target < 0))[:1].tolist():
        ends = edges.firsts[edges.first[row]], edges.seconds[edges.second[row]]
        problem = f"node {ends[int(source[row] >= 0)][:40]!r} has no value. Add it to --values."
        raise InputError(f"{edges.where(row)}: {problem}")
    matrix = Listed((len(names), len(names)), target, source, edges.value).summed(edges.path)
    return names, matrix if directed else _both_ways(matrix, names, edges.path)


def _both_ways(matrix: Sparse, names: Sequence[str], path: Path) -> Sparse:
    """An edge that is listed in both directions is still one edge."""
    mirror = csr_array(matrix.T)
    twice = csr_array(mirror.multiply(matrix.astype(bool)))
    clash = csr_array(twice - twice.T).tocoo()
    if clash.nnz:
        a, b = (names[end[0]][:40] for end in clash.coords)
        raise InputError(
            f"{path} gives the edge between {a!r} and {b!r} a different weight in each direction. "
            "Use --directed, or list it once."
        )
    return csr_array(matrix + (mirror - twice))
