"""Risks by standardisation: what a binomial fit predicts if every row had one level."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from peer.errors import MethodError
from peer.methods.counts import at_any_peer
from peer.sealed.array import FAINT
from peer.stats.cohort import Cohort, TooManyLevels
from peer.stats.disclosure.digits import Blur
from peer.stats.drafts import Draft, Known, Opened
from peer.stats.glm.likelihoods import Likelihood
from peer.stats.models.columns import Columns
from peer.stats.models.estimates import Fit, seal_figures
from peer.stats.models.inference import Inference, records
from peer.stats.models.settings import Derive, with_setting
from peer.stats.pooled.moments import read_sums, seal_sums
from peer.store.results import Summary


@dataclass(frozen=True)
class Standardisation:
    """The mean risk if every row had each level of one column, by Robins's g-formula."""

    columns: Columns
    derive: Derive
    name: str
    levels: list[str]

    @classmethod
    async def of(cls, cohort: Cohort, columns: Columns, derive: Derive, name: str) -> Self:
        try:
            coded = await cohort.levels(cohort.frame.types[name], cohort.frame.columns[name])
        except TooManyLevels:
            raise cohort.too_many_levels(repr(name)) from None
        if not coded.levels[1:]:
            raise MethodError(f"--risk-difference needs two common levels of {name!r}. Check it.")
        return cls(columns, derive, name, coded.levels)

    async def draft(self, cohort: Cohort, model: Likelihood, fit: Fit, blur: Blur) -> Draft:
        """The errors are the delta method's, with the other columns taken as fixed."""
        committee, design, own = cohort.committee, model.design, []
        is_number = cohort.frame.types[self.name].kind == "number"
        for level in self.levels:
            setting = {self.name: float(level) if is_number else level}
            frame = with_setting(cohort.frame, self.derive, setting)
            x = self.columns.matrix(frame) / design.scales
            risks, slopes = model.family.link.curve(
                x @ fit.coefficients + self.columns.offset(frame)
            )
            own.append(np.r_[model.shares @ risks, model.shares * slopes @ x])
        lines = np.vstack([own, np.subtract(own[1:], own[0])]) / design.rows
        if await at_any_peer(committee, not np.abs(lines).max() < 2.0**32):
            raise MethodError(f"some row has no finite risk at another level of {self.name!r}.")
        slopes_in_all = await committee.total(lines[:, 1:], 2.0**32, FAINT)
        variances = (await (await (slopes_in_all @ fit.covariance) * slopes_in_all)).sum(axis=1)
        sealed = {
            "risks": await seal_sums(committee, [*lines[:, 0], model.shares.sum() / design.rows]),
            "risk_variances": await seal_figures(variances, blur, "risks"),
        }
        return Draft({"levels": self.levels, "unit": fit.unit}, sealed)


def conclude_standardised(inference: Inference, known: Known, opened: Opened) -> Summary:
    if "risks" not in opened:
        return {}
    (*sums, weight), (first, *others) = read_sums(opened["risks"][0]), known["levels"]
    variances = np.maximum(opened["risk_variances"][0], 0) * known["unit"] * inference.dispersion
    tests = replace(inference, ratio=None).tests(np.divide(sums, weight), variances**0.5 / weight)
    tests["p_value"][: len(known["levels"])] = np.nan  # that a risk is 0 is no hypothesis
    labels = [first, *others, *(f"{level} − {first}" for level in others)]
    names = ("value", "std_error", "low", "high", "p_value")
    return {"risk_difference": records(level=labels, **{name: tests[name] for name in names})}
