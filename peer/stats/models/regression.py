"""The flags that `glm` and `cox` share, and what follows from them."""

import functools
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Annotated, Any, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from peer.arrays import Flags, Floats
from peer.jobs.openings import PEERS, Opening
from peer.jobs.queries import REPEATS, public_error
from peer.net.dictionary import Types
from peer.stats.analysis import Analysis
from peer.stats.charts import Figure, Forest
from peer.stats.cohort import Cohort
from peer.stats.derived import faults_of
from peer.stats.disclosure.digits import Digits
from peer.stats.drafts import Known, Opened
from peer.stats.expressions.parsing import Chain, Expression
from peer.stats.expressions.programs import Constant
from peer.stats.expressions.tokens import Tokens
from peer.stats.models import settings
from peer.stats.models.columns import Columns
from peer.stats.models.design import usable_rows
from peer.stats.models.estimates import Wanted
from peer.stats.models.factors import Factor, parse_factor
from peer.stats.models.formulas import Formula, parse_formula
from peer.store.frames import Frame
from peer.store.results import Result, Summary
from peer.text import listed

GROUPS = Opening("groups", PEERS, "whether there are enough groups, and whether one spans sites")
MOST_SETTINGS = 50
_FEW_CLUSTERS = 20


def _checked_formula(text: str) -> str:
    parse_formula(text)
    return text


FormulaText = Annotated[str, AfterValidator(_checked_formula)]
# One may be given bare.
Texts = Annotated[
    tuple[str, ...], BeforeValidator(lambda given: [given] if isinstance(given, str) else given)
]


@functools.lru_cache(16)
def _parse_weights(text: str) -> Factor:
    weights = parse_factor(tokens := Tokens(text), alone=True)
    tokens.end("an operator")
    return weights


def _checked_weights(text: str) -> str:
    _parse_weights(text)
    return text


def _checked_errors(text: str) -> str:
    if not re.fullmatch(r"robust|cluster:\s*\S.{0,1000}", text):
        raise ValueError("should be robust, or cluster:COLUMN. No other kinds are offered")
    return text


def _checked_contrasts(texts: tuple[str, ...]) -> tuple[str, ...]:
    for text in texts:
        settings.parse_contrast(text)
    return texts


class FormulaAnalysis(Analysis):
    formula: FormulaText

    @property
    def parsed(self) -> Formula:
        return parse_formula(self.formula)

    def studied(self) -> Sequence[str]:
        return [*dict.fromkeys(self.parsed.columns())]

    def expressions(self) -> Iterator[Expression]:
        return (factor.expression for factor in self.parsed.mentioned)

    def usable(self, frame: Frame) -> Flags:
        return usable_rows(self.parsed, frame)

    def suits(self, frame: Frame) -> Flags:
        formula = self.parsed
        values = {one: one.check(frame.types).typed.values(frame) for one in formula.mentioned}
        tests = [np.isfinite(own) for own in values.values()]
        parts = formula.responses if formula.wrapper else []
        tests += [values[one] >= 0 for one in (*parts, formula.weights) if one]
        if formula.responses[2:]:
            tests.append(values[parts[0]] < values[parts[1]])
        return np.asarray(np.all(tests, axis=0))

    def check_types(self, types: Types) -> None:
        formula = self.parsed
        for factor in formula.mentioned:
            with faults_of("--weights" if factor is formula.weights else "--formula"):
                is_number = not factor.check(types).levels
            if factor in formula.offsets and not is_number:
                raise public_error("an offset must be a number. Change --formula.")
            if factor is formula.weights and not is_number:
                raise public_error("--weights must be a number. To choose rows, use --where.")


