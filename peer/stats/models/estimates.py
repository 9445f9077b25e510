"""A fit's errors and tests, from its covariance. That stays sealed, and they go to the analyst."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from peer.arrays import Floats
from peer.errors import MethodError
from peer.methods.quadratic_forms import quadratic_forms
from peer.methods.start import power_of_two
from peer.sealed.addends import Addend
from peer.sealed.array import FAINT, Sealed
from peer.stats.disclosure.digits import Blur
from peer.stats.drafts import Draft
from peer.stats.models.coding import Column
from peer.stats.models.design import Design
from peer.stats.models.formulas import term_name
from peer.stats.pooled.moments import blurred_variances


@dataclass(frozen=True)
class Fit:
    coefficients: Floats  # of the scaled columns
    covariance: Sealed
    unit: float  # of the covariance, before any dispersion
    iterations: int

    async def sandwiched(self, scores: Sealed, unit: float) -> Self:
        """With Huber and White's covariance, from the sum of the scores' squares."""
        bread = await self.covariance.rounded()
        return replace(self, covariance=await (await (bread @ scores) @ bread), unit=unit)


@dataclass(frozen=True)
class Wanted:
    """Beside the coefficients. Each line has a weight for each column, and then a constant."""

    contrasts: Mapping[str, Floats]
    predictions: Mapping[str, Floats]
    joint_tests: bool


def places_of_terms(columns: Sequence[Column]) -> dict[str, list[int]]:
    """Bar the intercept."""
    places: dict[str, list[int]] = {}
    for k, column in enumerate(columns):
        if column.term:
            places.setdefault(term_name(column.term), []).append(k)
    return places


async def seal_figures(figures: Sealed, blur: Blur, purpose: str) -> Addend:
    """Variances, or statistics that are over a variance."""
    blurred = await blurred_variances(figures, blur, purpose)
    return await figures.committee.addend(await blurred[None].blurred(FAINT))


async def draft_estimates(fit: Fit, design: Design, wanted: Wanted, blur: Blur) -> Draft:
    beta, width = fit.coefficients, len(fit.coefficients)
    asked = np.reshape([*wanted.contrasts.values(), *wanted.predictions.values()], (-1, width + 1))
    lines = asked[:, :width] / design.scales
    if not np.abs(lines).max(initial=0) < 1e100:
        raise MethodError("a value of --contrast or --predict is too large. Check it.")
    sizes, variances = power_of_two(np.abs(lines).max(axis=1, initial=0)), fit.covariance.diagonal()
    if len(lines):
        weights = lines / sizes[:, None]
        variances = variances.joined((weights @ fit.covariance * weights).sum(axis=1))
    sealed = {"variances": await seal_figures(variances, blur, "variances")}
    terms = places_of_terms(design.columns) if wanted.joint_tests else {}
    if wide := [places for places in terms.values() if places[1:]]:
        u = fit.covariance.constant(beta / math.sqrt(fit.unit))
        forms = await quadratic_forms(u, fit.covariance, wide)
        sealed["joint_tests"] = await seal_figures(forms, blur, "joint tests")
    known = {
        "names": [column.name for column in design.columns],
        "contrasts": [*wanted.contrasts],
        "predictions": [*wanted.predictions],
        "terms": terms,
        # Added up exactly, so that every machine has the same.
        "values": [
            *(beta / design.scales),
            *(
                math.fsum([*(line * beta), own])
                for line, own in zip(lines, asked[:, -1], strict=True)
            ),
        ],
        "scales": np.r_[design.scales, 1 / sizes] / math.sqrt(fit.unit),
        "iterations": fit.iterations,
    }
    return Draft(known, sealed)
