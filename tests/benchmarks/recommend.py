"""`peer run recommend` from start to end: its error, its time and its largest process."""

import contextlib
import io
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil

from tests.benchmarks.network import row, table
from tests.conftest import DATA
from tests.jobs.recommend.test_recommend import plan_of
from tests.support.commands import command
from tests.support.filtering import (
    held_out,
    made_up_ratings,
    predict_sealed,
    rows_of,
    save_rows,
    users_by_process,
)

FILES = {
    "FilmTrust": "filmtrust/ratings.txt.gz",
    "ml-latest-small": "ml-latest-small/ratings.csv.gz",
}
CASES = [
    ("FilmTrust", "sealed", "8"),
    ("ml-latest-small", "sealed", "8"),
    ("made up", "sealed", "8"),
    ("FilmTrust", "sealed", "all"),
    ("FilmTrust", "bell-koren", "8"),
    ("FilmTrust", "weights", "8"),
    ("ml-latest-small", "bell-koren", "8"),
    ("FilmTrust", "sealed", "3"),
    ("ml-latest-small", "sealed", "3"),
]


def ratings(name):
    if name in FILES:
        return rows_of(DATA / "ratings" / FILES[name])
    # Four fifths of them, which it learns from, are as many as MovieLens 1M has.
    columns = (column.tolist() for column in made_up_ratings(6040, 3700, 1_250_000))
    return [(str(user), str(item), stars) for user, item, stars in zip(*columns, strict=True)]


def run_watched(words):
    """The seconds that a command took, and the most that any one of its processes held."""
    began, peak = time.monotonic(), 0
    with psutil.Popen(words, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as top:
        while top.poll() is None:
            with contextlib.suppress(psutil.Error, OSError, IndexError):
                for process in [top, *top.children(recursive=True)]:
                    status = Path(f"/proc/{process.pid}/status").read_text()
                    peak = max(peak, int(status.split("VmHWM:")[1].split()[0]) * 1024)
            time.sleep(0.2)
    assert top.returncode == 0
    return time.monotonic() - began, peak


def measure(name, model, peers):
    train, test = held_out(ratings(name))
    with tempfile.TemporaryDirectory() as where:
        folder = Path(where)
        words = ["run", "recommend", save_rows(folder / "train.csv", train), "--model", model]
        words += ["--predict", save_rows(folder / "test.csv", test), "--peers", peers]
        seconds, peak = run_watched(command("peer", *words, "--report", folder / "r.json"))
        report = json.loads((folder / "r.json").read_text())
        with contextlib.redirect_stdout(io.StringIO()):  # what it says of the files
            processes = users_by_process(plan_of(folder, train, test, peers))
    central = ""
    if model == "sealed":
        errors = predict_sealed(train, test, processes) - [row[2] for row in test]
        rmse = np.sqrt(np.mean(errors**2))
        assert abs(rmse - report["rmse"]) < 0.02
        central = f"{rmse:.4f}"
    cells = (f"{report['peers']:,}", f"{report['modelled_items']:,}", f"{report['rmse']:.4f}")
    row(name, f"`{model}`", *cells, central, f"{seconds:.0f} s", f"{peak / 2**30:.1f} GiB")


if __name__ == "__main__":
    table("data", "model", "peers", "items", "RMSE", "centrally", "time", "largest process")
    for number in map(int, sys.argv[1:] or range(len(CASES))):
        measure(*CASES[number])
