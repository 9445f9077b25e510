"""SPU needs an environment of its own. This makes one, unless SPU_PYTHON names its python."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from tests.benchmarks.network import row, table
from tests.support.commands import run

HERE = Path(__file__).parent
FULL, HALF = (610, 3223), (305, 1612)


def peersum(folder, size):
    """The slowest party's seconds, and the CPU time of all three."""
    (folder / "size.csv").write_text("height,width\n" + "{},{}\n".format(*size) * 3)
    done = run("peer", "run", "custom", f"{HERE / 'job.py'}:cube", folder / "size.csv")
    spent = np.loadtxt(done.stdout.splitlines()[1:], delimiter=",", usecols=(1, 2))
    return spent[:, 0].max(), spent[:, 1].sum()


def mpyc(size):
    words = [sys.executable, HERE / "with_mpyc.py", *map(str, size), "-M3", "-B21000", "--no-log"]
    parties = [subprocess.Popen([*words, f"-I{k}"], stdout=subprocess.PIPE) for k in range(3)]
    said = [party.communicate()[0] for party in parties]
    assert not any(party.returncode for party in parties)
    return max(map(float, said))


def spu(folder, size):
    if not (python := os.environ.get("SPU_PYTHON")):
        subprocess.run([sys.executable, "-m", "venv", folder / "spu"], check=True)
        python = folder / "spu/bin/python"
        subprocess.run([python, "-m", "pip", "install", "--quiet", "spu==0.9.5"], check=True)
    said = subprocess.check_output([python, HERE / "with_spu.py", *map(str, size)], text=True)
    return float(said.split()[-1])


with tempfile.TemporaryDirectory() as name:
    table("against", "Z", "measure", "theirs", "ours", "ratio")
    for against, size, measure, theirs in [
        ("MPyC", HALF, "time", mpyc(HALF)),
        ("SPU", FULL, "CPU time", spu(Path(name), FULL)),
    ]:
        ours = peersum(Path(name), size)[measure == "CPU time"]
        cells = (f"{theirs:.1f} s", f"{ours:.1f} s", f"{theirs / ours:.1f}")
        row(against, "{:,} × {:,}".format(*size), measure, *cells)
