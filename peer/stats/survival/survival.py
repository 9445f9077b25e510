"""How `survival` is asked, what it withholds, and how its result is finished."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, Self

import numpy as np
from pydantic import AfterValidator, Field, model_validator

from peer.arrays import Flags, Floats
from peer.jobs.openings import PEERS, Opening, SealedResult
from peer.net.dictionary import Types
from peer.stats.analysis import LEVELS, ROWS, Prepared
from peer.stats.charts import Curve, Curves, Figure
from peer.stats.cohort import Cohort
from peer.stats.disclosure.digits import ROUNDED, Digits, significant
from peer.stats.drafts import Concluded, Known, Opened
from peer.stats.models.formulas import Formula, parse_formula
from peer.stats.models.inference import Inference, finite
from peer.stats.models.regression import FormulaAnalysis, FormulaText
from peer.stats.survival.curve_drafts import Followed
from peer.stats.survival.grids import GRID
from peer.stats.survival.responses import check_response, conclude_counts, event_cautions
from peer.store.results import Result, id_parts
from peer.text import listed, spelt

_HEADINGS = ("group", "time", "at_risk", "survival", "std_error", "low", "high")
_MOST_TIMES = 50
# A curve that is this near to 0 is 0, but for rounding.
_ZERO = 2.0**-36


def _rising(times: tuple[float, ...]) -> tuple[float, ...]:
    return tuple(sorted({*times}))


class Survival(FormulaAnalysis):
    """Kaplan-Meier curves of the pooled rows, with medians and the log-rank test."""

    committee_reads = "the pooled counts at each time"
    opens = (
        LEVELS,
        ROWS,
        GRID,
        Opening(
            "cells",
            PEERS,
            "which of the figures asked for would rest on too few people, and for times that are "
            "closer than a group's events, how much closer",
        ),
        SealedResult("result", PEERS, "the curves, the numbers at risk, the medians and the test"),
    )

    formula: FormulaText = Field(
        title="F", description='The groups, as in "Surv(days, died) ~ sex", or "~ 1" for none.'
    )
    times: Annotated[
        tuple[Annotated[float, Field(ge=0, le=1e30)], ...], AfterValidator(_rising)
    ] = Field(
        min_length=1,
        max_length=_MOST_TIMES,
        title="T,T",
        description="When to give the curves, as in 365,730.",
    )

    @model_validator(mode="after")
    def _check_model(self) -> Self:
        formula = parse_formula(self.formula)
        if not formula.is_timed:
            raise ValueError("--formula needs Surv(time, event) ~ C, or ~ 1")
        if formula.responses[2:]:
            raise ValueError("start times are not offered here. Use cox, or Surv(time, event)")
        factors = formula.factors()
        if (
            factors[1:]
            or formula.strata
            or formula.offsets
            or formula.random
            or any(f.knots for f in factors)
        ):
            raise ValueError(
                "only one column of groups is offered after the ~. Derive one, as with ifelse(), "
                "or use cox"
            )
        return self

    @property
    def parsed(self) -> Formula:
        """A number that makes groups is a category."""
        formula = parse_formula(self.formula)
        groups = [factor.as_levels() for factor in formula.factors()]
        mentioned = [*(f for f in formula.mentioned if f not in formula.factors()), *groups]
        return replace(formula, terms=[()], strata=groups, mentioned=mentioned)

    def check_types(self, types: Types) -> None:
        super().check_types(types)
        check_response(self.parsed, types)

    def in_words(self) -> str:
        return f"Kaplan-Meier curves of {self.formula}, at {listed([*map(spelt, self.times)], 50)}"

    def method(self) -> str:
        return (
            "Survival was estimated by Kaplan and Meier's method, with Greenwood's errors and 95% "
            "intervals on the log scale, and groups were compared by the log-rank test."
        )

    async def prepare(self, cohort: Cohort) -> Prepared:
        dropped = await cohort.usable_rows(self.filter, self.usable(cohort.frame))
        followed, pages = await Followed.of(cohort, self.parsed, np.array(self.times), dropped)
        return Prepared(pages, followed.draft, advice=", or ask for fewer times")

    def conclude(self, known: Known, opened: Opened) -> Concluded:
        inference, groups = Inference(digits := Digits(known["step"])), known["groups"]
        summary = {"time_column": self.parsed.responses[0].name, **conclude_counts(known, opened)}
        if "log_rank" in opened:
            (test,) = inference.chi_squared({"": len(groups) - 1}, opened["log_rank"][0])
            summary |= {
                "log_rank": test["statistic"],
                "log_rank_df": test["df"],
                "p_value": test["p_value"],
            }
        # Where a curve stays on ½, the median is half way along that, as in R.
        ends = np.array([*known["probes"], np.nan])[opened["medians"].astype(int)]
        medians = [finite(significant(m, 15)) for m in np.fmax(ends[0], ends.mean(axis=0))]
        summary["medians"] = dict(zip(groups, medians, strict=True))
        if digits is not Digits.ALL:
            summary[ROUNDED] = ["at_risk"]
        at_risk = np.where(known["enough"], np.rint(opened["at_risk"][0]), np.nan)
        table = np.c_[
            at_risk,
            *_curves(inference, known["shown"], opened["survival"][0], opened["variances"][0]),
        ]
        ids = [(group, spelt(time)) for group in groups for time in self.times]
        least, cautions = known["min_cell"], event_cautions(known)
        if not all(known["enough"]):
            cautions.append(f"where under {least} people are at risk, the line is blank.")
        if known["shown"] != known["enough"]:
            cautions.append(
                f"survival is blank where under {least} people would be left, or where the times "
                f"are too close for {least} events in each step. Ask for ones further apart."
            )
        return Result(ids, table, headings=_HEADINGS, summary=summary), cautions

    @classmethod
    def charts(cls, result: Result) -> Sequence[Figure]:
        labels, times = np.array([*map(id_parts, result.ids)]).T
        curves = []
        for label in dict.fromkeys(labels.tolist()):
            at_risk, survival, _, low, high = result.values[own := labels == label].T
            curves.append(Curve(label, times[own].astype(float), survival, low, high, at_risk))
        p_value = result.summary.get("p_value")
        note = (
            ""
            if p_value is None
            else "log-rank p " + (f"= {p_value:.2g}" if p_value >= 1e-4 else "< 0.0001")
        )
        return [Curves("curves", result.summary["time_column"], "survival", curves, note)]


def _curves(
    inference: Inference, shown: Flags, survival: Floats, variances: Floats
) -> list[Floats]:
    """With Greenwood's errors, and R's intervals, which are even on the log scale."""
    survival = np.where(shown, np.round(survival / _ZERO) * _ZERO, np.nan).clip(0, 1)
    relative = np.where(survival > 0, np.sqrt(np.maximum(variances, 0) * (survival < 1)), np.nan)
    reach, errors, digits = (
        np.exp(inference.reach * relative),
        relative * survival,
        inference.digits,
    )
    ends = np.array([survival, survival / reach, survival * reach]).clip(max=1)
    value, low, high = digits.each_rounded(ends, errors)
    return [value, digits.errors(errors), low, high]
