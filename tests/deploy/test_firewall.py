"""Hosts in network namespaces of the test's own making, each behind a firewall."""

import json

import numpy as np
import pytest

from tests.support.commands import command
from tests.support.hosts import address, inside, ip, namespaces
from tests.support.reference import direct, error, ring_system, save_matrix

PEERS, BOOTSTRAP = range(1, 7), 100


@pytest.fixture
def hosts():
    with namespaces([*PEERS, BOOTSTRAP]) as prefix:
        yield prefix


@pytest.mark.slow
def test_shamir_by_relay_where_only_the_graphs_edges_are_open(hosts, deployment, tmp_path):
    matrix = ring_system(6, reach=1, weight=0.5)
    deployment.split(save_matrix(tmp_path / "a.mtx", matrix))
    for peer in PEERS:
        neighbours = np.flatnonzero(matrix.toarray()[peer - 1]) + 1
        # Peer 1 is as if behind a router: it takes no calls at all.
        callers = f"ip saddr {{ {', '.join(map(address, neighbours))} }} accept;" * (peer != 1)
        rules = f"policy drop; ct state established accept; {callers}"
        table = f"table ip wall {{ chain input {{ type filter hook input priority 0; {rules} }}; }}"
        ip(f"netns exec {hosts}{peer} nft -f -", input=table + "\n")

    def start(label, host, *arguments):
        return deployment.launch(label, inside(f"{hosts}{host}", command(*arguments)))

    where, home = f"{address(BOOTSTRAP)}:7400", deployment.home.path
    start("bootstrap", BOOTSTRAP, "bootstrap", "start", "--dir", home, "--listen", where)
    for peer in PEERS:
        start(peer, peer, "peer", "start", "--id", peer, "--bootstrap", where)
    report = tmp_path / "report.json"
    job = start("submit", BOOTSTRAP, "bootstrap", "submit", "--dir", home, "--report", report)
    assert job.wait(200) == 0, deployment.log("submit")
    found = json.loads(report.read_text())
    assert (found["scheme"], found["relayed_links"]) == ("shamir", 6)
    assert error(deployment.solution(), direct(matrix)) < 1e-10
