"""From a fit's opened figures to its tables of tests and intervals, at the analyst."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from peer.arrays import Floats
from peer.stats.disclosure.digits import Digits
from peer.stats.drafts import Known, Opened
from peer.store.results import Result, Summary

_HEADINGS = ("value", "std_error", "statistic", "p_value", "low", "high")


@dataclass(frozen=True)
class Inference:
    digits: Digits
    dispersion: float = 1.0  # the opened variances are multiplied by this
    freedom: int | None = None  # for Student's t. With none, the normal distribution
    ratio: str | None = None  # if the estimates are exponentiated, what they then are
    most_df: float = math.inf  # of a joint test: clustered errors have only so high a rank

    @property
    def reach(self) -> float:
        """Of a 95% interval, in standard errors."""
        from scipy import special  # the daemons start sooner without it

        return float(special.stdtrit(self.freedom or math.inf, 0.975))

    def estimates(self, known: Known, opened: Opened) -> tuple[Floats, Floats]:
        """The coefficients, the contrasts and the predictions, and then their errors."""
        variances = np.maximum(opened["variances"][0], 0) * self.dispersion
        return np.array(known["values"]), np.sqrt(variances) / known["scales"]

    def result(self, known: Known, opened: Opened, summary: Summary) -> Result:
        values, errors = self.estimates(known, opened)
        width, table = len(known["names"]), self.tests(values, errors)
        more: Summary = {"iterations": known["iterations"]}
        if known["terms"]:
            more["joint_tests"] = self._joint_tests(known["terms"], opened, values, errors)
        if labels := known["contrasts"]:
            own = {name: column[width : width + len(labels)] for name, column in table.items()}
            more["contrasts"] = records(contrast=labels, **own)
        return Result(
            known["names"],
            np.column_stack([*table.values()])[:width],
            headings=("id", *_HEADINGS),
            summary={**({"ratio": self.ratio} if self.ratio else {}), **summary, **more},
        )

    def tests(self, values: Floats, errors: Floats) -> dict[str, Floats]:
        from scipy import special

        digits, statistics = self.digits, values / np.where(errors > 0, errors, np.nan)
        tails = np.asarray(special.stdtr(self.freedom or math.inf, -np.abs(statistics)), float)
        value, low, high = self.intervals(values, errors, _exp if self.ratio else None)
        tests = digits.each_rounded(statistics, 1), digits.errors(2 * tails)
        return dict(zip(_HEADINGS, (value, digits.errors(errors), *tests, low, high), strict=True))

    def intervals(
        self,
        values: Floats,
        errors: Floats,
        curve: Callable[[Floats], tuple[Floats, Floats]] | None = None,
    ) -> tuple[Floats, Floats, Floats]:
        """Each value and its two ends. A `curve` gives them another scale, with its slope."""
        points = np.array([values + k * self.reach * errors for k in (0, -1, 1)])
        if curve:  # an end near 0 keeps two digits
            points, slopes = curve(points)
            errors = np.minimum(errors * np.abs(slopes[0]), np.abs(points))
        value, *ends = self.digits.each_rounded(points, errors)
        return value, np.minimum(*ends), np.maximum(*ends)

    def chi_squared(self, terms: Mapping[str, int], statistics: Floats) -> list[dict[str, Any]]:
        """A test for each term, with its degrees of freedom. Beside Student's t it is an F test."""
        from scipy import special

        df, statistics = np.array([*terms.values()]), np.maximum(statistics, 0)
        if self.freedom:
            tails = special.fdtrc(df, self.freedom, statistics := statistics / df)
        else:
            tails = special.chdtrc(df, statistics)
        statistic, p_value = self.digits.each_rounded(statistics, 1), self.digits.errors(tails)
        return records(term=[*terms], df=df, statistic=statistic, p_value=p_value)

    def _joint_tests(
        self, terms: Mapping[str, Sequence[int]], opened: Opened, values: Floats, errors: Floats
    ) -> list[dict[str, Any]]:
        df, first = np.array([[len(places), places[0]] for places in terms.values()]).T
        statistics = np.square(values / np.where(errors > 0, errors, np.nan))[first]
        if "joint_tests" in opened:
            statistics[df > 1] = opened["joint_tests"][0] / (self.dispersion or math.nan)
        statistics[df > self.most_df] = np.nan
        return self.chi_squared(dict(zip(terms, df.tolist(), strict=True)), statistics)


def records(**columns: ArrayLike) -> list[dict[str, Any]]:
    """A table for a summary, which is JSON and so has no NaN."""
    rows = zip(*(np.asarray(column).tolist() for column in columns.values()), strict=True)
    return [dict(zip(columns, map(finite, row), strict=True)) for row in rows]


def finite(value: Any) -> Any:
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _exp(values: Floats) -> tuple[Floats, Floats]:
    with np.errstate(over="ignore"):
        return np.exp(values), np.exp(values)
