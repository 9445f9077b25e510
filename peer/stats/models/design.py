"""One peer's rows of the design matrix, once no term rests on a few people."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import Self, TypeAlias

import numpy as np

from peer.arrays import Flags, Floats, Indices
from peer.errors import MethodError
from peer.methods.counts import any_small, at_any_peer
from peer.stats.cohort import Coded, Cohort, TooManyLevels
from peer.stats.drafts import Known
from peer.stats.models.coding import Column
from peer.stats.models.columns import Columns
from peer.stats.models.factors import Coding, Factor
from peer.stats.models.formulas import Formula, Term, term_name
from peer.store.frames import Frame
from peer.store.pages import Page
from peer.store.results import Summary
from peer.text import listed

# From a site's finite responses: each error's text, and whether it holds there.
Faults: TypeAlias = Callable[[list[Floats]], Mapping[str, bool]]


@dataclass(frozen=True)
class Variables:
    """A formula's, on the rows that are left when its rare levels have been dealt with."""

    columns: Columns
    coded: Mapping[Factor, Coded]
    responses: list[Floats]
    event: str | None  # the level of the response that counts as 1
    weights: Floats | None
    dropped: int  # this site's rows

    def cells(self, frame: Frame) -> dict[str, tuple[Indices, int]]:
        """For each term, the rows' `crossed_codes`. A number is parted from its usual value."""
        parts = dict(self.coded)
        for factor in {*self.columns.formula.factors()} - parts.keys():
            values, known = self.columns.values(factor, frame), self.columns.ways[factor].typed.type
            usual = known.countable()[0] if len(known.countable()) == 2 else 0
            parts[factor] = Coded(["usual", "other"], (values != usual).astype(np.int64))
        return {
            term_name(term): crossed_codes([parts[factor] for factor in term], len(frame))
            for term in self.columns.formula.terms
        }

    def known(self) -> Known:
        """For the summary: what the analyst could not tell from the question."""
        about: Summary = {"event": self.event} if self.event else {}
        boundaries = {
            factor.name: f"{way.knots[0]:.10g} to {way.knots[-1]:.10g}"
            for factor, way in self.columns.ways.items()
            if factor.knots and not factor.knots.boundary
        }
        return {"about": about | ({"boundary_knots": boundaries} if boundaries else {})}


@dataclass(frozen=True)
class Design:
    columns: list[Column]
    x: Floats  # each column over its scale
    scales: Floats
    y: Floats
    y_scale: float
    weights: Floats  # over their scale
    weight_scale: float
    offset: Floats
    rows: int  # pooled, as are the dropped
    dropped: int
    has_constant: bool
    is_weighted: bool

    @property
    def advice(self) -> str:
        """If it is held."""
        return ", or use weights that are more even" * self.is_weighted

    def only(self, kept: Flags) -> Self:
        columns = [*compress(self.columns, kept)]
        return replace(self, columns=columns, x=self.x[:, kept], scales=self.scales[kept])

    async def page(
        self, cohort: Cohort, formula: Formula, more: Floats, *, offset_weighs: bool
    ) -> Page:
        """The columns that the response is summed over, which are its own and any `more`."""
        if formula.offsets and offset_weighs:  # maybe just one row
            weights = np.exp(self.offset.clip(-200, 200))
            more = np.c_[more, weights / await cohort.scales([("the offset", weights)])]
        x = np.c_[self.x, more] if more.shape[1] else self.x
        if self.is_weighted:  # some figures about the whole, such as the events, are not
            x = np.c_[x * self.weights[:, None], np.ones(len(x))]
        return await cohort.page(
            "design",
            "model",
            [factor.expression for factor in (*formula.responses, *formula.offsets)],
            x,
            rows=self.rows,
            beside=[factor.expression for factor in formula.mentioned],
            response=self.y,
        )

    def error(self, which: Flags, template: str) -> MethodError:
        """It reaches the bootstrap, which is told the terms, but no level."""
        chosen = [*compress(self.columns, which)]
        terms = dict.fromkeys(term_name(column.term) for column in chosen)
        private, public = (
            listed([*map(repr, names)]) for names in ([c.name for c in chosen], terms)
        )
        return MethodError(template.format(private), public=template.format(public))

    def leading(self, direction: Floats) -> Flags:
        """The columns that make up most of it, less the intercept if there are others."""
        large = are_large(direction)
        others = large & np.array([bool(column.term) for column in self.columns])
        return np.asarray(others if others.any() else large)


