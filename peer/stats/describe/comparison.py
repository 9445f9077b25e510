"""What `--compare` adds: percentages, the total of the groups, tests and standardised differences.

All but the total's quantiles is worked out from the finished result, and so can show nothing that
it does not. A figure from rounded counts is given only where the rounding hardly moves it.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from peer.arrays import Floats
from peer.stats.describe import differences
from peer.stats.describe.result_rows import (
    PERCENTS,
    Figures,
    Statistics,
    by_column,
    counted,
    groups_of,
    levels_of,
    rounded,
)
from peer.stats.disclosure.digits import COUNT_DEVIATION, COUNTS_TO, ROUNDED, Digits
from peer.stats.drafts import Concluded, Known
from peer.store.results import Result, id_parts
from peer.text import listed

TOTAL = "(all)"
TESTS = ("p_value", "smd")
SMALLEST_P = 0.001  # that a journal prints
# In standard errors, as for a rough answer.
_MOST_MOVED = 0.5
# How far rounding moves a count, and two deviations of any noise on it.
_ROUNDING, _NOISE = COUNTS_TO // 2, 2 * COUNT_DEVIATION
_NO_TESTS = math.nan, math.nan


def is_comparison(result: Result) -> bool:
    return id_parts(result.ids[-1])[-1] == TESTS[-1]


def compared(result: Result, known: Known) -> Concluded:
    groups, columns = groups_of(result), by_column(result)
    names = [_apart_from_total(group, groups) for group in groups]
    figures, digits = Figures([*names, TOTAL], [*columns]), Digits(known["step"])
    coarse = result.summary.get(ROUNDED, ())
    approximate, untested = list[str](), list[str]()
    for name, given in columns.items():
        slack = _ROUNDING * (name in coarse) + _NOISE * (name in known["noise"])
        column = _Column(given, digits, slack, known["min_cell"])
        for statistic, line in column.with_total(known.get("quantiles", {}).get(name)).items():
            figures.add(name, statistic, line)
        for statistic, value in zip(TESTS, tests := column.tests(), strict=True):
            figures.add_to_last(name, statistic, value)
        if slack and ("mean" in given or levels_of(given)):
            (untested if np.isnan(tests[0]) else approximate).append(repr(name))
    cautions = [
        f"the level {TOTAL!r} is called {name!r} here, as {TOTAL!r} is the total."
        for group, name in zip(groups, names, strict=True)
        if group != name
    ]
    if approximate:
        cautions.append(
            f"the p value and SMD of {listed(approximate)} are approximate: they come from "
            "rounded counts, and leave out any level that is too rare in every group."
        )
    if untested:
        cautions.append(
            f"there is no p value for {listed(untested)}: from blank or rounded figures "
            "it could be far out. Merge rare levels with recode(), or use larger groups."
        )
    return figures.result(result.summary), cautions


def _apart_from_total(group: str, groups: Sequence[str]) -> str:
    if group == TOTAL:
        while group in groups:
            group = f"({group})"
    return group


@dataclass(frozen=True)
class _Column:
    given: Statistics
    digits: Digits
    slack: float  # how far each count may be from the truth
    min_cell: int

    def with_total(self, quantiles: Sequence[float] | None) -> Statistics:
        """Each line gets one more entry. The total of a blank is blank."""
        totals = {statistic: line.sum() for statistic, line in self.given.items()}
        if "mean" in self.given:
            totals["mean"], totals["std"] = self._pooled()
            for k, percent in enumerate(PERCENTS):
                totals[f"p{percent}"] = quantiles[k] if quantiles else math.nan
        lines = {name: np.append(line, totals[name]) for name, line in self.given.items()}
        return lines | self._percentages(lines)

    def tests(self) -> tuple[float, float]:
        rows = self.given["count"]
        if len(rows) < 2 or not (rows > 0).all():
            return _NO_TESTS
        p_value, smd = self._of_numbers() if "mean" in self.given else self._of_levels()
        digits = self.digits
        if self.slack and digits is Digits.ALL:
            digits = Digits.USUAL
        if digits is not Digits.ALL:
            p_value = rounded(p_value, 2)
        return p_value, digits.rounded(smd, math.sqrt(2 * np.mean(1 / rows)))

    @property
    def _slack_of_rows(self) -> Floats:
        """Where `missing` is blank, `count` has those few too."""
        return np.asarray(self.slack + (self.min_cell - 1.0) * np.isnan(self.given["missing"]))

    def _pooled(self) -> tuple[float, float]:
        having = self.given["count"] != 0
        rows, means, stds = (self.given[name][having] for name in ("count", "mean", "std"))
        if np.isnan(means).any():
            return math.nan, math.nan
        mean, std = differences.pooled(rows, means, stds)
        error = std / math.sqrt(rows.sum())
        if self._slack_of_rows[having] @ np.abs(means - mean) / rows.sum() > _MOST_MOVED * error:
            return math.nan, math.nan
        return self.digits.rounded(mean, error), self.digits.rounded(std, error / math.sqrt(2))

    def _percentages(self, lines: Statistics) -> Statistics:
        if not (levels := levels_of(lines)):
            return {}
        counts = np.array([lines[counted(level)] for level in levels])
        total = counts.sum(axis=0)
        # The levels' counts never have the few who lack a value.
        rows = np.where(np.isnan(lines["missing"]) & ~np.isnan(total), total, lines["count"])
        rows = np.where(rows > 0, rows, np.nan)
        shares = np.minimum(counts / rows, 1)
        errors = np.sqrt(shares * (1 - shares) / rows)
        found = self.digits.each_rounded(100 * shares, 100 * errors)
        return {f"percent[{level}]": line for level, line in zip(levels, found, strict=True)}

    def _of_numbers(self) -> tuple[float, float]:
        rows, means, stds = (self.given[name] for name in ("count", "mean", "std"))
        if np.isnan(means).any():
            return _NO_TESTS
        p_value = differences.anova(rows, means, stds)
        # A z grows with the root of the rows. The SMD does not depend on them.
        z = -NormalDist().inv_cdf(max(p_value, SMALLEST_P) / 2) if p_value < 1 else 0
        if z * (self._slack_of_rows / rows).max() / 2 > _MOST_MOVED:
            p_value = math.nan
        return p_value, differences.smd_of_numbers(means, stds)

    def _of_levels(self) -> tuple[float, float]:
        """As in a model, a level that is too rare in every group is left out."""
        lines = [self.given[counted(level)] for level in levels_of(self.given)]
        kept = [line for line in lines if (line > 0).any()]
        if not kept or len(kept) == 1 < len(lines):
            return _NO_TESTS
        counts = np.column_stack(kept)
        if np.isnan(counts).any() or not counts.any(axis=1).all():
            return _NO_TESTS
        if self._most_moved(counts) > _MOST_MOVED:
            return _NO_TESTS
        return differences.chi_squared(counts), differences.smd_of_levels(counts)

    def _most_moved(self, counts: Floats) -> float:
        """To first order, how far the slack can move the root of the test's statistic."""
        return self.slack * math.sqrt((1 / differences.expected_counts(counts)).sum())
