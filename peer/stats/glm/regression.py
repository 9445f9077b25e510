"""How `glm` is asked, what it discloses, and how its result is finished."""

import re
from collections.abc import Sequence
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from peer.jobs.openings import CONDITIONING, EVERYONE, PEERS, Opening, SealedResult
from peer.jobs.queries import REPEATS, public_error
from peer.net.dictionary import Heading, Types
from peer.stats.analysis import LEVELS, ROWS, Prepared
from peer.stats.charts import Curve, Curves, Figure
from peer.stats.cohort import Cohort
from peer.stats.derived import faults_of
from peer.stats.disclosure.digits import Blur, Digits
from peer.stats.drafts import Concluded, Draft, Known, Opened
from peer.stats.glm.families import FAMILIES, Family
from peer.stats.glm.fitting import Fitting
from peer.stats.glm.links import LINKS
from peer.stats.glm.ranking import Ranking, conclude_ranking
from peer.stats.glm.risks import Standardisation, conclude_standardised
from peer.stats.glm.summaries import conclude_whole
from peer.stats.models import settings
from peer.stats.models.inference import Inference, records
from peer.stats.models.regression import (
    GROUPS,
    MOST_SETTINGS,
    FormulaText,
    Regression,
    Texts,
    column_of,
)
from peer.store.results import Result, Summary
from peer.text import listed

# Under each family's default link.
_MODELS = {"gaussian": "linear", "binomial": "logistic", "poisson": "Poisson"}


def _family_name(given: object) -> object:
    """As R and statsmodels spell them, too."""
    if not isinstance(given, str):
        return given
    if given.lower().startswith("quasi"):
        raise ValueError(
            "cannot be quasi-, which is not offered. Drop that, and add --errors robust"
        )
    return re.sub(r"^(negative[ ._]?binomial|negbin|nb)$", "negative-binomial", given.lower())


def _checked_settings(texts: tuple[str, ...]) -> tuple[str, ...]:
    for text in texts:
        settings.parse_setting(text)
    return texts


