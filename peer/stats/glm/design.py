"""One peer's rows of the design matrix, once the guards hold for all of its terms."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import compress, islice

import numpy as np

from peer.arrays import Flags, Floats, Indices
from peer.errors import MethodError
from peer.methods.counts import any_small, at_any_peer
from peer.stats.cohort import Coded, Cohort, Named, RareLevel, TooManyLevels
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
        lanes.together(*(_coded(cohort, f, ways[f], values[f]) for f in categories)),
    )
    coded: dict[Factor, Coded] = dict(zip(categories, codings, strict=True))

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

    x = np.empty((len(frame), len(columns)), order="F")
    for own, column in zip(x.T, columns, strict=True):
        own[:] = _product([numbers[factor] for factor in column.term if factor in numbers], len(x))
        for factor, level in column.levels.items():
            own *= coded[factor].codes == level
    offset = sum((numbers[factor] for factor in formula.offsets), np.zeros(len(y)))
    if family.is_linear:
        y, offset = y - offset, np.zeros(len(y))
    names = [*(term_name(column.term) for column in columns), response.name]
    *_, (rows, dropped), scales = await lanes.in_order(
        cohort.check_pairs([*_as_columns(numbers, coded)]),
        *(_check_interaction(cohort, term, numbers, coded) for term in formula.terms if term[1:]),
        cohort.count_rows(len(columns), dropped),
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
    if names := [repr(factor.name) for factor in compress(numbers, flags)]:
        raise MethodError(
            f"some row gives {listed(names)} no finite value. Shift them, as in log(x + 1), or "
            f"leave such rows out with a --where that leaves out at least {cohort.guards.min_cell}."
        )
    if refused and response:
        raise MethodError(f"the response {response.name!r} {family.needs}.")


async def _coded(cohort: Cohort, factor: Factor, way: Coding, values: Floats) -> Coded:
    name, least = repr(factor.name), cohort.guards.min_cell
    try:
        finite = np.where(np.isfinite(values), values, np.nan)  # any others are refused
        coded = await cohort.levels(way.typed.type, finite, admit_rare=False)
    except TooManyLevels:
        raise cohort.too_many_levels(name) from None
    except RareLevel:
        merge = "Leave the column out, or merge its rare levels with recode()"
        advice = (
            "Leave it out, or check what it is compared with"
            if way.typed.type.kind == "boolean"
            else merge
        )
        why = f"{name} has a level with under {least} pooled rows. {advice}"
        raise cohort.guards.refusal(why, "min_cell") from None
    if len(coded.levels) < 2:
        raise MethodError(f"there is only one level in {name}. Leave that out.")
    if factor.reference not in (None, *coded.levels):
        raise MethodError(f"{name} names a level that no row has. `describe` lists the levels.")
    return coded


def _as_columns(numbers: Mapping[Factor, Floats], coded: Mapping[Factor, Coded]) -> Iterator[Named]:
    """A level is a column of 0 and 1. Of two levels, one stands for both."""
    yield from ((repr(factor.name), values) for factor, values in numbers.items())
    for factor, coding in coded.items():
        for level in range(len(coding.levels) if coding.levels[2:] else 1):
            yield repr(factor.name), (coding.codes == level).astype(np.int8)


async def _check_interaction(
    cohort: Cohort, term: Term, numbers: Mapping[Factor, Floats], coded: Mapping[Factor, Coded]
) -> None:
    """The guards on a level and on a column hold within each cell that it tells apart."""
    categories, height = [coded[factor] for factor in term if factor in coded], len(cohort.frame)
    shape = [len(coding.levels) for coding in categories]
    cells: Indices = np.zeros(height, np.int64)
    for category, size in zip(categories, shape, strict=True):
        cells = cells * size + category.codes
    sizes, least = np.bincount(cells, minlength=math.prod(shape)), cohort.guards.min_cell
    if (await any_small(cohort.committee, [sizes], least)).any():
        raise cohort.guards.refusal(
            f"{term_name(term)!r} has a cell with under {least} pooled rows. Leave that term out",
            "min_cell",
        )
    own = [numbers[factor] for factor in term if factor in numbers]
    parts = (
        part for k in range(len(sizes)) for part in _parts([values[cells == k] for values in own])
    )
    await cohort.check_sides([(repr(term_name(term)), values) for values in parts], within=True)


def _parts(factors: list[Floats]) -> Iterator[Floats]:
    """Their product, and each of them where the others are zero and where they are not."""
    if factors:
        yield _product(factors, len(factors[0]))
    for k, own in enumerate(factors if factors[1:] else ()):
        present = _product([*factors[:k], *factors[k + 1 :]], len(own)) != 0
        yield from (own[present], own[~present])


def _product(factors: Sequence[Floats], height: int) -> Floats:
    with np.errstate(over="ignore"):  # the scales refuse it
        return math.prod(factors[1:], start=factors[0]) if factors else np.ones(height)
