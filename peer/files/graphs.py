"""Reading a graph: an edge list of `from to [weight]`, or a Matrix Market file."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from scipy.sparse import csr_array

from peer.arrays import Floats, Sparse
from peer.errors import InputError
from peer.files.matrices import has_banner, read_matrix
from peer.files.tables import Sheet, parse_numbers
from peer.files.text import looks_numeric

_HEADER_WORDS = {"source", "src", "from", "fromnodeid", "node1", "sender"}


def read_graph(
    path: Path, nodes: Sequence[str] | None, *, directed: bool
) -> tuple[list[str], Sparse]:
    """Return the nodes, and a matrix whose row i has the weights of the edges into node i.

    `nodes` fixes which there are and their order. Otherwise they come as the file names them.
    """
    index = {name: place for place, name in enumerate(nodes or ())}
    ends, weights, where = _read_market(path) if has_banner(path) else _read_list(path, nodes)
    if nodes is None:
        names = list(dict.fromkeys(name for pair in ends for name in pair))
        if all(name.isdecimal() for name in names):
            names.sort(key=lambda name: (len(name), name))
        index = {name: place for place, name in enumerate(names)}
    for pair, place in zip(ends, where, strict=True):
        for name in pair:
            if name not in index:
                raise InputError(f"{place}: node {name[:40]!r} has no value. Add it to --values.")

    source, target = np.array([[index[a], index[b]] for a, b in ends], np.int64).reshape(-1, 2).T
    matrix = csr_array((weights, (target, source)), shape=(len(index), len(index)))
    if not directed:
        matrix = _both_ways(matrix, list(index), path)
    matrix.eliminate_zeros()
    if not np.isfinite(matrix.data).all():
        raise InputError(f"{path}: repeated edges overflow when added. Rescale the weights.")
    return list(index), matrix


def _both_ways(matrix: Sparse, names: list[str], path: Path) -> Sparse:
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


def _read_market(path: Path) -> tuple[list[tuple[str, str]], Floats, list[str]]:
    entries = read_matrix(path).tocoo()
    ends = [(str(a + 1), str(b + 1)) for a, b in zip(*entries.coords, strict=True)]
    return ends, entries.data, [str(path)] * len(ends)


def _read_list(
    path: Path, nodes: Sequence[str] | None
) -> tuple[list[tuple[str, str]], Floats, list[str]]:
    sheet = Sheet.read(path)
    sheet.check_width()
    line, first = sheet.rows[0]
    if len(first) < 2:
        raise line.error("expected 'from to' or 'from to weight'.")
    if any(map(looks_numeric, first)):
        header = False
    elif nodes is not None:
        header = first[0] not in nodes and first[1] not in nodes
    else:
        numbered = len(first) > 2 or looks_numeric(sheet.rows[-1][1][0])
        header = numbered or first[0].lower() in _HEADER_WORDS
    rows = sheet.rows[header:]
    if not rows:
        raise InputError(f"{path} has only one line, which was taken for a header. Add the edges.")
    weights = np.ones(len(rows))
    if len(first) > 2:
        weights = parse_numbers([(line, f[2:3]) for line, f in rows], sheet.delimiter)[:, 0]
    where = [f"{path}, line {line.number}" for line, _ in rows]
    return [(fields[0], fields[1]) for _, fields in rows], weights, where
