"""Hosts in network namespaces of the test's own making, each behind a firewall."""

import json
import os
import secrets
import shutil
import subprocess

import numpy as np
import pytest

from tests.support.commands import command
from tests.support.reference import direct, error, ring_system, save_matrix

PEERS, BOOTSTRAP = range(1, 7), 100


def address(host):
    return f"10.77.0.{host}"


def ip(line, **options):
    subprocess.run(["ip", *line.split()], check=True, capture_output=True, text=True, **options)


@pytest.fixture
def hosts():
    """A namespace for each host, and one for the bridge between them. Yields their prefix."""
    name, made = f"peersum{secrets.token_hex(3)}-", []
    try:
        try:
            assert shutil.which("ip") and shutil.which("nft")
            ip(f"netns add {name}hub")
        except (AssertionError, subprocess.CalledProcessError):
            reason = "network namespaces need root, iproute2 and nftables"
            (pytest.fail if os.environ.get("PEERSUM_REQUIRE_NAMESPACES") else pytest.skip)(reason)
        made.append("hub")
        ip(f"-n {name}hub link add br0 up type bridge")
        for host in (*PEERS, BOOTSTRAP):
            ip(f"netns add {name}{host}")
            made.append(host)
            ip(f"-n {name}hub link add v{host} type veth peer name eth0 netns {name}{host}")
            ip(f"-n {name}hub link set v{host} master br0 up")
            ip(f"-n {name}{host} addr add {address(host)}/24 dev eth0")
            ip(f"-n {name}{host} link set eth0 up")
            ip(f"-n {name}{host} link set lo up")
        yield name
    finally:
        for host in made:
            ip(f"netns del {name}{host}")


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
        inside = ["ip", "netns", "exec", f"{hosts}{host}", *command(*arguments)]
        return deployment.launch(label, inside)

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
