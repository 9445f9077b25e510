"""Linear belief propagation worked out in one place, by NetworkX and SciPy."""

import networkx as nx
import numpy as np
import scipy.sparse
import scipy.sparse.linalg


def direct_beliefs(graph, priors, h):
    """By id, as text."""
    graph = nx.Graph(graph)
    graph.remove_edges_from(list(nx.selfloop_edges(graph)))
    adjacency = nx.to_scipy_sparse_array(graph, weight=None, dtype=float)
    a, c = 4 * h * h / (1 - 4 * h * h), 2 * h / (1 - 4 * h * h)
    matrix = scipy.sparse.diags_array(1 + a * adjacency.sum(axis=1)) - c * adjacency
    phi = np.array([priors.get(node, 0.0) for node in graph])
    x = scipy.sparse.linalg.spsolve(matrix.tocsc(), phi, permc_spec="MMD_AT_PLUS_A")
    return dict(zip(map(str, graph), x, strict=True))


def gap(found, expected):
    """The largest error, relative to the largest belief."""
    assert found.keys() == expected.keys()
    return max(abs(found[id_] - x) for id_, x in expected.items()) / max(
        map(abs, expected.values())
    )
