"""Jacobi on a ring of processes, in peersum and in MPyC. All answers are checked."""

import bisect
import contextlib
import json
import os
import subprocess
import sys
import tempfile
import threading
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psutil

from tests.support.commands import command
from tests.support.reference import error, ring_system, save_matrix, textbook_jacobi

ROOT = Path(__file__).parents[2]
# Below the ports that the system hands out, so that no outgoing call can hold one.
_MPYC_PORTS = 21000


class Measured(NamedTuple):
    seconds: float  # for a round, once the first tenth are past
    memory: int  # the peak over all processes, with shared pages counted once
    whole: float  # the seconds of all the rounds at the slowest party, from the end of set-up
    sent: int  # bytes between peers, with their framing and the notes of set-up


def problem(peers, values):
    rhs = np.random.default_rng(0).uniform(1, 2, (peers, values))
    return ring_system(peers, reach=3, weight=0.5), rhs


def run_watched(words, every):
    """Return a command's peak memory, if it is to be looked at `every` so many seconds."""
    peak, done = 0, threading.Event()

    def watch():
        nonlocal peak
        while not done.wait(every):
            with contextlib.suppress(psutil.Error):
                family = [top, *top.children(recursive=True)]
                peak = max(peak, sum(p.memory_full_info().pss for p in family))

    with psutil.Popen(words, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as top:
        if every:
            threading.Thread(target=watch, daemon=True).start()
        said = top.communicate()[1]
        done.set()
    assert top.returncode == 0, said
    return peak


def per_round(rounds, times):
    first = bisect.bisect(rounds, rounds[-1] / 10)
    return (times[-1] - times[first]) / (rounds[-1] - rounds[first])


def peersum(scheme, peers, values, rounds, processes=None, watch=None, options=()):
    matrix, rhs = problem(peers, values)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        np.save(folder / "b.npy", rhs)
        words = ["run", "solve", save_matrix(folder / "a.mtx", matrix), "--rhs", folder / "b.npy"]
        words += ["--scheme", scheme, "--rounds", rounds, "--peers", "all", "--timeout", 600]
        words += ["--processes", processes or peers, "--out", folder / "x.npy", *options]
        peak = run_watched(command("peer", *words, "--report", folder / "r.json"), watch)
        x = np.load(folder / "x.npy").reshape(rhs.shape)
        report = json.loads((folder / "r.json").read_text())
    numbers, times, _ = zip(*report["history"], strict=True)
    assert error(x, textbook_jacobi(matrix, rhs, rounds)) < 1e-12
    return Measured(per_round(numbers, times), peak, report["solve_seconds"], report["bytes"])


def mpyc(peers, values, rounds):
    matrix, rhs = problem(peers, values)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        np.save(folder / "d.npy", rhs / matrix.diagonal()[:, None])
        words = [sys.executable, "-m", "tests.benchmarks.mpyc_jacobi", name, str(rounds)]
        words += [f"-M{peers}", "-T2", f"-B{_MPYC_PORTS}", "--no-prss", "--no-log"]
        environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
        parties = [
            subprocess.Popen([*words, f"-I{k}"], cwd=ROOT, env=environment) for k in range(peers)
        ]
        try:
            assert not any(party.wait(1200) for party in parties)
        finally:
            for party in parties:
                party.kill()
        found = [dict(np.load(folder / f"{k}.npz")) for k in range(peers)]
    assert error(np.array([f["x"] for f in found]), textbook_jacobi(matrix, rhs, rounds)) < 1e-12
    ends, whole = (np.max([f[name] for f in found], axis=0) for name in ("times", "whole"))
    return Measured(per_round(range(rounds), ends), 0, float(whole), 0)
