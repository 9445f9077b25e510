"""Large files against pandas and SciPy, which read the same files in the same run.

With the path of another checkout as its argument, it compares the readers with that one's instead.
"""

import contextlib
import io
import statistics
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import psutil
import pyarrow as pa
import scipy.io
import scipy.sparse
from pyarrow import csv

from tests.benchmarks.network import row, table
from tests.support.commands import command

RUNS = 5
WITH_PANDAS = """
import sys, numpy as np, pandas as pd
table = pd.read_csv(sys.argv[1])
y = table.pop("x0").to_numpy()
np.savetxt(sys.stdout, np.linalg.lstsq(np.c_[table.to_numpy(), np.ones(len(y))], y)[0])
"""
# Each has its libraries loaded before the clock starts, and prints a checksum of what it read.
TIMED = """
import sys, time, pathlib, numpy as np
{imports}
path, began = pathlib.Path(sys.argv[1]), time.perf_counter()
found = {read}
print(time.perf_counter() - began, {checksum})
"""
OURS = """
import pyarrow.compute, scipy.io
from peer.readers import files, headers, matrices, options, pair_files, pairs
"""


def edge_readers(more=""):
    return {
        "theirs": TIMED.format(
            imports="import pandas as pd",
            read=rf"pd.read_csv(path, sep='\t', header=None){more}",
            checksum="found[0].astype(str).str.len().sum() + found[1].nunique()",
        ),
        "ours": TIMED.format(
            imports=OURS,
            read="pair_files.read_pairs(path, pairs.EDGES, len)",
            checksum="np.array([*map(len, found.firsts)])[found.first].sum() + len(found.seconds)",
        ),
    }


EDGES = edge_readers()
# We give each distinct id a number as we read. This has pandas do that too.
NUMBERING = edge_readers("; codes = [found[k].factorize() for k in found]")
MATRIX = {
    side: TIMED.format(imports=imports, read=read, checksum="round(found.data.sum(), 3)")
    for side, imports, read in [
        ("theirs", "import scipy.io", "scipy.io.mmread(path).tocsr()"),
        ("ours", OURS, "matrices.read_matrix(path)"),
    ]
}
TABLE = {
    "theirs": TIMED.format(
        imports="import pandas as pd", read="pd.read_csv(path).to_numpy()", checksum="found.size"
    ),
    "ours": TIMED.format(
        imports=OURS + "from peer.text import silent",
        read="(table := headers.Columns.of(files.open_sheet(path, options.PLAIN))).read("
        "[*map(table.find, table.names)], silent, if_missing='.', if_text='.')",
        checksum="found.size",
    ),
}
DRAFT = TABLE | {
    "ours": TIMED.format(
        imports=OURS + "import peer.stats.dictionary.whole_tables, peer.local.own_tables as own",
        read="own.OwnTables([path]).typed(None, len).frames[0]",
        checksum="len(found) * len(found.columns)",
    )
}


def write_table(path, rows, places, columns=20):
    values = np.random.default_rng(0).normal(size=(columns, rows))
    values = values.round(places) if places else values
    csv.write_csv(pa.table({f"x{k}": column for k, column in enumerate(values)}), path)


