"""How `survival` is asked, what it withholds, and how its result is finished."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, Self

import numpy as np
from pydantic import AfterValidator, Field, model_validator

from peer.arrays import Flags, Floats, Indices
from peer.jobs.openings import PEERS, Opening, SealedResult
from peer.methods.counts import at_least
from peer.net.dictionary import Types
from peer.sealed.array import FAINT
from peer.stats.analysis import LEVELS, ROWS, Prepared
from peer.stats.charts import Curve, Curves, Figure
from peer.stats.cohort import Cohort
from peer.stats.disclosure.digits import COUNTS_TO, Blur, Digits, significant
from peer.stats.disclosure.pages import indicators
from peer.stats.drafts import Concluded, Draft, Known, Opened
from peer.stats.models.design import crossed_codes
from peer.stats.models.estimates import seal_figures
from peer.stats.models.formulas import Formula, parse_formula
from peer.stats.models.inference import Inference
from peer.stats.models.regression import FormulaAnalysis, FormulaText
from peer.stats.pooled.moments import seal_rounded_counts, seal_sums
from peer.stats.survival.curves import KaplanMeier
from peer.stats.survival.grids import GRID, Grid
from peer.stats.survival.responses import Times, check_response
from peer.stats.survival.risk_sets import RiskSets
from peer.store.results import Result, Summary, id_parts
from peer.text import listed, spelt

_HEADINGS = ("group", "time", "at_risk", "survival", "std_error", "low", "high")
_EVERYONE = "(all)"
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
        Opening("cells", PEERS, "which of the figures asked for would rest on too few people"),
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
        committee, formula, asked = cohort.committee, self.parsed, np.array(self.times)
        dropped = await cohort.usable_rows(self.filter, self.usable(cohort.frame))
        times, variables = await Times.read(cohort, formula, dropped)
        coded = [*variables.coded.values()]
        codes, count = crossed_codes(coded, len(times.stop))
        rows, dropped = await cohort.count_rows(0, variables.dropped)
        followed, shown, steps = await _shown(cohort, times, (codes, count), asked)
        about = [factor.expression for factor in formula.responses]
        x = np.c_[indicators(codes, count), steps]
        page = await cohort.page("curves", "model", about, x, rows=rows, beside=self.expressions())

        async def answer(blur: Blur) -> Draft:
            weighed, weights = (
                await cohort.weighed(blur, rows, dropped),
                blur.weights("rows", len(x)),
            )
            grid = await Grid.of(committee, times, count, rows)
            probes, values = _median_probes(finer := grid.with_edges(asked), blur.digits, rows)
            curves = await KaplanMeier.of(
                committee, RiskSets(finer, times, codes, count), weights, rows
            )
            figures = curves.survival[None].joined(curves.greenwood[None])[
                ..., finer.cell_of(asked)
            ]
            own = [np.bincount(codes, weights * times.reach(t), count) for t in asked] * followed.T
            at_risk = seal_sums if blur.digits is Digits.ALL else seal_rounded_counts
            medians, *tests = await committee.lanes.together(
                curves.medians(probes, cohort.guards.min_cell),
                *([curves.log_rank()] if count > 1 else []),
            )
            sealed = {
                "curves": await committee.addend(
                    await (figures * shown).reshape(2, -1).blurred(FAINT)
                ),
                "at_risk": await at_risk(committee, own.T.ravel()),
                "medians": await committee.addend(medians),
                "events": await seal_sums(committee, weighed.weights @ times.events),
            }
            for test in tests:
                sealed["log_rank"] = await seal_figures(test, blur, "log-rank")
            known = {
                "groups": coded[0].levels if coded else [_EVERYONE],
                "followed": followed.ravel(),
                "shown": shown.ravel(),
                "probes": values,
                "rows": weighed.rows,
                "dropped": weighed.dropped,
                "grid": grid.width,
                "min_cell": cohort.guards.min_cell,
            }
            return Draft({**variables.known(), **known}, sealed)

        return Prepared([page], answer)

    def conclude(self, known: Known, opened: Opened) -> Concluded:
        digits, groups, events = Digits(known["step"]), known["groups"], opened["events"].item()
        inference, (survival, variances) = Inference(digits), opened["curves"]
        survival = np.where(known["shown"], np.round(survival / _ZERO) * _ZERO, np.nan).clip(0, 1)
        errors = np.where(survival > 0, np.sqrt(np.maximum(variances, 0) * (survival < 1)), np.nan)
        reach = np.exp(np.multiply.outer([0, -1, 1], inference.reach * errors))
        reach[0], errors = 1, errors * survival
        value, low, high = digits.each_rounded((survival * reach).clip(max=1), errors)
        at_risk = np.where(known["followed"], np.rint(opened["at_risk"][0]), np.nan)
        summary: Summary = {
            **known["about"],
            "rows_used": known["rows"],
            "rows_dropped": known["dropped"],
            "events": round(digits.rounded(events, math.sqrt(events))),
        }
        if "log_rank" in opened:
            (test,) = inference.chi_squared({"": len(groups) - 1}, opened["log_rank"][0])
            summary |= {
                "log_rank": test["statistic"],
                "log_rank_df": test["df"],
                "p_value": test["p_value"],
            }
        # Where a curve stays on ½, the median is half way along that, as in R.
        ends = np.array([*known["probes"], np.nan])[opened["medians"].astype(int)]
        medians = np.where(np.isnan(ends[1]), ends[0], ends.mean(axis=0)).tolist()
        summary["medians"] = {
            g: None if math.isnan(m) else significant(m, 15)
            for g, m in zip(groups, medians, strict=True)
        }
        summary["grid"] = known["grid"]
        if digits is not Digits.ALL:
            summary[f"counts_rounded_to_{COUNTS_TO}"] = ["at_risk"]
        table = np.c_[at_risk, value, digits.errors(errors), low, high]
        ids = [(group, spelt(time)) for group in groups for time in self.times]
        blank = (
            f"a blank is a figure that would rest on under {known['min_cell']} people, or that "
            "under so many events would set apart from the one before."
        )
        return Result(ids, table, headings=_HEADINGS, summary=summary), [blank] * (
            not all(known["shown"])
        )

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
        return [Curves("curves", "time", "survival", curves, note)]


async def _shown(
    cohort: Cohort, times: Times, groups: tuple[Indices, int], asked: Floats
) -> tuple[Flags, Flags, Floats]:
    """By group and time: whether enough are at risk, and whether the curve is given.

    Last come the design columns of the events between those that are.
    """
    committee, least, (codes, count) = cohort.committee, cohort.guards.min_cell, groups

    def people(rows: Flags) -> Indices:
        return cohort.count_people(np.where(rows, codes, -1), count)

    followed = (await at_least(committee, [people(times.reach(t)) for t in asked], least)).T
    if not cohort.is_wary:
        return followed, followed, np.zeros((len(codes), 0))
    # Two near times would give one person's, and so would a curve that few outlast.
    shown, steps, counted = np.zeros_like(followed), [], np.zeros(len(codes), bool)
    for k, time in enumerate(asked):
        failed = times.fail_by(time)
        enough = await at_least(
            committee, [people(failed & ~counted), people(times.reach(time) & ~failed)], least
        )
        shown[:, k] = enough.all(axis=0)
        new = failed & ~counted & shown[codes, k]
        steps.append(indicators(np.where(new, codes, -1), count))
        counted |= new
    return followed, shown, np.hstack(steps)


def _median_probes(grid: Grid, digits: Digits, rows: int) -> tuple[Indices, Floats]:
    """The cells to look for a median in, and what it would be in each.

    It is someone's time, so with fewer digits it is sought only where its rounding changes.
    """
    if digits is Digits.ALL:
        return np.arange(len(grid)), grid.edges
    # A median's standard error is at least about its size over the root of the rows.
    units = grid.edges[1:].clip(1e-300) / math.sqrt(rows) / (4 if digits is Digits.USUAL else 1)
    powers = 10 ** np.floor(np.log10(units))
    units = powers * np.select([units >= 5 * powers, units >= 2 * powers], [5, 2], 1)
    values = np.r_[grid.edges[0], np.rint(grid.edges[1:] / units) * units]
    (probes,) = np.nonzero(np.diff(values, append=math.inf))
    return probes, values[probes]
