"""`peer audit`, as a user runs it."""

import json

import networkx as nx
import pytest

from tests.support.commands import run
from tests.support.filtering import save_rows
from tests.support.reference import (
    dominant,
    save_matrix,
)


@pytest.mark.parametrize("job", ["sum", "solve"])
def test_the_audit_of_a_real_topology(data, job):
    path = data / "topologies/as20000102.txt"
    report = json.loads(run("peer", "audit", job, path, "--peers", "all", "--json").stdout)
    graph = nx.read_edgelist(path, nodetype=int)
    graph.remove_edges_from(list(nx.selfloop_edges(graph)))
    assert report["single_term_peers"] == sum(degree == 1 for _, degree in graph.degree)
    # Three helpers will do, unless a neighbour and its other senders are fewer.
    expected = [min(3, *(graph.degree[other] for other in graph[node])) for node in sorted(graph)]
    assert [peer["coalition"] for peer in report["peers"]] == expected


@pytest.mark.slow
def test_the_audit_of_folders(deployment, tmp_path):
    deployment.split(save_matrix(tmp_path / "a.mtx", dominant(6, density=1)), "--threshold", 4)
    for folder, count in [(deployment.folder, 6), (deployment.folder / "peer-2", 1)]:
        report = json.loads(run("peer", "audit", "--dir", folder, "--json").stdout)
        assert [peer["coalition"] for peer in report["peers"]] == [4] * count
        assert report["discloses"].keys() == {"graph", "weights", "global_sums"}


@pytest.mark.slow
def test_the_audit_knows_both_jobs(tmp_path):
    def audit(job, rows, *words):
        path = save_rows(tmp_path / "rows.csv", rows)
        return json.loads(
            run("peer", "audit", job, path, "--peers", "all", "--json", *words).stdout
        )

    # Only a rates b, and both of them rate c.
    found = audit("trust", [("a", "b", 1), ("a", "c", -1), ("b", "c", 1)])
    assert [(p["sums"], p["single_term_sums"]) for p in found["peers"]] == [(0, 0), (1, 1), (1, 0)]
    assert found["sealed_threshold"] == 2 and "the result of peer 2" in found["peers"][0]["how"]
    assert not {"sums", "residuals"} & {opening["name"] for opening in found["opened"]}
    found = audit("recommend", [(user, "x", 1) for user in range(6)])
    assert found["smallest_coalition"] == 3 == found["sealed_threshold"]
    for model in ("bell-koren", "weights"):
        found = audit("recommend", [(user, "x", 1) for user in range(6)], "--model", model)
        assert {peer["coalition"] for peer in found["peers"]} == {1}
        assert "one rater" in found["discloses"]["weights"]
