"""The whole of `peer run` under seal: against the neighbour sums, and at ten times the edges."""

import json
import os
import re
import statistics
import subprocess
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy.io

from tests.benchmarks.network import row, table
from tests.conftest import DATA
from tests.support.commands import command
from tests.support.filtering import distance, pagerank, parse_csv, rows_of, save_rows

REPEATS = int(os.environ.get("REPEATS", 3))
EDGES = int(os.environ.get("EDGES", 10_000))
GRAPHS = {"Bitcoin Alpha": "soc-sign-bitcoinalpha.csv.gz", "Advogato": "out.advogato.gz"}


class Run(NamedTuple):
    seconds: float
    peak: float  # of all its processes together, in MiB
    report: dict
    values: dict


def in_use():
    """On the whole machine, in MiB, so nothing else should be running."""
    return int(re.search(r"AnonPages:\s+(\d+)", Path("/proc/meminfo").read_text())[1]) / 2**10


def measured(folder, *words):
    out, report = folder / "out.csv", folder / "report.json"
    line = command("peer", "run", *words, "--out", out, "--report", report)
    began, used = time.perf_counter(), [in_use()]
    with subprocess.Popen(line, stderr=subprocess.DEVNULL) as child:
        while child.poll() is None:
            used.append(in_use())
            time.sleep(0.05)
    seconds = time.perf_counter() - began
    assert child.returncode == 0, line
    values = dict(parse_csv(out.read_text(), "id", "value"))
    return Run(seconds, max(used) - used[0], json.loads(report.read_text()), values)


def ranked(folder, path, *options):
    run = measured(folder, "trust", path, *options)
    assert distance(run.values, pagerank(rows_of(path))) < max(1e-8, 1e-12 * len(run.values))
    return run


def cost(runs):
    seconds = statistics.median(run.seconds for run in runs)
    return seconds, f"{seconds:.1f} s, {runs[0].report['bytes'] / 1e9:.1f} GB"


def against_jacobi(folder):
    table("graph", "`jacobi`", "`sealed`", "ratio of times")
    for name, file in GRAPHS.items():
        path, methods = DATA / "trust" / file, ("jacobi", "sealed")
        pairs = [[ranked(folder, path, "--method", m) for m in methods] for _ in range(REPEATS)]
        (plain, first), (sealed, second) = map(cost, zip(*pairs, strict=True))
        row(name, first, second, f"{sealed / plain:.1f}")


def random_graph(folder, edges):
    """An account gives eight ratings, on average."""
    rng = np.random.default_rng(0)
    rows = np.c_[rng.integers(0, edges // 8, (edges, 2)), rng.integers(1, 6, edges)]
    return save_rows(folder / f"{edges}.csv", rows.tolist())


def at_ten_times(folder):
    table("edges", "time", "peak memory", "over that with 80 edges")
    empty, small, large = (ranked(folder, random_graph(folder, e)) for e in (80, EDGES, 10 * EDGES))
    figures = np.array([(run.seconds, run.peak, run.peak - empty.peak) for run in (small, large)])
    for edges, (seconds, peak, more) in zip((EDGES, 10 * EDGES), figures, strict=True):
        row(f"{edges:,}", f"{seconds:.1f} s", f"{peak:.0f} MiB", f"{more:.0f} MiB")
    row("ratio", *(f"{ratio:.1f}" for ratio in figures[1] / figures[0]))


def systems(folder):
    table("matrix", "rows", "iteration", "rounds", "`auto`", "`sealed`", "error")
    for name in ("cage5", "bcsstk01", "gr_30_30"):
        path = DATA / f"matrices/{name}.mtx"
        plain, sealed = (measured(folder, "solve", path, "--method", m) for m in ("auto", "sealed"))
        matrix = scipy.io.mmread(path).toarray()
        x = np.linalg.solve(matrix, np.ones(len(matrix)))
        error = abs([*sealed.values.values()] - x).max() / abs(x).max()
        assert error < 1e-10
        how = f"`{sealed.report['iteration']}`", sealed.report["rounds"]
        row(name, len(x), *how, f"{plain.seconds:.1f} s", f"{sealed.seconds:.1f} s", f"{error:.0e}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as where:
        for part in (against_jacobi, at_ten_times, systems):
            part(Path(where))
