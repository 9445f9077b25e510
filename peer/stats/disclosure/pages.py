"""What an analysis adds to the books: its design, and the conditions behind its columns."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from hashlib import sha256
from typing import Literal

import numpy as np

from peer.arrays import Floats, Indices
from peer.net.dictionary import SITE
from peer.stats import derived
from peer.stats.expressions.parsing import Column, Expression, columns_of, conditions_in, parse
from peer.stats.expressions.typed import check, check_condition
from peer.store.frames import Frame
from peer.store.pages import MOST_ROWS, Page, Shape

# A blur that is taken to be there, so that columns which depend on each other have an inverse. For
# each row of a model, it is below what the fit can tell apart. The rest are small beside 1.
_MODEL_RIDGE, _GROUPS_RIDGE, _COUNTS_RIDGE = 2.0**-96, 2.0**-40, 2.0**-10


def design_page(
    key: str,
    kind: Literal["model", "groups", "cells", "gapped", "means", "range"],
    about: Sequence[str],
    rows: Indices,
    x: Floats,
    height: int = MOST_ROWS,
    *,
    disjoint: bool = False,
    counted: int = 0,
) -> Page:
    """No entry of `x` may pass 1. It is of the table's `rows`, which count from 1."""
    height = 1 << height.bit_length()
    ridge = _MODEL_RIDGE * height if kind == "model" else _GROUPS_RIDGE
    shape = Shape(
        key=key,
        kind="disjoint" if disjoint and kind == "groups" else kind,
        # A figure about no column can still be one person's, through its design.
        about=tuple(name for name in about if name != SITE) or (SITE,),
        width=x.shape[1],
        height=height,
        ridge=_COUNTS_RIDGE if disjoint else ridge,
    )
    return Page(shape, rows - 1, x, counted)


def filter_pages(condition: Expression, derive: Mapping[str, str], table: Frame) -> Iterator[Page]:
    """The number of rows that a filter keeps is a figure about each of its columns.

    It tells of those people whose place in or out of the filter turns on that column.
    """
    derive = derived.needed(derive, columns_of(condition))

    def verdicts(frame: Frame) -> Floats:
        frame = derived.with_derived(derive, frame)
        return check_condition(condition, frame.types).values(frame)

    kept, unknown = verdicts(table), np.full(len(table), math.nan)
    for name in derived.sources(derive, columns_of(condition)):
        if name != SITE:
            without = verdicts(table.with_column(name, table.types[name], unknown))
            (rows,) = np.nonzero(table.present(name) & ~np.isnan(kept) & (without != kept))
            typed = table.types[name]
            has_levels = bool(typed.levels) or 0 < len(typed.countable()) <= 2
            shape = Shape(
                key=sha256(repr((name, condition, derive)).encode()).hexdigest(),
                kind="filter" if has_levels else "range",
                about=(name,),
                width=1,
                height=MOST_ROWS,
                ridge=_COUNTS_RIDGE,
            )
            yield Page(shape, rows, np.ones((len(rows), 1)), int((kept == 1).sum()))


def definition(expression: Expression, derive: Mapping[str, str]) -> Expression:
    while isinstance(expression, Column) and expression.name in derive:
        expression = parse(derive[expression.name])
    return expression


def sources_of(expressions: Iterable[Expression], derive: Mapping[str, str]) -> list[str]:
    names = [name for expression in expressions for name in columns_of(expression)]
    return derived.sources(derived.needed(derive, names), names)


def inner_conditions(
    expressions: Iterable[Expression], derive: Mapping[str, str]
) -> list[Expression]:
    """Those that the expressions are built from. One that is a condition itself is a group."""
    found: list[Expression] = []
    for whole in (definition(expression, derive) for expression in expressions):
        parts = [whole, *map(parse, derived.needed(derive, columns_of(whole)).values())]
        found += [inner for part in parts for inner in conditions_in(part) if inner != whole]
    return [*dict.fromkeys(found)]


def condition_columns(conditions: Sequence[Expression], frame: Frame) -> Floats:
    found = [check(condition, frame.types).values(frame) == 1 for condition in conditions]
    return np.array(found, np.float64).reshape(len(found), len(frame)).T


def indicators(codes: Indices, size: int) -> Floats:
    return np.asarray(codes[:, None] == np.arange(size), np.float64)
