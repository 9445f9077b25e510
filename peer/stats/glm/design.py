"""One peer's rows of the design matrix, once no term rests on a few people."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import compress, islice

import numpy as np

from peer.arrays import Flags, Floats, Indices
from peer.errors import MethodError
from peer.methods.counts import any_small, at_any_peer
from peer.stats.cohort import Coded, Cohort, TooManyLevels
from peer.stats.glm.coding import Column, design_columns
from peer.stats.glm.factors import Coding, Factor
from peer.stats.glm.families import Family
from peer.stats.glm.formulas import MOST_COEFFICIENTS, Formula, Term, term_name
from peer.store.frames import Frame
from peer.text import listed


@dataclass(frozen=True)
class Design:
    columns: list[Column]
    x: Floats  # each column over its scale
    scales: Floats
    y: Floats
    y_scale: float
    offset: Floats
    rows: int  # pooled, as are the dropped
    dropped: int
    has_constant: bool
    event: str | None  # the level of the response that counts as 1

    def error(self, which: Flags, template: str) -> MethodError:
        """It reaches the bootstrap, which is told the terms, but no level."""
        chosen = [*compress(self.columns, which)]
        terms = dict.fromkeys(term_name(column.term) for column in chosen)
        private, public = (
            listed([*map(repr, names)]) for names in ([c.name for c in chosen], terms)
        )
        return MethodError(template.format(private), public=template.format(public))


def usable_rows(formula: Formula, frame: Frame) -> Flags:
    """As in R, those on which no factor is missing. One that is undefined is an error later."""
    usable = np.ones(len(frame), bool)
    for factor in formula.mentioned:
        coding = factor.check(frame.types)
        if (missing := np.isnan(coding.typed.values(frame))).any():
            usable &= ~missing | factor.undefined(coding, frame)
    return usable


async def make_design(cohort: Cohort, formula: Formula, family: Family, dropped: int) -> Design:
    """The cohort's rows must be usable."""
    frame, lanes, response = cohort.frame, cohort.committee.lanes, formula.response
    factors = [*dict.fromkeys([response, *formula.factors(), *formula.offsets])]
    ways = {factor: factor.check(frame.types) for factor in factors}
    values = {factor: way.typed.values(frame) for factor, way in ways.items()}
    numbers = {factor: values[factor] for factor in factors if not ways[factor].levels}
    categories = [factor for factor in factors if factor not in numbers]
    *_, codings = await lanes.in_order(
        _check_values(cohort, values, response if response in numbers else None, family),
        cohort.check_sides([(repr(factor.name), own) for factor, own in numbers.items()]),
        lanes.together(*(_levels(cohort, f, ways[f], values[f]) for f in categories)),
    )
    coded: dict[Factor, Coded] = {}
    for factor, coding in zip(categories, codings, strict=True):
        coded[factor] = coding = await _merged(cohort, factor, coding)
        if coding.has_rare:  # without those rows, another level may be rare
            cohort.frame = frame[coding.codes >= 0]
            return await make_design(cohort, formula, family, dropped + (coding.codes < 0).sum())

    event = None
    if response in coded:
        levels = coded[response].levels
        if len(levels) != 2:
            raise MethodError(
                f"the response {response.name!r} must have just two levels. To set one against "
                "the others, compare it in I()."
            )
        event = levels[0] if response.reference == levels[1] else levels[1]
        y = (coded[response].codes == levels.index(event)).astype(np.float64)
    else:
        y = numbers[response]
    found = design_columns(
        formula.terms, {factor: coding.levels for factor, coding in coded.items()}
    )
    columns = [*islice(found, MOST_COEFFICIENTS + 1)]
    if len(columns) > MOST_COEFFICIENTS:
        raise MethodError(f"the model has over {MOST_COEFFICIENTS} coefficients. Simplify it.")
    if len({column.name for column in columns}) < len(columns):
        raise MethodError("two coefficients would have one name. Write a column as Q('name').")

    x, outcomes = _matrix(columns, numbers, coded, len(frame)), y
    offset = sum((numbers[factor] for factor in formula.offsets), np.zeros(len(y)))
    if family.is_linear:
        y, offset = y - offset, np.zeros(len(y))
    names = [*(term_name(column.term) for column in columns), response.name]
    *_, (rows, dropped), _, scales = await lanes.in_order(
        *(_check_cells(cohort, term, coded) for term in formula.terms if term[1:]),
        cohort.count_rows(len(columns), dropped),
        cohort.check_cases(response.name, outcomes, len(columns)),
        cohort.scales([*zip(map(repr, names), [*x.T, y], strict=True)]),
    )
    x /= scales[:-1]
    constant = any(numbers.keys().isdisjoint(term) for term in formula.terms)
    await cohort.show_progress()
    return Design(columns, x, scales[:-1], y, scales[-1], offset, rows, dropped, constant, event)