def write_edges(path, rows, named):
    ends = np.random.default_rng(0).integers(1, rows // 5, (2, rows))
    ends = np.char.add("user", ends.astype(str)) if named else ends
    options = csv.WriteOptions(include_header=False, delimiter="\t", quoting_style="none")
    csv.write_csv(pa.table({"a": ends[0], "b": ends[1]}), path, options)


def write_matrix(path, entries):
    size, random = entries // 10, np.random.default_rng(0)
    places = random.integers(0, size, (2, entries))
    with path.open("wb") as file:
        scipy.io.mmwrite(file, scipy.sparse.coo_array((random.random(entries), tuple(places))))


def timed(words, checkout=None):
    began = time.perf_counter()
    done = subprocess.run(words, cwd=checkout, capture_output=True, text=True, check=True)
    return time.perf_counter() - began, done.stdout


def peak_memory(words):
    """Of all its processes together, with shared pages counted once. Watching slows it down."""
    peak = 0
    with psutil.Popen(words, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as top:
        while top.poll() is None:
            with contextlib.suppress(psutil.Error):
                family = [top, *top.children(recursive=True)]
                peak = max(peak, sum(member.memory_full_info().pss for member in family))
            time.sleep(0.005)
    assert top.returncode == 0
    return peak


def regression(path):
    """The seconds and bytes of pandas, and then ours."""
    sides = [
        [sys.executable, "-c", WITH_PANDAS, str(path)],
        command("peer", "run", "lstsq", path, "--target", "x0", "--intercept"),
    ]
    runs = [[timed(words) for words in sides] for _ in range(RUNS)]
    for (_, theirs), (_, ours) in runs:
        found = np.loadtxt(io.StringIO(ours), delimiter=",", skiprows=1, usecols=1)
        assert np.allclose(found, np.loadtxt(io.StringIO(theirs)), rtol=1e-8, atol=1e-13)
    seconds = [statistics.median(run[k][0] for run in runs) for k in (0, 1)]
    return seconds, [peak_memory(words) for words in sides]


def reading(path, programs, other):
    """The seconds of the reference, or of the `other` checkout, and then ours."""
    sides = [(programs["ours" if other else "theirs"], other), (programs["ours"], None)]
    runs = [
        [timed([sys.executable, "-c", code, path], folder)[1].split() for code, folder in sides]
        for _ in range(RUNS)
    ]
    assert len({checksum for run in runs for _, checksum in run}) == 1
    return [statistics.median(float(run[k][0]) for run in runs) for k in (0, 1)]


def compared(theirs, ours, unit="s", scale=1):
    return f"{theirs / scale:.2f} {unit}", f"{ours / scale:.2f} {unit}", f"{ours / theirs:.1f}"


def main(path, other=None):
    table("work", "against", "theirs", "ours", "ratio", "ours, over a tenth of the size")
    for label, places in [] if other else [("4 decimals", 4), ("17 digits", None)]:
        write_table(path, 10**5, places)
        (_, short), (_, small) = regression(path)
        write_table(path, 10**6, places)
        seconds, peaks = regression(path)
        work, against = f"`lstsq`, 1,000,000 × 20, {label}", "pandas and NumPy"
        row(f"{work}: time", against, *compared(*seconds), f"{seconds[1] / short:.1f}")
        row(f"{work}: memory", against, *compared(*peaks, "GiB", 2**30), f"{peaks[1] / small:.1f}")
    numbered, named = (partial(write_edges, named=named) for named in (False, True))
    tall = partial(write_table, places=4)

    def wide(path, columns):
        write_table(path, 200, 4, columns)

    for work, against, programs, write, size in [
        ("a table of 1,000,000 × 20", "pandas", TABLE, tall, 10**6),
        ("the same, with a draft of its dictionary", "pandas", DRAFT, tall, 10**6),
        ("a table of 200 × 10,000", "pandas", TABLE, wide, 10**4),
        ("the same, with a draft of its dictionary", "pandas", DRAFT, wide, 10**4),
        ("5,000,000 edges, ids like `42`", "pandas", EDGES, numbered, 5 * 10**6),
        ("5,000,000 edges, ids like `user42`", "pandas", EDGES, named, 5 * 10**6),
        ("the same", "pandas, with `factorize`", NUMBERING, named, 5 * 10**6),
        ("Matrix Market, 1,000,000 entries", "SciPy, to CSR", MATRIX, write_matrix, 10**6),
    ]:
        if programs is DRAFT and other and not Path(other, "peer/local/own_tables.py").exists():
            continue
        write(path, size // 10)
        short = reading(path, programs, other)[1]
        write(path, size)
        seconds = reading(path, programs, other)
        row(work, other or against, *compared(*seconds), f"{seconds[1] / short:.1f}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(Path(folder) / "input", *sys.argv[1:])
