"""Beliefs under seal, which is the default."""

import networkx as nx
import pytest

from peer.errors import InputError, MethodError
from peer.jobs.beliefs.part import Beliefs
from tests.jobs.beliefs.test_beliefs import KARATE, PRIORS, beliefs, critical, plan_of
from tests.support.beliefs import direct_beliefs, gap


@pytest.mark.parametrize(
    ("peers", "coupling", "size"), [(5, None, 1), (3, 0.0, 1e-100), (4, -0.02, 1e100)]
)
def test_beliefs_match_scipy(tmp_path, peers, coupling, size):
    priors = {node: size * value for node, value in PRIORS.items()}
    found, facts = beliefs(plan_of(tmp_path, KARATE, priors, str(peers), coupling=coupling))
    assert facts["coupling"] == (1 / 128 if coupling is None else coupling)
    assert gap(found, direct_beliefs(KARATE, priors, facts["coupling"])) < 3e-12
    assert (facts["method"], facts["iteration"]) == ("sealed", "jacobi")


@pytest.mark.parametrize(
    ("graph", "expected"),
    [(nx.cycle_graph(9), 1 / 8), (nx.star_graph(3), 1 / 16), (nx.complete_graph(9), 1 / 32)],
)
def test_the_default_coupling_always_takes_the_same_rounds(tmp_path, graph, expected):
    found, facts = beliefs(plan_of(tmp_path, graph, {0: 0}, "3", tol=1e-3))
    assert (facts["coupling"], facts["rounds"]) == (expected, 17) and not any(found.values())


def test_a_coupling_is_refused_from_where_the_matrix_stops_being_definite(tmp_path):
    """Even where no evidence reaches the part of the graph that sets the limit."""
    dense = nx.complete_bipartite_graph(3, 9)
    graph, limit = nx.disjoint_union(nx.path_graph(2), dense), critical(dense)
    found, facts = beliefs(plan_of(tmp_path, graph, {2: 1}, "3", coupling=0.999 * limit))
    assert gap(found, direct_beliefs(graph, {2: 1}, 0.999 * limit)) < 1e-10
    assert facts["iteration"] == "cg"
    with pytest.raises(MethodError, match=r"--coupling .* is too large for this graph"):
        beliefs(plan_of(tmp_path, graph, {0: 1}, "3", coupling=1.001 * limit))


@pytest.mark.parametrize(
    ("method", "named"), [("sealed", "peers 2, 4 list"), ("jacobi", "it and peer [24] list")]
)
def test_an_edge_that_one_end_lacks_names_both_peers(tmp_path, method, named):
    plan = plan_of(tmp_path, nx.complete_graph(5), {0: 1}, "all", method=method)
    part = plan.parts[2]
    kept = part.entries.where(part.entries.owner != 4)
    plan.parts[2] = Beliefs(2, part.unknowns, kept, part.values, part.names)
    with pytest.raises(InputError, match=f"^{named} different edges"):
        beliefs(plan)
