"""The paper's Table 3, and the simulator's cost for a message beside MPyC's."""

import json
import tempfile
import time
from pathlib import Path

import numpy as np
from mpyc import finfields, thresha

from peer.crypto.field import P
from peer.net.settings import Settings
from peer.simulate import sums
from peer.simulate.graphs import Piece, Shape
from tests.benchmarks.network import row, table
from tests.support.commands import run

# In seconds.
PAPER = {
    "dimes": {"none": 33.4, "perturb": 35.3, "shamir": 653, "paillier": 103_464},
    "blogs": {"none": 88.2, "perturb": 94.9, "shamir": 2280, "paillier": 366_720},
    "netflix": {"none": 331, "perturb": 355, "shamir": 1300},
}


def show(seconds):
    if seconds is None:
        return "none"
    return f"{seconds / 3600:,.0f} h" if seconds > 7200 else f"{seconds:,.{int(seconds < 100)}f} s"


def table_3(file):
    table("graph", "scheme", "here", "in the paper", "peak memory", "`max_error`")
    for graph, paper in PAPER.items():
        for scheme in ("none", "perturb", "shamir", "paillier"):
            run("peer", "simulate", graph, "--scheme", scheme, "--report", file)
            found = json.loads(file.read_text())
            here = show(found["solve_seconds"]) + ", estimated" * found["estimate"]
            memory, off = f"{found['peak_bytes'] / 2**30:.1f} GiB", f"{found['max_error']:.0e}"
            row(graph, f"`{scheme}`", here, show(paper.get(scheme)), memory, off)


def against_mpyc():
    """Both on one core, in one field, with 3 of 8 shares."""
    field, values = finfields.GF(P), np.random.default_rng(0).integers(2**62, size=100_000)
    secrets = field.array(values.astype(object))
    began = time.process_time()
    shares = thresha.np_random_split(field, secrets, 2, 8)
    opened = thresha.np_recombine(field, [(k + 1, shares[k]) for k in range(3)])
    theirs = (time.process_time() - began) / len(values)
    assert (opened == secrets).all()

    piece = Piece.generated(Shape(100_000, 1_000_000))
    x, weights = np.random.default_rng(0).random(piece.nodes), 1 / (piece.degrees + 1)
    batches = [b for b in sums.Batch.all_of(piece, Settings()) if b.helpers == 8]
    for _ in range(2):  # the first compiles
        began = time.process_time()
        found = [sums.SUMS["shamir"](b, b.terms(piece, x, weights), 0) for b in batches]
        ours = (time.process_time() - began) / sum(b.messages for b in batches)
    plain = [sums.SUMS["none"](b, b.terms(piece, x, weights), 0) for b in batches]
    assert np.abs(np.concatenate(found) - np.concatenate(plain)).max() < 1e-12
    print(
        f"\nA message costs the simulator {ours * 1e9:.0f} ns, and MPyC's split and recombine "
        f"{theirs * 1e9:,.0f} ns: {theirs / ours:.0f} times as much."
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        table_3(Path(name) / "report.json")
    against_mpyc()