def are_large(direction: Floats) -> Flags:
    return np.asarray(np.abs(direction) >= 1e-4 * np.abs(direction).max())


def usable_rows(formula: Formula, frame: Frame) -> Flags:
    """As in R, those that lack no factor, and weigh something. An undefined one is an error."""
    usable, values = frame.complete([*filter(None, [formula.group])]), {}
    for factor in formula.mentioned:
        coding = factor.check(frame.types)
        values[factor] = coding.typed.values(frame)
        if (missing := np.isnan(values[factor])).any():
            usable &= ~missing | factor.undefined(coding, frame)
    if formula.weights:
        usable &= values[formula.weights] != 0
    if formula.wrapper == "cbind":
        usable &= np.any([values[count] != 0 for count in formula.responses], axis=0)
    return usable


async def read_variables(
    cohort: Cohort, formula: Formula, faults: Faults, dropped: int
) -> Variables:
    """The cohort's rows must be usable."""
    frame, lanes, response = cohort.frame, cohort.committee.lanes, formula.responses[0]
    # A response of several parts is taken as the dictionary codes it.
    variables = [*formula.factors(), *formula.strata, *formula.offsets]
    variables += [] if formula.is_timed else formula.responses
    factors = dict.fromkeys([*formula.responses, *variables, *filter(None, [formula.weights])])
    ways = {factor: factor.check(frame.types) for factor in factors}
    values = {factor: way.typed.values(frame) for factor, way in ways.items()}
    numbers = [factor for factor in ways if factor in variables and not ways[factor].levels]
    categories = [factor for factor in ways if factor in variables and ways[factor].levels]
    responses = [values[part] for part in formula.responses]
    weights = values[formula.weights] if formula.weights else None
    own = {} if response in categories else {**faults(responses)}
    if weights is not None:
        own["some weight is negative. Check --weights."] = bool((weights < 0).any())
    *_, codings = await lanes.in_order(
        _check_values(cohort, values, own),
        cohort.check_sides([(repr(factor.name), values[factor]) for factor in numbers]),
        lanes.together(*(_levels(cohort, f, ways[f], values[f]) for f in categories)),
    )
    coded: dict[Factor, Coded] = {}
    for factor, coding in zip(categories, codings, strict=True):
        coded[factor] = coding = await _merged(cohort, factor, coding, factor in formula.strata)
        if coding.has_rare:  # without those rows, another level may be rare
            cohort.frame = frame[coding.codes >= 0]
            return await read_variables(cohort, formula, faults, dropped + (coding.codes < 0).sum())

    event = None
    if response in coded:
        levels = coded[response].levels
        if len(levels) != 2:
            raise MethodError(
                f"the response {response.name!r} must have just two levels. To set one against "
                "the others, compare it in I()."
            )
        event = levels[0] if response.reference == levels[1] else levels[1]
        responses = [(coded[response].codes == levels.index(event)).astype(np.float64)]
    columns = Columns(formula, ways, {factor: coding.levels for factor, coding in coded.items()})
    return Variables(columns, coded, responses, event, weights, dropped)


