"""The middle of Lin and Wei's sandwich: the squares of each cluster's score residuals.

A row's residual needs the cumulative hazard at its own times, which no site may learn. So each
row goes to the committee in shares, with its cell as two one-hot vectors of about √cells entries,
and is looked up there. Every site sends equally many, and all its sums of runs are sealed too.
"""

import math
from typing import NamedTuple

import numpy as np

from peer.arrays import Floats, Indices
from peer.methods.counts import at_any_peer
from peer.sealed.array import Sealed
from peer.sealed.spans import Room
from peer.stats.cohort import Cohort
from peer.stats.models.groups import Groups
from peer.stats.survival.efron import LARGEST_MEAN, held
from peer.stats.survival.partial_likelihood import HARMONIC, Point, Spread
from peer.stats.survival.responses import Times

_STEP = 2.0**-34
_SIZES = 2 ** np.arange(4, 32)
_VALUES_AT_ONCE = 2**20


class _Lookups(NamedTuple):
    """A site's, with each cluster's together. A row that enters late takes two."""

    cells: Indices
    factors: Floats  # of the table's three kinds of entry
    x: Floats
    events: Floats  # their weights
    clusters: Indices


async def score_squares(
    cohort: Cohort, point: Point, spread: Spread, times: Times, groups: Groups | None
) -> Sealed:
    partial, reach = point.risks.partial, point.risks.reach
    committee, width = partial.committee, partial.x.shape[1]
    clusters, has_starts = groups.codes if groups else None, times.start is not None
    own = _lookups(point, clusters, has_starts=has_starts)
    size = int(_SIZES[(await at_any_peer(committee, len(own.cells) > _SIZES)).argmin()])
    own = _Lookups._make(np.pad(a, [(0, size - len(a)), *[(0, 0)] * (a.ndim - 1)]) for a in own)
    # The table is folded so that a row's first vector costs about what its second stage does.
    low = 1 << max(round(math.log2(partial.sets.size / (width + 1)) / 2), 0)
    high = -(-partial.sets.size // low)
    table = await _table(point, spread)
    largest, step = table.bound * reach, _STEP / reach
    room = Room(4 * high * largest, step**2)
    table = table.joined(np.zeros((3, high * low - partial.sets.size, width + 1)), axis=1)
    table = await table.reshape(3 * high, -1).rounded(step, room)
    narrow = Room(4 * low * largest, _STEP**2)

    async def residuals(run: slice) -> Sealed:
        upper, lower = np.divmod(own.cells[run], low)
        first = (own.factors[run, :, None] * np.eye(high)[upper][:, None]).reshape(len(upper), -1)
        rest = np.c_[np.eye(low)[lower], own.x[run], own.x[run] * own.events[run, None]]
        stack = await committee.stack(len(upper))
        wide, more = await committee.lanes.together(
            committee.rows(stack, first, reach, step, room),
            committee.rows(stack, rest, 1, _STEP, narrow),
        )
        blocks = await (await (wide @ table)).assuming(2 * largest).rounded(_STEP, narrow)
        found = (await (blocks.reshape(-1, low, width + 1) * more[:, :low, None])).sum(axis=1)
        found = await found.assuming(2 * largest).rounded(_STEP, narrow)
        own_part = more[:, low + width :] - await (more[:, low : low + width] * found[:, :1])
        await cohort.show_progress()
        whole: Sealed = await (own_part + found[:, 1:]).rounded(_STEP)
        return whole.reshape(committee.peers, len(upper), width)

    batch = max(_VALUES_AT_ONCE // (committee.peers * (3 * high + low * (width + 1))), 1)
    parts = [await residuals(slice(at, at + batch)) for at in range(0, size, batch)]
    each = parts[0].joined(*parts[1:], axis=1).reshape(-1, width)
    if clusters is None and not has_starts:
        return await (each.T @ each)
    return await _squares_of_runs(each, own.clusters)


async def _table(point: Point, spread: Spread) -> Sealed:
    """By cell: the cumulative hazard, and the same times the risk sets' means.

    Then both as an event in that cell has them, and last the mean that it is compared with.
    """
    risks, (left, right) = point.risks, spread
    middle, shape = risks.partial.ties.middle[:, None], risks.partial.sets.shape
    missed = await (left[0] * middle) - left[1]
    sums = await (left[:1].joined(-missed[None]) * point.inverse[:, None])
    steps = point.hazards[..., None].joined(await risks.hazard(sums), axis=2)
    running = steps[0].reshape(*shape, -1).cumsum(1).reshape(1, risks.partial.sets.size, -1)
    one, z = point.means.first[..., None]
    mean = await held(await (one * right[0]) - await (z * right[1]), LARGEST_MEAN)
    last = mean.constant(np.zeros((len(mean), 1))).joined(mean.assuming(2), axis=1)
    table = running.joined(running + steps[1:], last[None])
    return table.assuming(2 * HARMONIC * risks.reach * shape[1])


def _lookups(point: Point, clusters: Indices | None, *, has_starts: bool) -> _Lookups:
    partial, cells = point.risks.partial, point.risks.partial.sets.shape[1]
    sets, x, none = partial.sets, partial.x, np.zeros(len(partial.x))
    risks, events = point.risks.own * (sets.first <= sets.last), partial.weights * sets.events
    clusters = np.arange(len(x)) if clusters is None else clusters
    factors = np.c_[risks * ~sets.events, risks * sets.events, -events]
    own = _Lookups(sets.last, factors, x, events, clusters)
    if has_starts:  # less what came before it entered
        before = np.c_[-risks * (sets.first % cells > 0), none, none]
        entries = _Lookups(np.maximum(sets.first - 1, 0), before, x, none, clusters)
        own = _Lookups._make(map(np.concatenate, zip(own, entries, strict=True)))
    order = np.argsort(own.clusters, kind="stable")
    return _Lookups._make(column[order] for column in own)


async def _squares_of_runs(each: Sealed, clusters: Indices) -> Sealed:
    """Hillis and Steele's scan, in which a row adds an earlier one's sum if they are of one run."""
    committee, size = each.committee, len(clusters)
    runs, gaps = np.cumsum(np.diff(clusters, prepend=0) != 0), 2 ** np.arange(size.bit_length() - 1)
    alike = [np.r_[np.zeros(gap), runs[gap:] == runs[:-gap]] for gap in gaps]
    own, bound = np.array([*alike, np.diff(runs, append=-1) != 0]).T, each.bound * size
    room = Room(4 * bound, _STEP)
    flags = await committee.rows(await committee.stack(size), own, (0, 1), 1, room)
    for k, gap in enumerate(gaps):
        each = await each.assuming(bound).rounded(_STEP, room)
        each += await (each[np.roll(np.arange(len(each)), gap)] * flags[:, k, None])
    each = await each.assuming(bound).rounded(_STEP)
    return await ((await (each * flags[:, -1:])).T @ each)
