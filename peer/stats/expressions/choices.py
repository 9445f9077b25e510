"""The functions that choose a value for each row: ifelse, pmin, pmax, cut and recode."""

import contextlib
import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import reduce
from itertools import pairwise

import numpy as np

from peer.arrays import Floats
from peer.net.dictionary import MOST_LEVELS, ColumnType
from peer.stats.expressions.arithmetic import extremes, is_whole, number, range_of, whole_constant
from peer.stats.expressions.conditions import cells_of, condition
from peer.stats.expressions.moments import beside, mismatch
from peer.stats.expressions.programs import (
    BOOLEAN,
    NA,
    Constant,
    Typed,
    applied,
    looked_up,
    of_constant,
    spanning,
)
from peer.text import collated, count, spelt

# In the order of Unicode's collation, which puts them all before digits and letters.


def ifelse(test: Typed, yes: Typed, no: Typed) -> Typed:
    def compute(truth: Floats, x: Floats, y: Floats) -> Floats:
        return np.where(np.isnan(truth), np.nan, np.where(truth == 1, x, y))

    if test.constant:  # R would give every row the first row's value
        raise ValueError(f"has {test} for the test of ifelse(). Test a column")
    yes, no = beside(yes, no), beside(no, yes)
    typed = _union(yes, no)
    branches = (_as_levels_of(typed, branch) for branch in (yes, no))
    return applied(typed, compute, condition(test), *branches, role="choice")


def _union(a: Typed, b: Typed) -> ColumnType:
    """The type that holds the values of both."""
    if a.is_na or b.is_na:
        typed = b.type if a.is_na else a.type
        return _category(typed.levels) if "" in typed.levels else typed
    kinds = {a.type.kind, b.type.kind}
    if kinds == {"category"}:
        levels = {*a.type.levels, *b.type.levels}
        covering = (x.type for x in (a, b) if x.text is None and len(x.type.levels) == len(levels))
        return next(covering, None) or _category(sorted(levels, key=collated))
    if kinds == {"boolean"}:
        return BOOLEAN
    if len(kinds) > 1 and kinds != {"number", "boolean"}:
        raise mismatch(a, b)
    few = a.type.countable(), b.type.countable()
    if all(few) and len({*few[0], *few[1]}) <= MOST_LEVELS:
        return spanning("number", np.concatenate(few))
    ends = *range_of(a.type), *range_of(b.type)
    kind = "number" if "number" in kinds else a.type.kind
    return ColumnType(kind, low=min(ends), high=max(ends), whole=is_whole(a) and is_whole(b))


def _one_of(a: Typed, b: Typed) -> Typed:
    """Only for its type."""
    return Typed(_union(a, b), ())


def _as_levels_of(typed: ColumnType, x: Typed) -> Typed:
    if x.type.kind != "category":
        return x
    places = {level: k for k, level in enumerate(typed.levels)}
    return looked_up(typed, x, [places[level] for level in x.type.levels])


def _category(levels: Iterable[str]) -> ColumnType:
    distinct = tuple(dict.fromkeys(levels))
    if "" in distinct:
        raise ValueError("has empty text for a level. Name it, or write NA")
    if len(distinct) > MOST_LEVELS:
        raise ValueError(f"has a category of over {MOST_LEVELS:,} levels. Merge some")
    return ColumnType("category", distinct)


def extreme(highest: bool, operands: Sequence[Typed], na_rm: Typed | None) -> Typed:
    skip = _flag(na_rm, "na.rm", False)
    compute = (np.fmax if highest else np.fmin) if skip else np.maximum if highest else np.minimum

    def pair(a: Typed, b: Typed) -> Typed:
        a, b = beside(a, b), beside(b, a)
        for operand in (a, b):
            if operand.type.kind == "category":
                number(operand)
        typed = _union(a, b)
        if typed.kind == "boolean":
            typed = replace(typed, kind="number")
        if not (skip or a.is_na or b.is_na):
            low, high = extremes(compute, a, b)
            values = tuple(value for value in typed.values if low <= value <= high)
            typed = replace(typed, low=low, high=high, values=values)
        return applied(typed, compute, a, b)

    return reduce(pair, operands)


