"""Asynchronous against synchronous Jacobi, on 16 processes that wait as well as compute."""

import json
import statistics
import tempfile
from pathlib import Path

from tests.support.commands import Deployment
from tests.support.reference import direct, error, ring_system, save_matrix

MATRIX = ring_system(16, reach=2, weight=0.5)
REPEATS = 3
# For each peer that is slowed: its mean delay in seconds, and the kind.
CASES = {
    "no delay": {},
    "one peer 50 ms a step": {7: (0.05, "steady")},
    "one peer 500 ms a step": {7: (0.5, "steady")},
    "every peer 500 ms, one step in ten": dict.fromkeys(range(1, 17), (0.05, "random")),
}


def measure(folder, delays):
    network = Deployment(folder / "net")
    network.split(
        save_matrix(folder / "a.mtx", MATRIX), "--peers", "all", "--method", "jacobi", "--no-strict"
    )
    reports = {"sync": [], "async": []}
    try:
        network.start_bootstrap()
        for peer in network.peers:
            network.start_straggler(peer, *delays.get(peer, (0, "steady")))
        network.wait_online()
        for mode in [*reports] * REPEATS:
            network.submit("--mode", mode, "--report", folder / "report.json")
            assert error(network.solution(), direct(MATRIX)) < 1e-10
            reports[mode].append(json.loads((folder / "report.json").read_text()))
    finally:
        network.kill_all()
    return reports


def main():
    print("| delay | sync | async | async / sync | async steps: fewest, median |")
    print("|---|---|---|---|---|")
    for name, delays in CASES.items():
        with tempfile.TemporaryDirectory() as folder:
            reports = measure(Path(folder), delays)
        sync, free = (
            statistics.median(r["solve_seconds"] for r in runs) for runs in reports.values()
        )
        steps = reports["async"][-1]["steps"].values()
        spread = f"{min(steps)}, {statistics.median(steps):.0f}"
        print(
            f"| {name} | {sync:.1f} s | {free:.1f} s | {free / sync:.2f} | {spread} |", flush=True
        )


if __name__ == "__main__":
    main()
