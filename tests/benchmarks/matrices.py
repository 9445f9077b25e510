"""Rounds and errors on real matrices with the default settings, and round trips at a distance.

Name some matrices as arguments to run only those.
"""

import sys
import tempfile
from pathlib import Path

import pytest
import trio

from peer import logs
from peer.errors import MethodError
from tests.benchmarks.network import row, table
from tests.conftest import DATA
from tests.support.networks import plan_for, solve_in_memory
from tests.support.reference import direct, error, load_matrix
from tests.support.simulation import results, simulate

PEERS, REPEATS = (3, 4, 8), 3
SINGULAR = {"plsk1919"}
DISTANT = ("494_bus", "sherman5")
ONE_WAY = 0.025
LARGEST_ERROR = 1e-6


def square_matrices(names):
    for path in sorted((DATA / "matrices").iterdir()):
        name = path.name.split(".")[0]
        if "rhs" not in name and (not names or name in names):
            matrix = load_matrix(path)
            if matrix.shape[0] == matrix.shape[1]:
                yield name, matrix


def checked(name, x, matrix):
    if not (found := error(x, direct(matrix))) <= LARGEST_ERROR:
        sys.exit(f"{name}: the answer is off by {found:.0e}")
    return found


def rounds(names):
    table("matrix", "rows", "method", *(f"rounds, {n} peers" for n in PEERS), "largest error")
    for name, matrix in square_matrices(names):
        if name in SINGULAR:
            for peers in PEERS:
                with pytest.raises(MethodError, match="singular"):
                    solve_in_memory(matrix, peers=peers, method="auto")
            row(name, f"{matrix.shape[0]:,}", "", *["called singular"] * len(PEERS), "")
            continue
        cells, methods, errors = [], set(), []
        for peers in PEERS:
            runs = [solve_in_memory(matrix, peers=peers, method="auto") for _ in range(REPEATS)]
            errors += [checked(name, x, matrix) for x, _ in runs]
            methods |= {f"`{facts['method']}`" for _, facts in runs}
            counts = sorted(facts["rounds"] for _, facts in runs)
            cells.append(" to ".join(f"{n:,}" for n in sorted({counts[0], counts[-1]})))
        row(name, f"{matrix.shape[0]:,}", ", ".join(sorted(methods)), *cells, f"{max(errors):.0e}")


def round_trips(name, matrix, peers=4):
    """Of a whole submit, on a virtual clock where computing takes no time. Also its rounds."""

    async def scenario(network):
        await network.submit(rounds=1)  # the daemons join
        network.delay = lambda *_: ONE_WAY
        began = trio.current_time()
        report = await network.submit(start=None)
        checked(name, results(network), matrix)
        return (trio.current_time() - began) / (2 * ONE_WAY), report["rounds"]

    # The plan's zero start only lets the policy admit that first job.
    plan = plan_for(matrix, peers=peers, method="auto", start="zero")
    with tempfile.TemporaryDirectory() as folder, pytest.MonkeyPatch.context() as patch:
        return simulate(plan, Path(folder, "net"), patch, scenario, strict=False)


def at_a_distance(names):
    table("matrix, 4 peers", "rounds", "round trips in the whole submit", "for each round")
    for name, matrix in square_matrices(names):
        if name in DISTANT:
            trips, count = round_trips(name, matrix)
            row(name, f"{count:,}", f"{trips:,.0f}", f"{trips / count:.2f}")


if __name__ == "__main__":
    logs.configure("error")
    at_a_distance(sys.argv[1:])
    rounds(sys.argv[1:])
