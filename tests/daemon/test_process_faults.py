"""Real processes that are killed, stopped, kept busy and used again and again."""

import json
import signal
import time

import numpy as np
import psutil
import pytest
import trio

from peer.net import organiser
from peer.net.settings import Settings
from tests.support.commands import run, wait_until
from tests.support.reference import direct, error, ring_system, save_matrix

# Thousands of rounds, so that a job is still running when its fault comes.
SLOW = ring_system(10, reach=2, weight=0.98)


@pytest.mark.slow
def test_a_solve_survives_kills_and_a_pause(deployment, tmp_path):
    deployment.split(save_matrix(tmp_path / "a.mtx", SLOW), "--peers", 5, "--method", "jacobi")
    deployment.start()
    for victims in ([2], [1, 3, 4], ["bootstrap"], []):
        job = deployment.submit_in_background("--report", tmp_path / "report.json")
        for label in victims:
            deployment.processes[label].kill()
        for label in victims:
            deployment.processes[label].wait()
            deployment.start_bootstrap() if label == "bootstrap" else deployment.start_peer(label)
        if not victims:
            deployment.processes[5].send_signal(signal.SIGSTOP)
            time.sleep(10)
            shown = run("bootstrap", "status", "--dir", deployment.home.path).stdout
            deployment.processes[5].send_signal(signal.SIGCONT)
            assert "round" in shown and "residual" in shown and "waiting for peer 5\n" in shown
        assert job.wait(200) == 0, deployment.log("submit")
        assert (json.loads((tmp_path / "report.json").read_text())["epochs"] > 1) == bool(victims)
        assert error(deployment.solution(), direct(SLOW)) < 1e-8
        for peer in deployment.peers:
            deployment.result_file(peer).unlink()
    assert "recovered from" in deployment.log("submit")


@pytest.mark.slow
def test_heartbeats_go_on_while_a_job_holds_up_the_event_loop(tmp_path):
    (tmp_path / "job.py").write_text(
        "import time\n"
        "async def busy(node, data):\n"
        "    end = time.monotonic() + 8 * (node.id == 1)\n"
        "    while time.monotonic() < end:\n"
        "        pass\n"
        "    return await node.neighbour_sum(data[0, 0])\n"
    )
    np.savetxt(tmp_path / "t.txt", [1, 2, 4])
    options = ("--timeout", 3, "--report", "r.json")
    done = run("peer", "run", "custom", "job.py:busy", "t.txt", *options, cwd=tmp_path)
    assert [float(row.split(",")[1]) for row in done.stdout.split()[1:]] == pytest.approx([6, 5, 3])
    assert json.loads((tmp_path / "r.json").read_text())["epochs"] == 1


@pytest.mark.slow
def test_a_sum_finishes_without_a_dead_peer(deployment, tmp_path):
    (tmp_path / "g.txt").write_text("".join(f"{a} {b}\n" for a in range(1, 6) for b in range(1, a)))
    (tmp_path / "v.txt").write_text("".join(f"{node} {10**node}\n" for node in range(1, 6)))
    split = ("split", "sum", "g.txt", "--values", "v.txt", "--allow-missing", "--dir", "net")
    run("peer", *split, cwd=tmp_path)
    deployment.peers = [1, 2, 3, 4, 5]
    deployment.start()
    deployment.processes[deployment.peers.pop(1)].kill()
    assert "left out peer 2" in deployment.submit("--timeout", 4).stderr
    assert deployment.solution()[:, 0] == pytest.approx([111_000, 110_010, 101_010, 11_010])


@pytest.mark.long
def test_200_jobs_leave_memory_and_descriptors_flat(deployment, tmp_path):
    matrix = ring_system(3, reach=1, weight=0.01)
    deployment.split(save_matrix(tmp_path / "a.mtx", matrix), "--rounds", 2)
    deployment.start()
    daemons = [psutil.Process(process.pid) for process in deployment.processes.values()]

    def use(jobs):
        home, settings = deployment.home, Settings(rounds=2)
        for _ in range(jobs):
            trio.run(organiser.submit, home.address, home.organiser(), settings, lambda _: None, 30)
        return np.array([daemon.memory_info().rss for daemon in daemons])

    descriptors = [daemon.num_fds() for daemon in daemons]
    before, after = use(40), use(200)
    # One link's buffers, kept from each job, would be more than this.
    assert (after - before).max() < 3 * 2**20, after - before
    wait_until(lambda: all(d.num_fds() <= n for d, n in zip(daemons, descriptors, strict=True)))
