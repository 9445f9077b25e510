"""What the rounding of its steps costs `cluster --model mixture`, in log-likelihood."""

import warnings

import numpy as np
import pandas as pd

from peer.errors import MethodError
from tests.support.clusterings import em
from tests.support.statistics import ask, unevenly

WIDTH = 3


def shortfalls(rows, clusters, apart, seed):
    """Of ours, and of scikit-learn's at its default tolerance, from its fit at 1e-8."""
    rng = np.random.default_rng([rows, clusters, seed])
    centres = apart * rng.normal(size=(clusters, WIDTH))
    z = centres[rng.integers(clusters, size=rows)] + rng.normal(size=(rows, WIDTH))
    z = (z - z.mean(axis=0)) / z.std(axis=0)
    frames = unevenly(pd.DataFrame(z).add_prefix("x"))
    found = ask("cluster", frames, clusters=clusters, model="mixture", max_parameters=1.0)
    best, usual = (rows * em(z, clusters, tolerance).score(z) for tolerance in (1e-8, 1e-3))
    return best - found.attrs["summary"]["log_likelihood"], best - usual


def main():
    warnings.simplefilter("ignore")
    for name, apart in ("blobs", 3), ("no structure", 0):
        for rows in 100, 1000, 10_000:
            found, refused = [], 0
            for clusters, seed in np.ndindex(3, 3):
                try:
                    found.append(shortfalls(rows, clusters + 2, apart, seed))
                except MethodError:
                    refused += 1
            median, worst = np.median(found, axis=0), np.max(found, axis=0)
            print(
                f"{name}, {rows:,} rows, {refused} of 9 refused: "
                f"median {median[0]:.2g}, worst {worst[0]:.2g}; "
                f"scikit-learn's default {median[1]:.2g} and {worst[1]:.2g}",
                flush=True,
            )


if __name__ == "__main__":
    main()