def cut(
    x: Typed,
    breaks: Sequence[Constant],
    labels: Sequence[Constant] | None = None,
    include_lowest: Typed | None = None,
    right: Typed | None = None,
    dig_lab: Typed | None = None,
) -> Typed:
    if len(breaks) < 2:
        raise ValueError(
            "has a number of breaks in cut(), which would depend on the rows. List them, as in "
            "cut(age, c(0, 40, 65, Inf))"
        )
    edges = sorted({float(value) for kind, value in breaks if kind == "number"})
    if len(edges) < len(breaks):
        raise ValueError("has breaks in cut() that are not distinct numbers. Correct them")
    closed, to_right = _flag(include_lowest, "include.lowest", False), _flag(right, "right", True)
    digits, bins = whole_constant(dig_lab, "dig.lab", 1, 15) if dig_lab else 3, len(edges) - 1
    if labels == [Constant("boolean", 0)]:
        codes = np.arange(1, bins + 1, dtype=np.float64)
        typed = spanning("number", codes)
    else:
        names = _intervals(edges, digits, to_right, closed) if labels is None else _names(labels)
        if len(names) != bins:
            raise ValueError(
                f"has {count(len(names), 'label')} in cut(), for {count(bins, 'interval')}. Give "
                "one for each"
            )
        typed = _category(names)
        codes = _codes(typed, names)
    table = np.array([np.nan, *codes, np.nan])

    def compute(cells: Floats) -> Floats:
        found = table[np.searchsorted(edges, cells, "left" if to_right else "right")]
        end = 0 if to_right else -1
        return np.where(closed & (cells == edges[end]), codes[end], found)

    return applied(typed, compute, number(x))


def _intervals(edges: list[float], digits: int, to_right: bool, closed: bool) -> list[str]:
    for shown in range(digits, 18):
        ends = [f"{edge + 0.0:.{shown}g}".replace("inf", "Inf") for edge in edges]
        if len({*ends}) == len(ends):
            break
    if ends[0] == "-Inf" and ends[-1] == "Inf":
        ends[-1] = " Inf"  # R pads it to the other's width
    names = [f"({a},{b}]" if to_right else f"[{a},{b})" for a, b in pairwise(ends)]
    if closed:
        end = 0 if to_right else -1
        names[end] = f"[{names[end][1:-1]}]"
    return names


def _names(labels: Sequence[Constant]) -> list[str]:
    if any(kind not in ("category", "number") for kind, _ in labels):
        raise ValueError("has labels in cut() that are not text. Put each in quotes")
    return [value if isinstance(value, str) else spelt(value) for _, value in labels]


def _codes(typed: ColumnType, values: Iterable[float | str]) -> Floats:
    places = {level: k for k, level in enumerate(typed.levels)}
    return np.array([places[v] if isinstance(v, str) else v for v in values], np.float64)


def _flag(given: Typed | None, name: str, default: bool) -> bool:
    if given is None:
        return default
    if given.type.kind != "boolean" or not given.constant or given.is_na:
        raise ValueError(f"has {given} for {name}, which takes TRUE or FALSE")
    return bool(given.constant.value)


def recode(x: Typed, changes: dict[str, Constant]) -> Typed:
    """As dplyr's, but for an error where that would warn and give NA."""
    if x.type.kind not in ("category", "number") or x.constant:
        raise ValueError(f"has {x} in recode(), which takes a column of levels or numbers")
    kinds = {new.kind for new in changes.values() if new != NA} or {x.type.kind}
    if len(kinds) > 1 or not kinds <= {"category", "number", "boolean"}:
        raise ValueError("has new values in recode() that are not all text, or all numbers")
    (kind,), default = kinds, changes.get(".default")
    named = {old: new.value for old, new in changes.items() if old != ".default"}
    olds = cells_of([_old_value(old, x) for old in named], x)
    if len(table := dict(zip(olds, named.values(), strict=True))) < len(named):
        raise ValueError("has one value twice in recode(). Drop one")
    cells = range(len(x.type.levels)) or x.type.countable()
    kept = default is None and not (cells and table.keys() >= {*cells})
    if kept and kind != x.type.kind:
        raise ValueError(f"has no new value for some of {x.name} in recode(). Add a .default")
    rest = default.value if default else math.nan
    if x.type.levels:
        new = [table.get(k, level if kept else rest) for k, level in enumerate(x.type.levels)]
    else:
        new = [*table.values(), rest]
    if kind == "category":
        names = [name for name in new if isinstance(name, str)]
        typed = _category(names if x.type.levels else sorted(names, key=collated))
    else:
        known = (
            of_constant(Constant(kind, value)) for value in dict.fromkeys(new) if value == value
        )
        typed = reduce(_one_of, known, x if kept else of_constant(NA)).type
    if kind == "category" and not typed.levels:
        raise ValueError("has nothing but NA in recode(). Keep a level")
    codes = _codes(typed, new)
    if x.type.levels:
        return looked_up(typed, x, codes.tolist())

    def compute(old: Floats) -> Floats:
        found = np.where(kept | np.isnan(old), old, codes[-1])
        for cell, code in zip(table, codes, strict=False):
            found[old == cell] = code
        return found

    return applied(typed, compute, x)


def _old_value(name: str, x: Typed) -> Constant:
    """A number is written as a name there, as in `1` = 'low'."""
    if x.type.kind == "number":
        with contextlib.suppress(ValueError):
            return Constant("number", float(name))
    return Constant("category", name)
