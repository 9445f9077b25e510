"""A description with ε-differential privacy, for one row more or less.

Each column has a few releases, which share ε equally. A row is in one group and in one cell of a
release, and changes that cell by at most the release's sensitivity. All else is worked out from
the noisy releases.
"""

import functools
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Self

import numpy as np

from peer.arrays import Floats, Indices
from peer.crypto.noise import noise_margin, noise_part
from peer.crypto.streams import Replayable
from peer.errors import InputError
from peer.jobs.queries import check_distinct, public_error
from peer.methods.counts import seal_counts
from peer.net.dictionary import ColumnType, Types
from peer.readers.numerals import BOOLEANS
from peer.sealed.addends import Addend
from peer.stats.cohort import Cohort, other_than, recoded
from peer.stats.describe.result_rows import (
    PERCENTS,
    Figures,
    bin_labels,
    counted,
    cross_table,
    rounded,
)
from peer.stats.drafts import Concluded, Draft, Known, Opened
from peer.stats.guards import MOST_LEVELS
from peer.store.frames import level_codes
from peer.text import listed, spelt

# Values are summed as whole numbers of steps, with this many from the middle to either bound.
_STEPS = 2**16
_MISS = 0.05  # the chance that an interval lacks the true figure


@dataclass(frozen=True)
class Declared:
    """What the noise is sized by. It must not come from the rows."""

    bounds: Mapping[str, tuple[float, float]]
    levels: Mapping[str, Sequence[str]]
    partial: Collection[str] = ()  # the columns that may have other levels too

    def for_columns(self, names: Sequence[str], by: str | None, types: Types) -> Self:
        """From the dictionary, where the question says nothing."""
        bounds, levels, lacking = {}, {}, []
        for name in names if by is None else [*names, by]:
            typed = types[name]
            if name in self.levels:
                levels[name] = _as_written(name, self.levels[name], typed)
            elif name in self.bounds and typed.kind in ("number", "boolean"):
                bounds[name] = self.bounds[name]
            elif name in self.bounds:
                raise public_error(f"{name!r} is a {typed.kind}, and takes no --bounds. Drop them.")
            elif typed.kind == "number" and name != by and are_bounds(typed.low, typed.high):
                bounds[name] = typed.low, typed.high
            elif (typed.kind != "number" or name == by) and 0 < len(
                typed.as_levels()
            ) <= MOST_LEVELS:
                levels[name] = [*typed.as_levels()]
            else:
                lacking.append(name)
        if lacking:
            raise undeclared(lacking, "The dictionary gives no range, or no few levels")
        return type(self)(bounds, levels, {*self.levels})


def are_bounds(low: float, high: float) -> bool:
    return -1e100 < low < high < 1e100 and high - low > 1e-9 * max(-low, high, 1e-90)


def undeclared(names: Sequence[str], why: str) -> InputError:
    return public_error(
        f"with --epsilon, declare {listed([*map(repr, names)])}: numbers with --bounds C=LOW:HIGH, "
        f"and categories with --levels C=A,B. {why}."
    )


@dataclass(frozen=True)
class Release:
    own: Indices  # a row for each group
    sensitivity: int = 1


@dataclass(frozen=True)
class _Noisy:
    total: Floats
    scale: float
    parts: int  # that make up noise of that scale
    peers: int

    def margin(self, miss: float, cells: int = 1) -> int:
        """For the sum of that many cells."""
        return _margin(self.scale, self.parts, self.peers * cells, miss) if cells else 0

    def ends(self, miss: float) -> Floats:
        """The totals, and then their intervals' ends."""
        return np.array([self.total + sign * self.margin(miss) for sign in (0, -1, 1)])


_margin = functools.lru_cache(4096)(noise_margin)


