"""What each quick path is worth: the time of a round without it, over the time with it."""

import statistics
import tempfile
from functools import partial
from pathlib import Path

import pytest
import trio

from peer import logs
from tests.benchmarks import ring
from tests.benchmarks.network import VECTORS, row, table
from tests.benchmarks.switches import SWITCHES
from tests.support.networks import plan_for
from tests.support.simulation import simulate

REPEATS = 7
# Peers, values and rounds.
SCALARS = (16, 1, 600)
# A path, a scheme that has it, and any other path that depends on it.
CASES = [
    ("skipped barriers", "mask", ""),
    ("overlapped barriers", "mask", ""),
    ("direct polling", "shamir", ""),
    ("seeds", "shamir", ""),
    ("integers", "shamir", "seeds"),
    ("masks in stock", "mask", ""),
]
# These are timed on vectors, by the whole of `solve_seconds`.
LONG_CASES = [
    ("process tuning", "shamir", ""),
    ("windows", "mask", ""),
    ("long global sums", "mask", "windows"),
    ("planes", "mask", ""),
    ("drawn shares", "shamir", ""),
    ("interpolation by differences", "shamir", ""),
]


def seconds(scheme, size, *without):
    path = f"{Path(__file__).with_name('switches')}:{ring.ROOT}"
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PYTHONPATH", path)
        patch.setenv("WITHOUT", ",".join(without))
        measured = ring.peersum(scheme, *size)
    return measured.whole if size == VECTORS else measured.seconds


def on_one_machine():
    table("without", "scheme", "time, over the time with it", "least and most")
    for name, scheme, other in CASES + LONG_CASES:
        size = SCALARS if (name, scheme, other) in CASES else VECTORS
        timed = partial(seconds, scheme, size, other)
        ratios = [timed(name) / timed() for _ in range(REPEATS)]
        spread = f"{min(ratios):.2f} to {max(ratios):.2f}"
        row(name, f"`{scheme}`", f"{statistics.median(ratios):.2f}", spread)


def virtual_seconds(*without):
    """A whole job to the default tolerance, where a message takes 25 ms and computing none."""

    async def scenario(network):
        network.delay = lambda *_: 0.025
        await network.submit()  # the daemons join
        began = trio.current_time()
        await network.submit()
        return trio.current_time() - began

    with tempfile.TemporaryDirectory() as folder, pytest.MonkeyPatch.context() as patch:
        for name in without:
            SWITCHES[name](patch.setattr)
        return simulate(plan_for(*ring.problem(8, 1)), Path(folder, "net"), patch, scenario)


def at_a_distance():
    table("without", "time, over the time with it, at 25 ms a message")
    for name in ("skipped barriers", "overlapped barriers"):
        row(name, f"{virtual_seconds(name) / virtual_seconds():.2f}")


if __name__ == "__main__":
    logs.configure("error")
    at_a_distance()
    on_one_machine()
