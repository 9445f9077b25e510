"""Run under mpiexec: move BYTES through each collective, in calls of at most LIMIT bytes."""

import sys
from itertools import pairwise

import numpy as np

from peer.simulate import ranks as module


class Limited:
    """A communicator that refuses what a 32-bit count would, at a size of our choice."""

    def __init__(self, world, limit):
        self._world, self._limit = world, limit

    def __getattr__(self, name):
        def call(*arguments, **options):
            assert size(arguments) <= self._limit, f"{name} was given {size(arguments)} bytes"
            return getattr(self._world, name)(*arguments, **options)

        return call


def size(thing):
    if isinstance(thing, list | tuple):
        return max(map(size, thing), default=0)
    return getattr(thing, "nbytes", 0)


def main(count, limit=None):
    ranks = module.Ranks()
    if limit:
        module.CHUNK_BYTES, ranks.world = limit, Limited(ranks.world, limit)
    # The first rank has little, the last has most, and any between have nothing.
    ends = [0, *[3] * (ranks.count - 1), count // 8 + 3]
    part = ranks.hand_out(lambda: [np.arange(*span, dtype=float) for span in pairwise(ends)])
    assert len(part) == ends[ranks.rank + 1] - ends[ranks.rank]
    whole = ranks.joined(part)
    del part
    assert len(whole) == ends[-1]
    for start in range(0, len(whole), 2**20):
        stop = min(start + 2**20, len(whole))
        assert np.array_equal(whole[start:stop], np.arange(start, stop))
    print("whole")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