class Glm(Regression):
    """A linear, logistic or other regression on the pooled rows, with its tests."""

    opens = (
        LEVELS,
        ROWS,
        GROUPS,
        Opening(
            "iterates",
            PEERS,
            "any mean that the fit starts from, each step's coefficients, the final ones too, and "
            "the likelihood's slope at each θ or groups' variance that is tried, all blurred",
        ),
        Opening("growth", EVERYONE, "whether each step was halved, or doubled some row's weight"),
        Opening("leverage", PEERS, "whether one row outweighs the rest in the fit"),
        CONDITIONING,
        Opening("dependent", PEERS, "which columns depend on each other or separate, if any do"),
        Opening("risks", PEERS, "for --risk-difference, whether every row has a risk"),
        Opening("quantiles", PEERS, "for --auc or --calibration, up to 29 of the predictions"),
        SealedResult(
            "result", PEERS, "the errors, the tests, the figures about the whole, and any risks"
        ),
    )

    formula: FormulaText = Field(
        title="F", description='The model, as in "died ~ age + sex * C(stage)".'
    )
    family: Annotated[
        Literal["gaussian", "binomial", "poisson", "negative-binomial", "gamma"],
        BeforeValidator(_family_name),
    ] = Field("gaussian", title="NAME", description=f"{listed([*FAMILIES], joint='or')}.")
    link: Literal["identity", "log", "logit", "probit", "inverse"] | None = Field(
        None, title="NAME", description=f"{listed([*LINKS], joint='or')}. Default: as in R."
    )
    predict: Annotated[Texts, AfterValidator(_checked_settings)] = Field(
        (),
        max_length=MOST_SETTINGS,
        title="VALUES",
        description="The mean at these values, as in \"age = 60, sex = 'f'\".",
        json_schema_extra=REPEATS,
    )
    risk_difference: Heading | None = Field(
        None, title="C", description="binomial: the mean risk if all rows had each level of C."
    )
    auc: bool = Field(False, description="binomial: the area under the ROC curve.")
    calibration: bool = Field(False, description="binomial: observed and predicted risks.")

    @model_validator(mode="after")
    def _check_model(self) -> Self:
        formula, family, link = self.parsed, self._family, self._family.link.name
        if formula.is_timed or formula.strata:
            raise ValueError("Surv() and strata() are for the job cox. Use that")
        if link not in family.links:
            links = listed(family.links, joint="or")
            raise ValueError(f"the {link} link is not offered for {self.family}. Give {links}")
        if formula.wrapper and self.family != "binomial":
            raise ValueError(
                "cbind() is for counts of successes and failures. Add --family binomial"
            )
        if formula.random and (self.family, link) not in (
            ("gaussian", "identity"),
            ("binomial", "logit"),
        ):
            raise ValueError(
                "a random intercept is offered only in a linear or logistic model. Use "
                "--errors cluster:C"
            )
        if self.exponentiate and link not in family.ratios:
            raise ValueError(
                f"under the {link} link, coefficients are no ratios. Drop --exponentiate"
            )
        if (self.risk_difference or self.auc or self.calibration) and (
            self.family != "binomial" or formula.random
        ):
            raise ValueError(
                "--risk-difference, --auc and --calibration are offered only for --family "
                "binomial, with no random intercept"
            )
        if (self.auc or self.calibration) and (formula.wrapper or formula.weights):
            raise ValueError("--auc and --calibration are not offered with weights or cbind()")
        return self

    @property
    def _family(self) -> Family:
        kind = FAMILIES[self.family]
        return kind(LINKS[self.link or kind.links[0]])

    def check_types(self, types: Types) -> None:
        super().check_types(types)
        formula = self.parsed
        for response in formula.responses:
            coding = response.check(types)
            if coding.levels and formula.wrapper:
                raise public_error(f"cbind() takes counts, and {response.name!r} is a category.")
            if coding.levels and coding.typed.type.kind != "boolean" and self.family != "binomial":
                raise public_error(
                    f"the response {response.name!r} is a category. Add --family binomial."
                )
        for text in self.predict:
            with faults_of("--predict"):
                settings.check_sides(formula, self.derive, types, (settings.parse_setting(text),))
        if name := self.risk_difference and settings.parse_column(self.risk_difference):
            with faults_of("--risk-difference"):
                settings.check_in_terms(formula, self.derive, {name: 0})
            if not types[name].as_levels():
                raise public_error(f"--risk-difference needs levels, and {name!r} has none.")

    def in_words(self) -> str:
        more = [
            f"the risks by {self.risk_difference}" if self.risk_difference else "",
            "its AUC" * self.auc,
            "its calibration" * self.calibration,
            *(f"its prediction at {text}" for text in self.predict),
        ]
        return f"a {self._kind('')} of {self.formula}{self.more_words(*filter(None, more))}"

    def _kind(self, plural: str) -> str:
        if self._family.link.name != self._family.links[0]:
            return f"{self.family} regression{plural} with the {self.link} link"
        return f"{_MODELS.get(self.family, self.family)} regression{plural}"

    def method(self) -> str:
        kind, how = self._kind("s"), "by maximum likelihood"
        if self.parsed.random:
            linear = self._family.is_linear
            how = "with a random intercept, by " + ("REML" if linear else "Laplace's approximation")
        tests = "t" if self._has_t else "Wald"
        return (
            f"{kind[0].upper()}{kind[1:]} were fitted to the pooled complete cases {how}, with "
            f"{self.errors_in_words()}{tests} tests and 95% intervals."
            + " Risks were standardised to the pooled cohort, with the delta method's errors."
            * bool(self.risk_difference)
        )

    @property
    def _has_t(self) -> bool:
        return self._family.has_dispersion and not self.errors and not self.parsed.random

    async def prepare(self, cohort: Cohort) -> Prepared:
        dropped = await cohort.usable_rows(self.filter, self.usable(cohort.frame))
        fitting = await Fitting.of(cohort, self.parsed, self._family, dropped)
        columns, standardisation = fitting.variables.columns, None
        wanted = await self.wanted(cohort, columns, self.predict)
        if self.risk_difference:
            name = settings.parse_column(self.risk_difference)
            standardisation = await Standardisation.of(cohort, columns, self.derive, name)

        async def answer(blur: Blur) -> Draft:
            model, fit, eta = await fitting.fit(blur, robust=bool(self.errors))
            draft = await fitting.draft(model, fit, eta, wanted, blur)
            if standardisation:
                draft |= await standardisation.draft(cohort, model, fit, blur)
            if self.auc or self.calibration:
                ranking = await Ranking.of(cohort, model, eta, blur)
                if self.auc:
                    draft |= await ranking.draft_auc()
                if self.calibration:
                    draft |= await ranking.draft_calibration()
            return draft

        return Prepared([await fitting.page()], answer, advice=fitting.design.advice)

    def conclude(self, known: Known, opened: Opened) -> Concluded:
        family, rows, width = self._family, known["rows"], len(known["names"])
        whole, dispersion, cautions = conclude_whole(family, known, opened)
        about, more = self.about_groups(known, opened)
        groups = about.get("groups", np.inf) if self.errors else np.inf
        if self.errors:  # as in R's sandwich() and vcovCL()
            dispersion = 1 / (1 - 1 / groups)
            if family.is_linear and "groups" in about:
                dispersion *= (rows - 1) / max(rows - width, 1)
        inference = Inference(
            Digits(known["step"]),
            dispersion,
            max(rows - width, 1) if self._has_t else None,
            family.ratios[family.link.name] if self.exponentiate else None,
            groups - 1,
        )
        summary = known["about"] | whole | about | self._predictions(inference, known, opened)
        summary |= conclude_standardised(inference, known, opened) | conclude_ranking(
            inference, opened
        )
        return inference.result(known, opened, summary), [*cautions, *more]

    def _predictions(self, inference: Inference, known: Known, opened: Opened) -> Summary:
        if not (labels := known["predictions"]):
            return {}
        curve = self._family.link.curve
        eta, errors = (figures[-len(labels) :] for figures in inference.estimates(known, opened))
        value, low, high = inference.intervals(eta, errors, curve)
        errors = inference.digits.errors(errors * np.abs(curve(eta)[1]))
        return {
            "predictions": records(at=labels, value=value, std_error=errors, low=low, high=high)
        }

    @classmethod
    def charts(cls, result: Result) -> Sequence[Figure]:
        if not (table := result.summary.get("calibration")):
            return super().charts(result)
        curve = Curve("", *(column_of(table, n) for n in ("predicted", "observed", "low", "high")))
        axes = "predicted risk", "observed risk"
        return [*super().charts(result), Curves("calibration", *axes, [curve], diagonal=True)]
