"""Whole commands and questions, as a user waits for them, here and at another commit.

The commit is the first argument, or $AGAINST, or else the latest release. $REPEATS sets the runs.
"""

import compileall
import io
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from pathlib import Path

import numpy as np
import pandas as pd

from tests.benchmarks.network import row, table
from tests.conftest import DATA
from tests.stored.test_release import LATEST
from tests.support.filtering import held_out, rows_of, save_rows
from tests.support.releases import TODAY, Release
from tests.support.statistics import clinic

REPEATS = int(os.environ.get("REPEATS", 3))
SITES = [f"site-{k}.csv" for k in range(4)]
NUMBERS = "age,dose,stage,years"
TERMS = NUMBERS.replace(",", "+")
TABLES = " ".join(SITES)
# What follows `peer run`, and how far two answers may differ, as a part of a column's norm.
COMMANDS = {
    "`solve`, 494_bus": ("solve 494_bus.mtx --peers 4", 1e-8),
    "`trust`, FilmTrust": ("trust filmtrust-trust.txt --peers 4", 1e-8),
    # Its model has noise in it on purpose.
    "`recommend`, FilmTrust": ("recommend known.csv --predict asked.csv --peers 4", 0.1),
    "`sum`": ("sum links.txt --values load.csv", 1e-12),
    "`lstsq`": ("lstsq pooled.csv --target days --intercept --peers 4", 1e-8),
    "`describe`": (f"describe {TABLES} --columns {NUMBERS}", 1e-8),
    "`glm`, linear": (f"glm {TABLES} --formula days~{TERMS}", 1e-6),
    "`glm`, logistic": (f"glm {TABLES} --formula died~{TERMS} --family binomial", 1e-6),
    "`pca`": (f"pca {TABLES} --columns {NUMBERS} --standardise", 1e-6),
    # Its steps are rounded at random.
    "`cluster`": (f"cluster {TABLES} --columns age,dose --clusters 3", 0.01),
}
# It prints the seconds and the answer for each question, on one local network.
QUESTIONS = f"""
import json, pathlib, sys, time
import pandas as pd
import peer
assert pathlib.Path(peer.__file__).parents[1].samefile(sys.argv[1]), peer.__file__
numbers, found = {NUMBERS.split(",")}, {{}}
tables, began = [pd.read_csv(file) for file in {SITES}], time.perf_counter()
with peer.Network.local(tables) as network:
    found["start"] = time.perf_counter() - began, "id"
    for name, ask in {{
        "lstsq": lambda: network.lstsq("days", numbers, intercept=True),
        "describe": lambda: network.describe(numbers),
        "glm": lambda: network.glm("died~{TERMS}", "binomial"),
        "pca": lambda: network.pca(numbers, standardise=True),
    }}.items():
        began = time.perf_counter()
        answer = ask()
        found[name] = time.perf_counter() - began, answer.to_csv()
print(json.dumps(found))
"""


def write_inputs(folder):
    rows = clinic(4000)
    for k, name in enumerate(SITES):
        rows[k :: len(SITES)].to_csv(folder / name, index=False)
    rows[[*NUMBERS.split(","), "days"]].to_csv(folder / "pooled.csv", index=False)
    for file in ("matrices/494_bus.mtx", "trust/filmtrust-trust.txt"):
        (folder / Path(file).name).symlink_to(DATA.resolve() / file)
    known, asked = held_out(rows_of(DATA / "ratings/filmtrust/ratings.txt.gz"))
    save_rows(folder / "known.csv", known)
    save_rows(folder / "asked.csv", asked)
    servers = "abcdef"
    links = [f"{a} {b}\n" for a in servers for b in servers if a != b]
    (folder / "links.txt").write_text("".join(links))
    pd.DataFrame({"id": [*servers], "load": rows.dose[:6]}).to_csv(folder / "load.csv", index=False)


def commands(release, folder):
    """For each piece of work: its name, its seconds, its answer as CSV, and the tolerance."""
    for name, (line, tolerance) in COMMANDS.items():
        began = time.perf_counter()
        answer = release.run("peer", "run", *line.split(), cwd=folder).stdout
        yield name, time.perf_counter() - began, answer, tolerance


def questions(release, folder):
    done = subprocess.run(
        [sys.executable, "-P", "-c", QUESTIONS, release.root],
        env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, release.path))},
        cwd=folder,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    for name, (seconds, answer) in json.loads(done.stdout).items():
        yield f"`Network.local`: {name}", seconds, answer, 1e-6


def check_alike(name, first, second, tolerance):
    """All the figures that both give, column by column. A later commit may give more."""
    theirs, ours = (pd.read_csv(io.StringIO(text)) for text in (first, second))
    assert len(theirs) == len(ours), name
    for column in theirs:
        if pd.api.types.is_float_dtype(theirs[column]):
            both = np.array([theirs[column], ours[column]])
            a, b = np.nan_to_num(both)
            alike = np.linalg.norm(a - b) <= tolerance * np.linalg.norm(a) + 1e-12
            alike &= np.array_equal(*np.isnan(both))
        else:
            alike = theirs[column].equals(ours[column])
        assert alike, f"{name}: {column} differs\n{theirs}\n{ours}"


def spread(seconds):
    return f"{statistics.median(seconds):.2f} s ({min(seconds):.2f} to {max(seconds):.2f})"


def main(commit, folder):
    sides = [Release.of_commit(commit, folder), TODAY]
    write_inputs(folder)
    for package in ("peer", "bootstrap", "keydealer"):  # as the other side's are
        compileall.compile_dir(TODAY.root / package, quiet=1)
    seconds = defaultdict(lambda: ([], []))
    for _ in range(REPEATS):
        for work in (commands, questions):
            # Each command runs on one side and then on the other, so both meet the same load.
            for theirs, ours in zip(*(work(side, folder) for side in sides), strict=True):
                name, _, answer, tolerance = theirs
                check_alike(name, answer, ours[2], tolerance)
                for times, run in zip(seconds[name], (theirs, ours), strict=True):
                    times.append(run[1])
    table("work", commit, "this checkout", "ratio")
    for name, (theirs, ours) in seconds.items():
        ratio = statistics.median(ours) / statistics.median(theirs)
        row(name, spread(theirs), spread(ours), f"{ratio:.2f}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as where:
        main(sys.argv[1] if sys.argv[1:] else os.environ.get("AGAINST", LATEST), Path(where))