class Regression(FormulaAnalysis):
    weights: Annotated[str, AfterValidator(_checked_weights)] | None = Field(
        None, title="C", description="Weigh each row by this column or expression."
    )
    errors: Annotated[str, AfterValidator(_checked_errors)] | None = Field(
        None, title="robust|cluster:C", description="Sandwich errors, by row or by the groups of C."
    )
    exponentiate: bool = Field(False, description="Give odds, risk, rate or hazard ratios.")
    joint_tests: bool = Field(False, description="Test each term's coefficients together.")
    contrast: Annotated[Texts, AfterValidator(_checked_contrasts)] = Field(
        (),
        max_length=MOST_SETTINGS,
        title="'A vs B'",
        description="Compare two settings, as in \"age = 70, sex = 'f' vs age = 50\".",
        json_schema_extra=REPEATS,
    )

    @model_validator(mode="after")
    def _check_groups(self) -> Self:
        formula = self.parsed
        if formula.random and self.errors:
            raise ValueError("--errors is not offered beside a random intercept. Drop one")
        if formula.group in self.derive:
            raise ValueError("groups by a derived column are not offered. Use one of the table's")
        return self

    @property
    def parsed(self) -> Formula:
        formula, column = parse_formula(self.formula), (self.errors or "").partition(":")[2]
        if self.weights:
            weights = _parse_weights(self.weights)
            formula = replace(formula, weights=weights, mentioned=[*formula.mentioned, weights])
        return replace(formula, clusters=settings.parse_column(column)) if column else formula

    @property
    def counted_by(self) -> Expression | None:
        """A row that weighs nothing is dropped, as by a filter."""
        formula, zero = self.parsed, Constant("number", 0.0)
        sizes = [formula.weights.expression] if formula.weights else []
        if formula.wrapper == "cbind":
            sizes.append(Chain(tuple(part.expression for part in formula.responses), ("+",)))
        parts = [*filter(None, [self.filter]), *(Chain((size, zero), ("!=",)) for size in sizes)]
        return Chain(tuple(parts), ("&",) * (len(parts) - 1)) if sizes else self.filter

    def groupings(self) -> Sequence[str]:
        return [*filter(None, [self.parsed.group])]

    def check_types(self, types: Types) -> None:
        super().check_types(types)
        for text in self.contrast:
            with faults_of("--contrast"):
                settings.check_sides(self.parsed, self.derive, types, settings.parse_contrast(text))

    async def wanted(self, cohort: Cohort, columns: Columns, predict: Sequence[str] = ()) -> Wanted:
        async def line(*sides: settings.Setting) -> Floats:
            own = settings.line_of(columns, self.derive, cohort.frame.types, sides)
            return await cohort.as_at_first(own)

        return Wanted(
            {text: await line(*settings.parse_contrast(text)) for text in self.contrast},
            {text: await line(settings.parse_setting(text)) for text in predict},
            self.joint_tests,
        )

    def more_words(self, *figures: str) -> str:
        """What follows the formula. An operator must see all that is asked for."""
        clusters = self.parsed.clusters
        more = [f"errors clustered by {clusters}" if clusters else "robust errors"] * bool(
            self.errors
        )
        more += ["joint tests"] * self.joint_tests + [f"the contrast {c}" for c in self.contrast]
        weighted = f", weighted by {self.weights}" if self.weights else ""
        return weighted + (f", with {listed(both, 200)}" if (both := [*more, *figures]) else "")

    def errors_in_words(self) -> str:
        return f"{'cluster-' * bool(self.parsed.clusters)}robust errors, " * bool(self.errors)

    def about_groups(self, known: Known, opened: Opened) -> tuple[Summary, list[str]]:
        about: Summary = {"errors": self.errors} if self.errors else {}
        if "groups" not in opened:
            return about, []
        count = opened["groups"].item()
        about["groups"] = groups = max(round(Digits(known["step"]).rounded(count, count**0.5)), 2)
        few = f"with just {groups} clusters, the errors tend to be too small."
        return about, [few] * (bool(self.errors) and groups < _FEW_CLUSTERS)

    @classmethod
    def charts(cls, result: Result) -> Sequence[Figure]:
        """An intercept would often hide the rest, and a spline's coefficients say nothing."""
        ratio, names = result.summary.get("ratio"), [*map(str, result.ids)]
        shown = [k for k, name in enumerate(names) if name != "Intercept" and "ns(" not in name]
        value, *_, low, high = result.values[shown := shown or [*range(len(names))]].T
        labels, axis = [names[k] for k in shown], ratio or "coefficient"
        found = [Forest("forest", axis, labels, value, low, high, bool(ratio))]
        if contrasts := result.summary.get("contrasts"):
            labels, ends = [row["contrast"] for row in contrasts], ("value", "low", "high")
            value, low, high = (column_of(contrasts, name) for name in ends)
            axis = ratio or "difference"
            found.append(Forest("contrasts", axis, labels, value, low, high, bool(ratio)))
        return found


def column_of(table: Sequence[dict[str, Any]], name: str) -> Floats:
    return np.array([row[name] for row in table], np.float64)