async def describe_privately(
    cohort: Cohort,
    names: Sequence[str],
    by: str | None,
    bins: int,
    declared: Declared,
    epsilon: float,
    source: Replayable,
) -> Draft:
    groups, codes = None, np.zeros(len(cohort.frame), np.int64)
    if by is not None:
        groups, codes = declared.levels[by], _coded(cohort, by, declared)
        kept = (codes >= 0) & (codes < len(groups))
        cohort.frame, codes = cohort.frame[kept], codes[kept]
    height = len(groups or [None])
    releases = [_releases(cohort, name, declared, bins, codes, height) for name in names]
    each = Fraction(str(epsilon)) / sum(map(len, releases))

    # The noise of all peers but T − 1 is enough, since those could subtract their own.
    peers = cohort.committee.peers
    parts = peers - (cohort.committee.threshold - 1)
    sealed, scales = {}, {}
    for name, own in zip(names, releases, strict=True):
        scales[name] = [float(release.sensitivity / each) for release in own]
        for k, release in enumerate(own):
            sealed[f"{k} {name}"] = await _add_noise(cohort, release, each, parts, source)
        await cohort.show_progress()
    labels = {name: _labels(name, declared) for name in declared.levels}
    known = {"groups": groups, "levels": labels, "bounds": declared.bounds, "noise": scales}
    return Draft(known | {"parts": parts, "peers": peers}, sealed)


def conclude_privately(known: Known, opened: Opened, bins: int, epsilon: float) -> Concluded:
    bounds = known["bounds"]
    figures = Figures(known["groups"], [*known["noise"]], ("value", "low", "high"))
    for name, scales in known["noise"].items():
        presence, cells, *sums = (
            _Noisy(opened[f"{k} {name}"], scale, known["parts"], known["peers"])
            for k, scale in enumerate(scales)
        )
        _add_counts(figures, name, ["count", "missing"], presence)
        if not (labels := known["levels"].get(name)):
            edges = _edges(bounds[name], bins)
            _add_moments(figures, name, bounds[name], presence, *sums)
            _add_quantiles(figures, name, edges, cells)
            labels = bin_labels(edges[1:-1].tolist()) if bins > 1 else []
        _add_counts(figures, name, [*map(counted, labels)], cells)
    return figures.result({"epsilon": epsilon, "releases": len(opened)}), []


def _releases(
    cohort: Cohort, name: str, declared: Declared, bins: int, groups: Indices, height: int
) -> list[Release]:
    present = cohort.frame.present(name)
    presence = Release(cross_table(groups, height, np.where(present, 0, 1), 2))
    groups = groups[present]
    if name in declared.levels:
        codes, width = _coded(cohort, name, declared)[present], len(_labels(name, declared))
        return [presence, Release(cross_table(groups, height, codes, width))]
    (low, high), edges = declared.bounds[name], _edges(declared.bounds[name], bins)
    values = cohort.frame.columns[name][present]
    places = np.searchsorted(edges[1:-1], values, "right")
    unit = np.clip((np.clip(values, low, high) - low) / (high - low) * 2 - 1, -1, 1)
    sums = (np.bincount(groups, np.rint(term * _STEPS), height) for term in (unit, 2 * unit**2 - 1))
    return [
        presence,
        Release(cross_table(groups, height, places, len(edges) - 1)),
        *(Release(total.astype(np.int64)[:, None], _STEPS) for total in sums),
    ]


async def _add_noise(
    cohort: Cohort, release: Release, epsilon: Fraction, parts: int, source: Replayable
) -> Addend:
    scale = release.sensitivity / epsilon
    noise = np.reshape(
        [noise_part(scale, parts, source.below) for _ in release.own.flat], release.own.shape
    )
    return await seal_counts(cohort.committee, release.own + noise)


def _add_counts(figures: Figures, name: str, statistics: list[str], counts: _Noisy) -> None:
    for k, statistic in enumerate(statistics):
        figures.add(name, statistic, *np.maximum(counts.ends(_MISS)[:, :, k], 0))