async def make_design(
    cohort: Cohort, variables: Variables, y: Floats, weights: Floats | None, *, net: bool = False
) -> Design:
    """If it is `net`, the offset is taken from y."""
    formula, columns = variables.columns.formula, variables.columns.each
    x, offset = variables.columns.matrix(cohort.frame), variables.columns.offset(cohort.frame)
    # Those who are censored are no rarer outcome: it is the times that hide them.
    name, usual = formula.response_name, (0,) if formula.is_timed else (0, 1)
    cases = cohort.check_cases(name, y, len(columns), usual)
    if net:
        y, offset = y - offset, np.zeros(len(y))
    named = [*zip((repr(term_name(column.term)) for column in columns), x.T, strict=True)]
    named += [(repr(name), y), *([] if weights is None else [("the weights", weights)])]
    crossed = [term for term in (*formula.terms, tuple(formula.strata)) if term[1:]]
    *_, (rows, dropped), _, scales = await cohort.committee.lanes.in_order(
        *(_check_cells(cohort, term, variables.coded) for term in crossed),
        cohort.count_rows(len(columns), variables.dropped),
        cases,
        cohort.scales(named),
    )
    y_scale, weight_scale = scales[len(columns)], 1.0 if weights is None else scales[-1]
    scales = scales[: len(columns)]
    x /= scales
    constant = any(variables.coded.keys() >= {*term} for term in formula.terms)
    await cohort.show_progress()
    return Design(
        columns,
        x,
        scales,
        y,
        y_scale,
        np.ones(len(y)) if weights is None else weights / weight_scale,
        weight_scale,
        offset,
        rows,
        dropped,
        constant,
        is_weighted=weights is not None,
    )


def crossed_codes(categories: Sequence[Coded], height: int) -> tuple[Indices, int]:
    """Each row's combination of their levels, and how many there could be."""
    cells: Indices = np.zeros(height, np.int64)
    for category in categories:
        cells = cells * len(category.levels) + category.codes
    return cells, math.prod(len(category.levels) for category in categories)


async def _check_values(
    cohort: Cohort, values: Mapping[Factor, Floats], faults: Mapping[str, bool]
) -> None:
    undefined = {
        f"some row gives {factor.name!r} no finite value. Shift it, as in log(x + 1), or leave "
        "such rows out with --where.": not np.isfinite(own).all()
        for factor, own in values.items()
    }
    own = {**undefined, **faults}
    for fault in compress(own, await at_any_peer(cohort.committee, [*own.values()])):
        raise MethodError(fault)  # just the first, as each would tell of some row


async def _levels(cohort: Cohort, factor: Factor, way: Coding, values: Floats) -> Coded:
    try:
        finite = np.where(np.isfinite(values), values, np.nan)  # any others are refused
        return await cohort.levels(way.typed.type, finite)
    except TooManyLevels:
        raise cohort.too_many_levels(repr(factor.name)) from None


async def _merged(cohort: Cohort, factor: Factor, coded: Coded, is_stratum: bool) -> Coded:
    name, least = repr(factor.name), cohort.guards.min_cell
    merged, needed = await cohort.merged(name, coded), 1 if is_stratum else 2
    if len(merged.levels) < needed and coded.has_rare:
        why = f"{name} has no two levels with {least} people each. Leave it out, or check it"
        raise cohort.guards.refusal(why, "min_cell")
    if len(merged.levels) < needed:
        raise MethodError(f"there is only one level in {name}. Leave that out.")
    if factor.reference not in (None, *merged.levels):
        has = f"under {least} people have" if coded.has_rare else "no row has"
        raise MethodError(f"{name} names a level that {has}. `describe` lists the levels.")
    return merged


async def _check_cells(cohort: Cohort, term: Term, coded: Mapping[Factor, Coded]) -> None:
    categories, least = [coded[f] for f in term if f in coded], cohort.guards.min_cell
    if not categories[1:]:
        return
    people = cohort.count_people(*crossed_codes(categories, len(cohort.frame)))
    if (await any_small(cohort.committee, [people], least)).any():
        why = f"{term_name(term)!r} has a cell with under {least} people. Merge levels, or drop it"
        cohort.hold(cohort.guards.refusal(why, "min_cell"))
