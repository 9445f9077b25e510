"""Values that an analyst gives the columns, for a prediction, a contrast or a standardisation.

setting  = column "=" value {"," column "=" value}
contrast = setting "vs" setting
"""

import math
from collections.abc import Iterator, Mapping
from typing import TypeAlias

import numpy as np

from peer.arrays import Floats
from peer.errors import MethodError
from peer.net.dictionary import MOMENTS, ColumnType, Types
from peer.stats.expressions.conditions import no_level
from peer.stats.expressions.parsing import Column, columns_of, parse, parse_operand
from peer.stats.expressions.tokens import Tokens
from peer.stats.expressions.typed import check
from peer.stats.models.columns import Columns
from peer.stats.models.factors import Factor
from peer.stats.models.formulas import Formula, Term
from peer.store.frames import Frame
from peer.text import listed, spelt

Setting: TypeAlias = Mapping[str, str | float]
Derive: TypeAlias = Mapping[str, str]


def parse_column(text: str) -> str:
    """Of a flag that names one. Its name needs no backticks."""
    try:
        found = parse(text)
    except ValueError:
        found = None
    return found.name if isinstance(found, Column) else text.strip()


def parse_setting(text: str) -> Setting:
    setting = _setting(tokens := Tokens(text))
    tokens.end("a comma")
    return setting


def parse_contrast(text: str) -> tuple[Setting, Setting]:
    """What is given on one side only holds for both."""
    first = _setting(tokens := Tokens(text))
    if not tokens.take("vs"):
        raise tokens.fault("vs, as in \"age = 70, sex = 'f' vs age = 50\"")
    second = _setting(tokens)
    tokens.end("a comma")
    return {**second, **first}, {**first, **second}


def _setting(tokens: Tokens) -> Setting:
    found: dict[str, str | float] = {}
    while not found or tokens.take(","):
        first, column = tokens.peek(), parse_operand(tokens)
        if not isinstance(column, Column) or column.name in found:
            raise first.refusal("Give each column once, as in \"age = 60, sex = 'f'\"")
        if not tokens.take("=", "=="):
            raise tokens.fault("= and a value")
        if tokens.peek().kind == "text":
            found[column.name] = tokens.next().value
        elif tokens.word().lower() in ("true", "false"):
            found[column.name] = tokens.next().value.capitalize()
        elif tokens.peek().kind == "name":
            raise tokens.fault("a number, or a level in quotes")
        else:
            found[column.name] = tokens.number()
    return found


def sources(names: list[str], derive: Derive, given: Setting) -> Iterator[str]:
    """The columns that those rest on, as far back as the `given` ones."""
    wanted = dict.fromkeys(names)
    for name, text in reversed([*derive.items()]):
        if name in wanted and name not in given:
            del wanted[name]
            wanted |= dict.fromkeys(columns_of(parse(text)))
    return iter(wanted)


def terms_needed(formula: Formula, derive: Derive, sides: tuple[Setting, ...]) -> list[Term]:
    """With an offset as a term. A contrast needs only those in which its sides differ."""
    terms = [*formula.terms, *((offset,) for offset in formula.offsets)]
    if not sides[1:]:
        return terms
    changed = {name for name, value in sides[0].items() if value != sides[1][name]}
    return [term for term in terms if changed.intersection(_sources(term, derive, sides[0]))]


def check_in_terms(formula: Formula, derive: Derive, setting: Setting) -> None:
    known = [*_sources((*formula.factors(), *formula.offsets), derive, setting)]
    for name in (name for name in setting if name not in known):
        raise ValueError(f"has {name[:40]!r}, which the model's terms do not use. Check it")


def check_sides(formula: Formula, derive: Derive, types: Types, sides: tuple[Setting, ...]) -> None:
    """Faults are ValueErrors, worded to follow the option's name."""
    check_in_terms(formula, derive, sides[0])
    for name, value in (item for side in sides for item in side.items()):
        _cell(name, types[name], value)
    if not (terms := terms_needed(formula, derive, sides)):
        raise ValueError("has the same values on both sides. Change one")
    needed = _sources(tuple(factor for term in terms for factor in term), derive, sides[0])
    if lacking := [repr(name) for name in needed if name not in sides[0]]:
        raise ValueError(f"needs a value for {listed(lacking)} too")


def with_setting(frame: Frame, derive: Derive, setting: Setting) -> Frame:
    """Every row gets those values, and the other derived columns follow."""
    for name, value in setting.items():
        cells = np.full(len(frame), _cell(name, frame.types[name], value))
        frame = frame.with_column(name, frame.types[name], cells)
    for name in (name for name in derive if name not in setting):
        typed = check(parse(derive[name]), frame.types)
        frame = frame.with_column(name, typed.type, typed.values(frame))
    return frame


def line_of(columns: Columns, derive: Derive, types: Types, sides: tuple[Setting, ...]) -> Floats:
    """The design's row for one setting, or the difference of two. The offset comes last."""
    terms, lines = terms_needed(columns.formula, derive, sides), []
    blank = Frame(np.ones(1, np.int64), types, {name: np.full(1, math.nan) for name in types})
    for side in sides:
        row = with_setting(blank, derive, side)
        for factor in (factor for term in terms for factor in term):
            _check_value(columns, factor, row)
        used = [column.term in terms for column in columns.each]
        offsets = [
            columns.values(one, row)[0] for one in columns.formula.offsets if (one,) in terms
        ]
        lines.append(np.r_[np.where(used, columns.matrix(row)[0], 0), sum(offsets)])
    return np.asarray(lines[0] - lines[1] if lines[1:] else lines[0])


def _check_value(columns: Columns, factor: Factor, row: Frame) -> None:
    if not np.isfinite(columns.values(factor, row)).all():
        raise MethodError(f"the values given leave {factor.name!r} with no finite one. Use others.")
    if factor not in columns.levels:
        return
    typed, value = columns.ways[factor].typed.type, columns.values(factor, row)[0]
    is_level = typed.kind != "number" or value in typed.countable()
    if not is_level or columns.codes(factor, row)[0] == len(columns.levels[factor]):
        raise MethodError(
            f"the values given have a level of {factor.name!r} that too few people have, or "
            "none. `describe` lists the levels."
        )


def _sources(term: Term, derive: Derive, given: Setting) -> Iterator[str]:
    return sources([name for one in term for name in columns_of(one.expression)], derive, given)


def _cell(name: str, typed: ColumnType, value: str | float) -> float:
    if typed.kind in MOMENTS:
        raise ValueError(f"gives {name!r}, and a {typed.kind} is not offered. Derive a number")
    if typed.kind == "number":
        if isinstance(value, str):
            raise ValueError(f"gives text for {name!r}, which is a number. Drop the quotes")
        return value
    levels = typed.as_levels()
    if typed.kind == "boolean" and value in (0, 1):
        return float(value)
    if (level := value if isinstance(value, str) else spelt(value)) not in levels:
        raise no_level(level, levels, repr(name))
    return float(levels.index(level))