def _add_moments(
    figures: Figures,
    name: str,
    bounds: tuple[float, float],
    presence: _Noisy,
    sums: _Noisy,
    squares: _Noisy,
) -> None:
    """Each interval holds if those of its releases all do."""
    low, half = bounds[0], (bounds[1] - bounds[0]) / 2
    figures.add(name, "mean", *(low + half * (1 + _mean(sums, presence, _MISS / 2))))
    mean, second = _mean(sums, presence, _MISS / 3), (_mean(squares, presence, _MISS / 3) + 1) / 2
    nearest = np.clip(0, mean[1], mean[2])
    variance = second - [mean[0] ** 2, (mean[1:] ** 2).max(axis=0), nearest**2]
    rows = np.maximum(presence.ends(_MISS / 3)[[0, 2, 1], :, 0], 2)
    figures.add(name, "std", *(half * np.sqrt(np.maximum(variance, 0) * rows / (rows - 1))))


def _mean(sums: _Noisy, presence: _Noisy, miss: float) -> Floats:
    """Of values from −1 to 1, with its interval."""
    rows = np.maximum(presence.ends(miss)[:, :, 0], 1)
    total = sums.ends(miss)[:, :, 0] / _STEPS
    corners = (total[1:, None] / rows[None, 1:]).reshape(4, -1)
    ends = corners.min(axis=0) - 1 / _STEPS, corners.max(axis=0) + 1 / _STEPS
    return np.asarray(np.clip([total[0] / rows[0], *ends], -1, 1))


def _add_quantiles(figures: Figures, name: str, edges: Floats, cells: _Noisy) -> None:
    """From the histogram, so an interval runs from one of its edges to another."""
    bins, start = len(edges) - 1, np.zeros((len(cells.total), 1))
    below = np.hstack([start, cells.total.cumsum(axis=1)])
    margins = np.array([cells.margin(_MISS / 2, k) for k in range(bins + 1)])
    rising = np.hstack([start, np.maximum(cells.total, 1e-9).cumsum(axis=1)])
    for percent in PERCENTS:
        # The extra row allows for a quantile that lies between two values.
        p = percent / 100
        excess, doubt = below - p * below[:, -1:], (1 - p) * margins + p * margins[::-1] + 1
        low = np.where(excess < -doubt, edges, edges[0]).max(axis=1)
        high = np.where(excess > doubt, edges, edges[-1]).min(axis=1)
        value = np.array([np.interp(p * counts[-1], counts, edges) for counts in rising])
        figures.add(name, f"p{percent}", value, np.minimum(low, value), np.maximum(high, value))


def _edges(bounds: tuple[float, float], bins: int) -> Floats:
    """With no histogram to show, the quantiles still need one."""
    edges = np.linspace(*bounds, (bins if bins > 1 else 10) + 1)
    return np.array([rounded(edge, 12) for edge in edges])


def _labels(name: str, declared: Declared) -> list[str]:
    levels = declared.levels[name]
    return [*levels, *[other_than(levels)] * (name in declared.partial)]


def _coded(cohort: Cohort, name: str, declared: Declared) -> Indices:
    typed, values = cohort.frame.types[name], cohort.frame.columns[name]
    if typed.kind == "number":  # --levels may name the values of any
        found = np.unique(values[~np.isnan(values)])
        typed = ColumnType("number", values=tuple(found.tolist()))
    return recoded(level_codes(typed, values), typed.as_levels(), declared.levels[name])


def _as_written(name: str, given: Sequence[str], typed: ColumnType) -> list[str]:
    """As `ColumnType.as_levels` spells them."""
    try:
        if typed.kind == "boolean":
            given = [str(bool(BOOLEANS[level.lower()])) for level in given]
        elif typed.kind == "number" or typed.values:
            given = [spelt(float(level)) for level in given]
        elif typed.kind != "category":
            raise public_error(
                f"{name!r} is a {typed.kind}, which has no levels. Derive its year()."
            )
        check_distinct(given, "")
    except (ValueError, KeyError):
        wanted = "true or false" if typed.kind == "boolean" else "numbers"
        raise public_error(f"the --levels of {name!r} must be {wanted}, each once.") from None
    return [*given]
