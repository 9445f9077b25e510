"""At which of the times that were asked for a curve is given. The peers learn only that."""

import numpy as np

from peer.arrays import Flags, Floats, Indices
from peer.methods.counts import at_any_peer, at_least
from peer.stats.cohort import Cohort
from peer.stats.survival.responses import Times

_STRIDES = 2 ** np.arange(7)


async def given_times(
    cohort: Cohort, times: Times, groups: tuple[Indices, int], asked: Floats
) -> tuple[Flags, Flags, Indices]:
    """By group and time: whether enough are at risk, and whether the curve is given.

    Last comes each row's cell: its group, with the first such time after any event of its own.
    """
    committee, least, (codes, count) = cohort.committee, cohort.guards.min_cell, groups

    def people(rows: Flags) -> Indices:
        return cohort.count_people(np.where(rows, codes, -1), count)

    enough = (await at_least(committee, [people(times.reach(t)) for t in asked], least)).T
    cells = codes + enough.size
    if not cohort.is_wary:
        return enough, enough, cells
    left = [people(times.reach(t) & ~times.fail_by(t)) for t in asked]
    tried = (await at_least(committee, left, least)).T
    # Times that are closer than the events would show the day of every fifth, so those are thinned.
    ends = tried.sum(axis=1)
    events = people(times.fail_by(np.r_[-1, asked][ends][codes]))
    floors = least * (ends[:, None] // _STRIDES)
    dense = await at_least(committee, np.tile(events[:, None], len(_STRIDES)), floors)
    strides, places = _STRIDES[dense.argmax(axis=1)], np.arange(len(asked))
    tried &= ((ends[:, None] - 1 - places) % strides[:, None] == 0) | (asked == 0)

    # Two near times would give one person's.
    shown = np.zeros_like(enough)
    for k, time in enumerate(asked):
        new = times.fail_by(time) & (cells >= enough.size) & tried[codes, k]
        passed = await at_least(committee, people(new), least)
        if not time:  # that a curve starts from 1 tells of no one
            passed |= ~await at_any_peer(committee, people(new))
        shown[:, k] = passed & tried[:, k]
        cells = np.where(new & shown[codes, k], codes * len(asked) + k, cells)
    return enough, shown, cells
