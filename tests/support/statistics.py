"""The statistics on data frames, with real schemes and no sockets."""

import functools
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from peer.api.data_frames import as_frame
from peer.catalogue import JOBS
from peer.cli.job_options import source_for
from peer.job_settings import make_settings
from peer.local.plan import Plan
from tests.support.networks import outcomes_of


def plan_of(job, frames, threshold=None, **flags):
    """`flags` are as the command has them, with a list for one that may be given twice."""
    with tempfile.TemporaryDirectory() as folder:
        files = [Path(folder, f"{k}.csv") for k in range(len(frames))]
        for frame, file in zip(frames, files, strict=True):
            frame.to_csv(file, index=False)
        problem = source_for(JOBS[job])(files, **flags).read(lambda _: None)
    settings = make_settings({"job": job, "threshold": threshold})
    return Plan.make(problem, settings, "all", None).checked()


def ask(job, frames, **flags):
    """The answer as a frame. Its `attrs` also have the cautions, and the peers' `per_row`."""
    first, *others = outcomes = outcomes_of(plan_of(job, frames, **flags)).values()
    for other in others:
        assert other.result.to_csv() == first.result.to_csv()
        assert (other.result.summary, other.cautions) == (first.result.summary, first.cautions)
    frame = as_frame(first.result, {})
    frame.attrs["cautions"] = " ".join(first.cautions)
    if first.result.per_row:
        frame.attrs["per_row"] = np.vstack([its.result.per_row.values for its in outcomes]).tolist()
    return frame


def unevenly(frame, peers=3):
    """In order, and with three rows at the first."""
    shares = np.cumsum(np.arange(1, peers) ** 2)
    ends = [0, 3, *(3 + shares * (len(frame) - 3) // shares[-1])]
    return [frame.iloc[ends[k] : ends[k + 1]] for k in range(peers)]


@functools.cache
def clinic(rows=240):
    rng = np.random.default_rng(5)
    frame = pd.DataFrame(
        {
            "age": rng.uniform(20, 90, rows).round(1),
            "dose": rng.gamma(3, 2, rows),
            "ward": rng.choice(["east", "north", "west"], rows),
            "sex": rng.choice(["f", "m"], rows),
            "smoker": rng.random(rows) < 0.4,
            "stage": rng.integers(1, 4, rows),
            "years": rng.uniform(1, 5, rows),
        }
    )
    risk = (frame.age - 55) / 30 + 0.7 * frame.smoker - 0.5 * (frame.ward == "west")
    frame["days"] = 10 + 3 * risk + rng.normal(size=rows)
    frame["died"] = (rng.random(rows) < 1 / (1 + np.exp(-risk))).astype(int)
    frame["visits"] = rng.poisson(frame.years * np.exp(risk / 2))
    return frame


def changed(frame, column, rows, value):
    frame = frame.copy()
    frame.loc[rows, column] = value
    return frame
