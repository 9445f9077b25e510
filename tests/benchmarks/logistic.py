"""The whole of `peer run glm` on four sites' files, against statsmodels on the pooled one."""

import io
import statistics
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv

from tests.benchmarks.network import row, table
from tests.benchmarks.reading import RUNS, compared, timed
from tests.support.commands import command

ROWS, COLUMNS, PEERS = 10**6, 20, 4
FORMULA = "y ~ " + " + ".join(f"x{k}" for k in range(COLUMNS))
THEIRS = """
import sys, pandas as pd, statsmodels.api as sm
x = pd.read_csv(sys.argv[1])
y = x.pop("y")
x = sm.add_constant(x)
fit = {}
pd.DataFrame(dict(value=fit.params, std_error=fit.bse)).to_csv(sys.stdout)
"""
FITS = {
    "`GLM`": "sm.GLM(y, x, sm.families.Binomial()).fit()",
    "`Logit`": "sm.Logit(y, x).fit(disp=0)",
}


def write_tables(folder):
    random = np.random.default_rng(0)
    x = random.normal(size=(COLUMNS, ROWS)).round(4)
    y = random.logistic(size=ROWS) < np.linspace(-0.5, 0.5, COLUMNS) @ x
    pooled, size = (
        pa.table({"y": y + 0} | {f"x{k}": column for k, column in enumerate(x)}),
        ROWS // PEERS,
    )
    files = [folder / f"{k}.csv" for k in range(PEERS + 1)]
    for file, rows in zip(
        files, [pooled, *(pooled.slice(k * size, size) for k in range(PEERS))], strict=True
    ):
        csv.write_csv(rows, file)
    return files


def main(folder):
    pooled, *sites = write_tables(folder)
    ours = command("peer", "run", "glm", *sites, "--formula", FORMULA, "--family", "binomial")
    sides = [ours, *([sys.executable, "-c", THEIRS.format(fit), pooled] for fit in FITS.values())]
    runs = [[timed(words) for words in sides] for _ in range(RUNS)]
    found = [
        pd.read_csv(io.StringIO(text))[["value", "std_error"]] for run in runs for _, text in run
    ]
    assert all(np.allclose(fit, found[0], rtol=1e-6, atol=0) for fit in found)
    seconds = [statistics.median(run[k][0] for run in runs) for k in range(len(sides))]
    table("against statsmodels'", "theirs", "ours", "ratio")
    for name, theirs in zip(FITS, seconds[1:], strict=True):
        row(name, *compared(theirs, seconds[0]))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        main(Path(name))
