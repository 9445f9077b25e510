"""How `cox` is asked, what it discloses, and how its result is finished."""

from typing import Self

import numpy as np
from pydantic import Field, model_validator

from peer.jobs.openings import EVERYONE, PEERS, Opening, SealedResult
from peer.methods.counts import at_any_peer
from peer.net.dictionary import Types
from peer.stats.analysis import LEVELS, ROWS, Prepared
from peer.stats.cohort import Cohort
from peer.stats.disclosure.digits import Blur, Digits
from peer.stats.disclosure.pages import indicators
from peer.stats.drafts import Concluded, Draft, Known, Opened
from peer.stats.models.design import Variables, crossed_codes, make_design
from peer.stats.models.estimates import Fit, draft_estimates, places_of_terms, seal_figures
from peer.stats.models.groups import Groups
from peer.stats.models.inference import Inference
from peer.stats.models.regression import GROUPS, FormulaText, Regression
from peer.stats.pooled.moments import read_sums
from peer.stats.survival.cox_fit import CoxFit
from peer.stats.survival.grids import GRID, Grid
from peer.stats.survival.residuals import score_squares
from peer.stats.survival.responses import (
    Times,
    check_response,
    conclude_counts,
    draft_counts,
    event_cautions,
)

_ALL_TERMS = "(all)"
_NO_TEST = (
    "proportional hazards cannot be tested, as the pooled survival curve has one value at all the "
    "events that bear on some term. With late entry, it may have reached 0 while few were at risk."
)


class Cox(Regression):
    """Cox's proportional hazards model on the pooled rows, with no event time opened."""

    committee_reads = "the pooled sums at each time, and for robust errors each row"
    opens = (
        LEVELS,
        ROWS,
        GROUPS,
        GRID,
        Opening(
            "centres",
            PEERS,
            "each column's mean to 1/512 of its size, and any offset's or weight's roughly",
        ),
        Opening("iterates", PEERS, "each step's coefficients, the final ones too, all blurred"),
        Opening(
            "growth",
            EVERYONE,
            "how far each step moves a row's risk, and how far the risks spread, both roughly",
        ),
        Opening("conditioning", EVERYONE, "whether the information has an inverse"),
        Opening(
            "dependent",
            PEERS,
            "if some columns depend on each other, which, and which strata have rows",
        ),
        Opening(
            "batches",
            EVERYONE,
            "whether the weights are whole, and for robust errors the largest site's number of "
            "rows, to a factor of two",
        ),
        SealedResult("result", PEERS, "the errors, the tests and the number of events"),
    )

    formula: FormulaText = Field(
        title="F", description='The model, as in "Surv(days, died) ~ age + strata(sex)".'
    )

    @model_validator(mode="after")
    def _check_model(self) -> Self:
        formula = self.parsed
        if not formula.is_timed:
            raise ValueError("--formula needs Surv(time, event) or Surv(start, stop, event) ~ …")
        if formula.random:
            raise ValueError("frailties are not offered. Use strata(), or --errors cluster:C")
        if not formula.factors():
            raise ValueError("--formula has no term. Add one, or use the job survival")
        return self

    def check_types(self, types: Types) -> None:
        super().check_types(types)
        check_response(self.parsed, types)

    def in_words(self) -> str:
        return f"a Cox regression of {self.formula}{self.more_words()}"

    def method(self) -> str:
        return (
            "Cox models were fitted to the pooled complete cases, with Efron's rule for ties, "
            f"{self.errors_in_words()}Wald tests and 95% intervals. Proportional hazards were "
            "tested by Grambsch and Therneau's score test."
        )

    async def prepare(self, cohort: Cohort) -> Prepared:
        formula = self.parsed
        dropped = await cohort.usable_rows(self.filter, self.usable(cohort.frame))
        times, variables = await Times.read(cohort, formula, dropped)
        design = await make_design(cohort, variables, times.events.astype(float), variables.weights)
        strata = crossed_codes([variables.coded[one] for one in formula.strata], len(times.stop))
        if strata[1] > cohort.guards.max_levels:
            raise cohort.too_many_levels("strata()")
        groups = await Groups.of(cohort, variables)
        wanted = await self.wanted(cohort, variables.columns)
        terms = places_of_terms(design.columns)
        page = await design.page(cohort, formula, indicators(*strata), offset_weighs=True)

        async def answer(blur: Blur) -> Draft:
            rows = await cohort.weighed(blur, design.rows, design.dropped)
            errors = await self._errors(cohort, variables)
            grid = await Grid.of(cohort.committee, times, strata[1], design.rows)
            weights = design.weights * rows.weights / rows.heaviest
            cox = await CoxFit.of(cohort, design, times, strata, weights)
            found = await cox.maximise(grid, [*terms.values()], exactly=blur.digits is Digits.ALL)
            unit = 1 / (design.weight_scale * rows.heaviest)
            fit = Fit(found.coefficients, found.inverse, unit, cox.iterations)
            if errors:
                squares = await score_squares(cohort, found.point, found.spread, times, groups)
                fit = await fit.sandwiched(squares, 1)
            known = {
                "errors": errors,
                "tested": {term: len(places) for term, places in terms.items()},
            }
            sealed = {"tests": await seal_figures(found.hazard_tests / unit, blur, "hazard tests")}
            if groups:
                sealed["groups"] = await groups.sealed_count(cohort, blur)
            estimates = await draft_estimates(fit, cox.design, wanted, blur)
            counts = await draft_counts(cohort, variables, times, rows, grid.width)
            return estimates | counts | Draft(known, sealed)

        return Prepared([page], answer, advice=design.advice)

    async def _errors(self, cohort: Cohort, variables: Variables) -> str | None:
        """As in R, weights that are no counts make them robust."""
        if self.errors or variables.weights is None:
            return self.errors
        is_broken = await at_any_peer(cohort.committee, (variables.weights % 1).any())
        return "robust" if is_broken else None

    def conclude(self, known: Known, opened: Opened) -> Concluded:
        about, cautions = self.about_groups(known, opened)
        ratio = "hazard ratio" if self.exponentiate else None
        inference = Inference(
            Digits(known["step"]), ratio=ratio, most_df=about.get("groups", np.inf) - 1
        )
        terms = {**known["tested"], _ALL_TERMS: len(known["names"])}
        *found, is_tested = read_sums(opened["tests"][0])
        tests = np.resize(found if is_tested else np.nan, len(terms))  # one term is all of them
        summary = {
            **conclude_counts(known, opened),
            **({"errors": known["errors"]} if known["errors"] else {}),
            **about,
            "proportional_hazards": inference.chi_squared(terms, tests),
        }
        cautions += event_cautions(known) + [_NO_TEST] * (not is_tested)
        return inference.result(known, opened, summary), cautions
