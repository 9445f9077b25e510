"""p2p-Gnutella08 as 6,301 peers over real TCP, in four processes."""

import json
import tempfile
import time
from pathlib import Path

import networkx as nx
import numpy as np
import psutil
import scipy.sparse

from tests.conftest import DATA
from tests.support.commands import Deployment, wait_until
from tests.support.reference import error, save_matrix, textbook_jacobi

ROUNDS, PROCESSES = 8, 4


def main(folder):
    graph = nx.read_edgelist(DATA / "topologies/p2p-Gnutella08.txt", nodetype=int)
    matrix = nx.laplacian_matrix(graph) + scipy.sparse.eye_array(len(graph))
    network = Deployment(folder / "net")
    network.split(save_matrix(folder / "a.mtx", matrix), "--peers", "all", "--rounds", ROUNDS)
    try:
        bootstrap = psutil.Process(network.start_bootstrap().pid)
        for group in np.array_split(network.peers, PROCESSES):
            network.start_peer(f"{group[0]}-{group[-1]}")
        wait_until(lambda: network.log("bootstrap").count("joined") == PROCESSES, 600)
        words = ("--dir", network.home.path, "--timeout", 600, "--report", folder / "r.json")
        job = network.spawn("submit", "bootstrap", "submit", *words)
        # Asking the bootstrap how the job stands would add to the work that is being measured.
        wait_until(network.home.record_file.exists)
        began, used = time.monotonic(), []
        while job.poll() is None:
            used.append((time.monotonic() - began, sum(bootstrap.cpu_times()[:2])))
            time.sleep(0.05)
        assert job.returncode == 0, network.log("submit")
        # The kernel's record of each daemon's peak.
        status = [Path(f"/proc/{p.pid}/status") for p in network.processes.values() if p is not job]
        peak = sum(int(file.read_text().split("VmHWM:")[1].split()[0]) for file in status)
    finally:
        network.kill_all()
    expected = textbook_jacobi(matrix, np.ones((len(graph), 1)), ROUNDS)
    assert error(network.solution(), expected) < 1e-12
    report = json.loads((folder / "r.json").read_text())
    setup, last = report["history"][0][1], report["history"][-1][1]
    before, during = np.diff(np.interp([0, setup, last], *np.transpose(used))) / [1, ROUNDS - 1]
    round_ = (last - setup) / (ROUNDS - 1)
    print(f"| {report['peers']:,} peers | time | the bootstrap's CPU time |\n|---|---|---|")
    print(
        f"| set-up and the first round | {setup:.1f} s | {before:.1f} s, or {before / setup:.0%} |"
    )
    print(f"| a round | {round_:.2f} s | {during * 1e3:.0f} ms, or {during / round_:.1%} |")
    print(f"\nThe daemons' peaks add up to {peak / 2**20:.2f} GiB.")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        main(Path(name))
