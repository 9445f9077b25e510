"""How `glm` is asked, and what it discloses."""

from collections.abc import Iterator, Sequence
from typing import Annotated, Literal

import numpy as np
from pydantic import AfterValidator, Field

from peer.arrays import Flags
from peer.jobs.openings import CONDITIONING, EVERYONE, PEERS, Opening, SealedResult
from peer.jobs.queries import public_error
from peer.net.dictionary import Types
from peer.stats.analysis import LEVELS, ROWS, Analysis, Prepared
from peer.stats.charts import Chart
from peer.stats.cohort import Cohort
from peer.stats.derived import faults_of
from peer.stats.disclosure.digits import Blur
from peer.stats.drafts import Concluded, Draft, Known, Opened
from peer.stats.expressions.parsing import Expression
from peer.stats.glm.design import make_design, usable_rows
from peer.stats.glm.families import FAMILIES
from peer.stats.glm.formulas import parse_formula
from peer.stats.glm.inference import conclude_fit, draft_fit
from peer.stats.glm.newton import fit_glm
from peer.store.frames import Frame
from peer.store.results import Result

_MODELS = {"gaussian": "a linear", "binomial": "a logistic", "poisson": "a Poisson"}


def _checked(text: str) -> str:
    parse_formula(text)
    return text


class Glm(Analysis):
    """A linear, logistic or Poisson regression on the pooled rows, with its tests."""

    opens = (
        LEVELS,
        ROWS,
        Opening("iterates", PEERS, "each step's coefficients, the final ones too, all blurred"),
        Opening("growth", EVERYONE, "whether each step doubled some row's weight"),
        CONDITIONING,
        Opening("dependent", PEERS, "which columns depend on each other or separate, if any do"),
        SealedResult(
            "result", PEERS, "the standard errors, the deviance, the likelihood and any R²"
        ),
    )

    formula: Annotated[str, AfterValidator(_checked)] = Field(
        title="F", description='The model, as in "died ~ age + sex * C(stage)".'
    )
    family: Literal["gaussian", "binomial", "poisson"] = Field(
        "gaussian", title="NAME", description="gaussian, binomial or poisson."
    )

    def studied(self) -> Sequence[str]:
        return [*dict.fromkeys(parse_formula(self.formula).columns())]

    def check_types(self, types: Types) -> None:
        formula = parse_formula(self.formula)
        with faults_of("--formula"):
            codings = {factor: factor.check(types) for factor in formula.mentioned}
        if any(codings[offset].levels for offset in formula.offsets):
            raise public_error("an offset must be a number. Change --formula.")
        response, coding = formula.response, codings[formula.response]
        if coding.levels and coding.typed.type.kind != "boolean" and self.family != "binomial":
            raise public_error(
                f"the response {response.name!r} is a category. Add --family binomial."
            )

    def in_words(self) -> str:
        return f"{_MODELS[self.family]} regression of {self.formula}"

    def method(self) -> str:
        tests = "t" if self.family == "gaussian" else "Wald"
        return (
            f"{_MODELS[self.family][2:].capitalize()} regressions were fitted to the pooled "
            f"complete cases by maximum likelihood, with {tests} tests and 95% intervals."
        )

    def expressions(self) -> Iterator[Expression]:
        return (factor.expression for factor in parse_formula(self.formula).mentioned)

    def usable(self, frame: Frame) -> Flags:
        return usable_rows(parse_formula(self.formula), frame)

    async def prepare(self, cohort: Cohort) -> Prepared:
        family, formula = FAMILIES[self.family], parse_formula(self.formula)
        dropped = await cohort.usable_rows(self.filter, self.usable(cohort.frame))
        design = await make_design(cohort, formula, family, dropped)
        about, x = [f.expression for f in (formula.response, *formula.offsets)], design.x
        if formula.offsets and not family.is_linear:  # it weighs the rows, maybe to just one
            weights = np.exp(design.offset.clip(-200, 200))
            x = np.c_[x, weights / await cohort.scales([("the offset", weights)])]
        page = await cohort.page(
            "design", "model", about, x, rows=design.rows, beside=self.expressions()
        )

        async def answer(blur: Blur) -> Draft:
            rows = await cohort.weighed(blur, design.rows, design.dropped)
            fit = await fit_glm(cohort, design, family, rows, blur)
            return await draft_fit(cohort.committee, design, family, fit, rows)

        return Prepared([page], answer)

    def conclude(self, known: Known, opened: Opened) -> Concluded:
        return conclude_fit(FAMILIES[self.family], known, opened)

    @classmethod
    def charts(cls, result: Result) -> list[Chart]:
        """The intercept is often so large that it would hide the rest."""
        rows = [k for k, id_ in enumerate(result.ids) if id_ != "Intercept"] or [0]
        value, *_, low, high = result.values[rows].T
        labels = [str(result.ids[k]) for k in rows]
        return [Chart("Coefficients, with 95% intervals", labels, value, (low, high), bars=False)]