async def _check_values(
    cohort: Cohort, numbers: Mapping[Factor, Floats], response: Factor | None, family: Family
) -> None:
    unfit = response is not None and not family.admits(numbers[response])
    undefined = [not np.isfinite(values).all() for values in numbers.values()]
    *flags, refused = await at_any_peer(cohort.committee, [*undefined, unfit])
    for factor in compress(numbers, flags):  # just the first, as each would tell of some row
        raise MethodError(
            f"some row gives {factor.name!r} no finite value. Shift it, as in log(x + 1), or "
            "leave such rows out with --where."
        )
    if refused and response:
        raise MethodError(f"the response {response.name!r} {family.needs}.")


async def _levels(cohort: Cohort, factor: Factor, way: Coding, values: Floats) -> Coded:
    try:
        finite = np.where(np.isfinite(values), values, np.nan)  # any others are refused
        return await cohort.levels(way.typed.type, finite)
    except TooManyLevels:
        raise cohort.too_many_levels(repr(factor.name)) from None


async def _merged(cohort: Cohort, factor: Factor, coded: Coded) -> Coded:
    name, least = repr(factor.name), cohort.guards.min_cell
    merged = await cohort.merged(name, coded)
    if len(merged.levels) < 2 and coded.has_rare:
        why = f"{name} has no two levels with {least} people each. Leave it out, or check it"
        raise cohort.guards.refusal(why, "min_cell")
    if len(merged.levels) < 2:
        raise MethodError(f"there is only one level in {name}. Leave that out.")
    if factor.reference not in (None, *merged.levels):
        has = f"under {least} people have" if coded.has_rare else "no row has"
        raise MethodError(f"{name} names a level that {has}. `describe` lists the levels.")
    return merged


async def _check_cells(cohort: Cohort, term: Term, coded: Mapping[Factor, Coded]) -> None:
    categories, least = [coded[f] for f in term if f in coded], cohort.guards.min_cell
    if not categories[1:]:
        return
    cells: Indices = np.zeros(len(cohort.frame), np.int64)
    for category in categories:
        cells = cells * len(category.levels) + category.codes
    people = cohort.count_people(cells, math.prod(len(coding.levels) for coding in categories))
    if (await any_small(cohort.committee, [people], least)).any():
        why = f"{term_name(term)!r} has a cell with under {least} people. Merge levels, or drop it"
        cohort.hold(cohort.guards.refusal(why, "min_cell"))


def _matrix(
    columns: Sequence[Column],
    numbers: Mapping[Factor, Floats],
    coded: Mapping[Factor, Coded],
    height: int,
) -> Floats:
    x = np.empty((height, len(columns)), order="F")
    for own, column in zip(x.T, columns, strict=True):
        own[:] = _product([numbers[factor] for factor in column.term if factor in numbers], height)
        for factor, level in column.levels.items():
            own *= coded[factor].codes == level
    return x


def _product(factors: Sequence[Floats], height: int) -> Floats:
    with np.errstate(over="ignore"):  # the scales refuse it
        return math.prod(factors[1:], start=factors[0]) if factors else np.ones(height)
