"""Sums over a graph."""

import networkx as nx
import numpy as np
import pytest
import scipy.sparse

from peer.jobs.sum.part import Graph
from peer.local.plan import Plan
from peer.net.settings import Settings
from tests.support.commands import run
from tests.support.networks import run_plan
from tests.support.reference import error, parse_result


@pytest.mark.parametrize(("largest", "faint"), [(1e12, 0), (1e32, 2)])
def test_a_sum_says_when_small_terms_lose_their_digits(largest, faint):
    weights = scipy.sparse.csr_array(([1.0, 1, 1], ([0, 0, 1], [1, 2, 3])), shape=(4, 4))
    problem = Graph("G", weights, np.array([[0], [2.2], [3.3], [largest]]), list("abcd"))
    x, facts = run_plan(Plan.make(problem, Settings(job="sum"), "all", None))
    assert facts["faint_term_peers"] == faint
    assert (x[0, 0] == pytest.approx(5.5, rel=1e-14)) == (not faint)


@pytest.mark.parametrize("options", [(), ("--directed", "--mean", "--scheme", "mask")])
@pytest.mark.slow
def test_sum_matches_a_sparse_product(data, tmp_path, options):
    path = data / "topologies/p2p-Gnutella08.txt"
    graph = nx.read_edgelist(path, nodetype=int, create_using=nx.DiGraph if options else nx.Graph)
    graph.add_nodes_from([7000, 7001])
    nodes = list(graph)
    values = np.random.default_rng(0).normal(size=(len(nodes), 3)) * [1e-12, 1, 1e12]
    np.savetxt(tmp_path / "v.txt", np.column_stack([nodes, values]), "%d %.17g %.17g %.17g")
    done = run("peer", "run", "sum", path, "--values", tmp_path / "v.txt", *options)

    ids, found = parse_result(done.stdout)
    into = nx.to_scipy_sparse_array(graph, nodes).T
    lone = into.sum(axis=1) == 0
    expected = (into @ values)[~lone] / (into.sum(axis=1)[~lone, None] if options else 1)
    assert ids.tolist() == nodes and error(found[~lone], expected) < 1e-14
    assert lone.any() and (np.isnan(found[lone]) if options else found[lone] == 0).all()
