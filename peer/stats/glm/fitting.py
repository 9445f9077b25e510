"""One site's part in a `glm`, from its rows to its draft."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from peer.arrays import Floats
from peer.methods.normal_equations import pooled_products
from peer.stats.cohort import Cohort
from peer.stats.disclosure.digits import Blur
from peer.stats.drafts import Draft
from peer.stats.glm.families import Binomial, Family, NegativeBinomial
from peer.stats.glm.leverage import check_leverage
from peer.stats.glm.likelihoods import LARGEST_SCORE, Likelihood, Overdispersed, Start
from peer.stats.glm.mixed import Mixed
from peer.stats.glm.newton import fit_glm
from peer.stats.glm.summaries import dispersion_unit, draft_whole
from peer.stats.models.design import Design, Variables, make_design, read_variables
from peer.stats.models.estimates import Fit, Wanted, draft_estimates
from peer.stats.models.formulas import Formula
from peer.stats.models.groups import Groups
from peer.store.pages import Page


@dataclass(frozen=True)
class Fitting:
    cohort: Cohort
    family: Family
    variables: Variables
    design: Design
    trials: Floats  # behind each of a binomial response's shares
    groups: Groups | None

    @classmethod
    async def of(cls, cohort: Cohort, formula: Formula, family: Family, dropped: int) -> Self:
        """The cohort's rows must be usable."""

        def faults(responses: list[Floats]) -> dict[str, bool]:
            y, name = responses[0], repr(formula.response_name)
            if formula.wrapper:
                return {
                    f"the counts of {name} must not be negative.": bool(np.less(responses, 0).any())
                }
            if formula.weights and isinstance(family, Binomial):
                return {f"the response {name} must be from 0 to 1.": bool((y * (1 - y) < 0).any())}
            return {f"the response {name} {family.needs}.": not family.admits(y)}

        variables = await read_variables(cohort, formula, faults, dropped)
        y, weights = variables.responses[0], variables.weights
        trials = np.ones(len(y)) if weights is None else weights
        if formula.wrapper:
            trials = y + variables.responses[1]
            y, weights = y / trials, trials * (1 if weights is None else weights)
        design = await make_design(cohort, variables, y, weights, net=family.is_linear)
        groups = await Groups.of(cohort, variables)
        return cls(cohort, family, variables, design, trials, groups)

    @property
    def formula(self) -> Formula:
        return self.variables.columns.formula

    async def page(self) -> Page:
        design, between = self.design, self.design.x[:, :0]
        if self.formula.random and self.groups:  # it fits within the groups, and also between them
            between = self.groups.means(design.x, design.weights).clip(-1, 1)
        weighs = not self.family.link.has_units
        return await design.page(self.cohort, self.formula, between, offset_weighs=weighs)

    async def fit(self, blur: Blur, *, robust: bool) -> tuple[Likelihood, Fit, Floats]:
        """With each row's η."""
        committee, design, model = self.cohort.committee, self.design, await self._likelihood(blur)
        beta, inverse, iterations = await fit_glm(self.cohort, model)
        eta, unit = design.x @ beta + design.offset, dispersion_unit(model) / model.weight_unit
        if self.cohort.is_wary and (influence := model.influence(eta)) is not None:
            await check_leverage(self.cohort, influence, design.rows)
        fit = Fit(beta, inverse, unit / model.start.unit, iterations)
        if isinstance(model, Mixed) and not self.family.is_linear:
            fit = Fit(beta, await model.covariance(committee, eta), unit, iterations)
        elif robust:
            scores = model.linearised(eta).scores
            scores = self.groups.sums(scores) if self.groups else scores
            bound = (LARGEST_SCORE * design.rows) ** 2
            squares = await pooled_products(committee, scores, scores[:, :0], bound)
            fit = await fit.sandwiched(squares, model.start.size**2)
        return model, fit, eta

    async def draft(
        self, model: Likelihood, fit: Fit, eta: Floats, wanted: Wanted, blur: Blur
    ) -> Draft:
        estimates, whole = await self.cohort.committee.lanes.together(
            draft_estimates(fit, self.design, wanted, blur),
            draft_whole(self.cohort.committee, model, eta, self.trials),
        )
        groups = (
            {"groups": await self.groups.sealed_count(self.cohort, blur)} if self.groups else {}
        )
        draft: Draft = estimates | whole | Draft(self.variables.known(), groups)
        return draft

    async def _likelihood(self, blur: Blur) -> Likelihood:
        design, family = self.design, self.family
        rows = await self.cohort.weighed(blur, design.rows, design.dropped)
        start = await Start.of(self.cohort.committee, design, family, rows)
        if self.formula.random and self.groups:
            return Mixed(design, family, rows, start, self.groups)
        kind = Overdispersed if isinstance(family, NegativeBinomial) else Likelihood
        return kind(design, family, rows, start)
