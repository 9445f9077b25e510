"""Beliefs on real data and real processes."""

import json

import networkx as nx
import numpy as np
import pytest

from tests.support.beliefs import direct_beliefs, gap
from tests.support.commands import run
from tests.support.filtering import parse_csv, save_rows
from tests.support.folders import allow


def found_in(text):
    return dict(parse_csv(text, "id", "value"))


def test_karate_with_a_peer_for_each_member(data, tmp_path, sealed_hosting):
    priors, report = {1: 0.1, 34: -0.1}, tmp_path / "report.html"
    words = (data / "trust/karate.mtx", "--priors", save_rows(tmp_path / "p", priors.items()))
    done = run(
        "peer", "run", "beliefs", *words, "--peers", "all", "--report", report, *sealed_hosting
    )
    graph = nx.relabel_nodes(nx.karate_club_graph(), lambda node: node + 1)
    assert gap(found_in(done.stdout), direct_beliefs(graph, priors, 1 / 128)) < 1e-8
    assert "34 peers" in done.stderr and "coupling 0.0078125" in done.stderr
    assert "No residual was opened" in report.read_text()
    refused = run("peer", "run", "beliefs", *words, "--coupling", 0.1, "--peers", 3, expect=3)
    assert "--coupling 0.1 is too large" in refused.stderr and not refused.stdout


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "h"),
    [
        (("--processes", 3), 1 / 512),
        (("--coupling", 0.015, "--method", "jacobi"), 0.015),
        pytest.param(("--coupling", 0.015), 0.015, marks=pytest.mark.long),
    ],
)
def test_gnutella(data, tmp_path, options, h):
    path, rng = data / "topologies/p2p-Gnutella08.txt", np.random.default_rng(0)
    graph = nx.read_edgelist(path, nodetype=int)
    priors = dict(zip(rng.permutation(graph)[:300].tolist(), rng.normal(size=300), strict=True))
    words = ("--priors", save_rows(tmp_path / "p", priors.items()), *options)
    done = run("peer", "run", "beliefs", path, *words)
    assert gap(found_in(done.stdout), direct_beliefs(graph, priors, h)) < 1e-8


@pytest.mark.slow
def test_a_split_and_its_audit(deployment, tmp_path):
    graph = nx.star_graph(2)
    edges, priors = save_rows(tmp_path / "g", graph.edges), save_rows(tmp_path / "p", [(1, 0.2)])
    run("peer", "split", "beliefs", edges, "--priors", priors, "--dir", deployment.folder)
    deployment.peers = [1, 2, 3]
    deployment.start()
    allow(deployment.folder, strict=False)
    deployment.submit("--coupling", 0.3)
    found = dict(zip("012", deployment.solution()[:, 0], strict=True))
    assert gap(found, direct_beliefs(graph, {1: 0.2}, 0.3)) < 1e-8
    for words in [("beliefs", edges), ("--dir", deployment.folder)]:
        audit = json.loads(run("peer", "audit", *words, "--json").stdout)
        # A leaf's sum is the hub's belief, and the hub with one leaf has the other's.
        assert [peer["coalition"] for peer in audit["peers"]] == [1, 2, 2]
        assert "largest degree" in audit["discloses"]["global_sums"]


@pytest.mark.slow
def test_operators_who_each_have_only_their_own_edges(deployment, tmp_path):
    """The topology is a path, to which the links of a committee are added."""
    graph = nx.Graph([("a1", "a2"), ("a1", "b1"), ("b1", "b2"), ("a2", "b2"), ("b1", "a2")])
    graph.add_edge("b2", "c1")
    owners = save_rows(tmp_path / "owners", [(node, "abc".index(node[0]) + 1) for node in graph])
    shape = ("--topology", save_rows(tmp_path / "links", [(1, 2), (2, 3)]), "--owners", owners)
    deployment.folder.mkdir()
    made = run("bootstrap", "init", "beliefs", *shape, "--dir", deployment.home.path)
    assert "linked peers 1, 2, 3 to every peer" in made.stderr and "threshold of 2" in made.stderr
    deployment.start_bootstrap()
    invitations = deployment.home.invite([1, 2, 3], None)

    def init(peer, edges, *options, expect=0):
        words = ("--invitation", invitations[peer].reveal(), "--bootstrap", deployment.address)
        data = save_rows(tmp_path / "edges", [("from", "to"), *edges])
        return run("peer", "init", data, *words, *options, cwd=deployment.folder, expect=expect)

    priors = ("--priors", save_rows(tmp_path / "p", [("a1", 0.25)]))
    theirs = list(graph.edges(["b1", "b2"]))
    assert "line 1: 'a1' is not one of" in init(2, theirs, *priors, expect=2).stderr
    init(1, graph.edges(["a1", "a2"]), *priors)
    init(2, [edge for edge in theirs if "a1" not in edge])
    init(3, graph.edges(["c1"]))
    deployment.peers = [1, 2, 3]
    for peer in deployment.peers:
        deployment.start_peer(peer)
    deployment.wait_online()
    deployment.pin()
    assert "peers 1, 2 list different edges" in deployment.submit(expect=2).stderr
    assert not list(deployment.folder.rglob("result.csv"))

    init(2, theirs)
    assert "coupling 0.0625" in deployment.submit("--report", tmp_path / "r.html").stderr
    assert "it counts only the committee" in (tmp_path / "r.html").read_text()
    first, second, third = (found_in(deployment.result_file(p).read_text()) for p in (1, 2, 3))
    assert (list(first), list(second)) == (["a1", "a2"], ["b1", "b2"])
    assert gap(first | second | third, direct_beliefs(graph, {"a1": 0.25}, 1 / 16)) < 1e-8
