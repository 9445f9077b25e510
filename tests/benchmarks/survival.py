"""The whole of `peer run cox` against R's `coxph`, and `survival` against `describe`.

It needs R with the package survival: `Rscript` on the path, or its place in RSCRIPT.
"""

import io
import os
import resource
import statistics
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from tests.benchmarks.network import row, table
from tests.benchmarks.reading import compared, timed
from tests.conftest import DATA
from tests.stats.models.cases import rows_of, split
from tests.support.commands import command

COLUMNS, PEERS, RUNS = 10, 4, 3
FORMULA = "Surv(days, died) ~ " + " + ".join(f"x{k}" for k in range(COLUMNS))
THEIRS = """
library(survival)
fit <- coxph({}, read.csv(commandArgs(TRUE)), robust = {})
write.csv(cbind(value = coef(fit), std_error = sqrt(diag(vcov(fit)))))
"""
# The rows, the places of the times, and whether the errors are robust.
FITS = {
    "whole days": (10**6, 0, False),
    "times finer than the grid": (10**6, 4, False),
    "robust errors": (10**4, 0, True),
}


def saved(folder, frames):
    files = [folder / f"{k}.csv" for k in range(len(frames))]
    for frame, file in zip(frames, files, strict=True):
        frame.to_csv(file, index=False)
    return files


def cohort(rows, places):
    random = np.random.default_rng(0)
    x = random.normal(size=(COLUMNS, rows)).round(4)
    fails = random.exponential(2500 * np.exp(np.linspace(-0.4, 0.4, COLUMNS) @ x))
    leaves = random.uniform(0, 3650, rows)
    columns = {"days": np.minimum(fails, leaves).round(places), "died": (fails < leaves) * 1}
    return pd.DataFrame(columns | {f"x{k}": column for k, column in enumerate(x)})


def against_coxph(folder, rows, places, robust):
    pooled = cohort(rows, places)
    whole, *sites = saved(folder, [pooled, *(pooled[k::PEERS] for k in range(PEERS))])
    (script := folder / "fit.R").write_text(THEIRS.format(FORMULA, str(robust).upper()))
    ours = command(
        "peer", "run", "cox", *sites, "--formula", FORMULA, *["--errors=robust"] * robust
    )
    sides = [os.environ.get("RSCRIPT", "Rscript"), script, whole], ours
    runs = [[timed(words) for words in sides] for _ in range(RUNS)]
    theirs, found = (pd.read_csv(io.StringIO(text))[["value", "std_error"]] for _, text in runs[0])
    error = (found - theirs).abs().div(theirs.std_error, axis=0).max(axis=None)
    assert error < 0.01
    seconds = [statistics.median(run[k][0] for run in runs) for k in range(2)]
    return *compared(*seconds), f"{error:.0e}"


def cpu_of(words):
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    timed(words)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def main(folder):
    table("`cox`", "rows", "R", "ours", "ratio", "furthest from R, in standard errors")
    for name, fit in FITS.items():
        row(name, f"{fit[0]:,}", *against_coxph(folder, *fit))
    sites = saved(folder, split(rows_of(DATA, "lung"), PEERS))
    curves = "--formula", "Surv(time, status) ~ sex", "--times", "365,730"
    sides = [
        command("peer", "run", "describe", *sites, "--columns", "age"),
        command("peer", "run", "survival", *sites, *curves),
    ]
    runs = [[*map(cpu_of, sides)] for _ in range(5)]
    table("CPU on lung", "`describe`", "`survival`", "ratio")
    row("", *compared(*np.median(runs, axis=0)))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        main(Path(name))
