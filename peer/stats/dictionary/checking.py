"""Holding one column of a site's file to the dictionary."""

import contextlib
from collections.abc import Callable, Collection
from datetime import datetime, timedelta

import numpy as np

from peer.arrays import Flags, Floats, Indices
from peer.net.dictionary import MOMENTS, OTHER, ColumnType, Variable
from peer.readers.numerals import NotANumber
from peer.stats.dictionary.cells import Cells, Unfit, among
from peer.stats.dictionary.faults import Fault
from peer.stats.dictionary.moments import read_moments
from peer.stats.dictionary.numbers import read_numbers
from peer.stats.dictionary.spellings import USUAL_MISSING, is_truth_pair, truth_of, whole
from peer.text import Say, count, folded, listed, spelt

# A level with fewer rows is rare, as under the default min_cell.
COMMON = 5


def check_column(
    cells: Cells,
    variable: Variable,
    missing: Collection[str] | None,
    faults: list[Fault],
    say: Say,
    plain: Floats | None = None,
) -> Floats:
    """Its values as a `Frame` has them. Every cell that does not fit is added to `faults`.

    `missing` is the dictionary's, and `plain` is as for `read_numbers`.
    """
    typed, before = variable.typed, len(faults)
    if missing is None:
        is_text = typed.kind in ("category", "id") and not variable.is_numeric
        missing = () if cells.has_nulls and is_text else USUAL_MISSING
    if cells.mapping.convert and typed.kind != "number":
        advice = "Drop `convert` from the mapping, or recode the cells with `levels`."
        faults.append(Fault(cells, np.arange(1), "is no number to convert", advice))
    if typed.kind in ("category", "id"):
        cells.check_letters()
    if typed.kind == "number":
        values = read_numbers(cells, missing, faults, plain)
        if cells.doubt:
            say(f"warning: {cells.origin.path}: {cells.heading[:40]!r} {cells.doubt}")
    elif typed.kind in MOMENTS:
        pattern = variable.format.removeprefix("fmt:") if "%" in variable.format else None
        values = read_moments(cells, typed.kind, pattern, missing, faults)
    elif typed.kind == "id":
        values = _serial_numbers(cells, missing)
    else:
        values = _levels(cells, variable, missing, faults, say)
    unread = np.concatenate([np.zeros(0, np.int64), *(fault.rows for fault in faults[before:])])
    check_limits(cells, variable, values, faults, unread)
    return values


def check_limits(
    cells: Cells,
    variable: Variable,
    values: Floats,
    faults: list[Fault],
    unread: Indices | None = None,
) -> None:
    """The rows that are `unread` have a fault already."""
    if variable.constraints.required:
        absent = np.isnan(values)
        absent[[] if unread is None else unread] = False
        _add(
            faults, cells, absent, "is not allowed: the dictionary requires a value", "Fill it in."
        )
    if variable.constraints.unique:
        repeated = ~np.isnan(values)
        repeated[np.unique(values, return_index=True)[1]] = False
        _add(faults, cells, repeated, "stands above too, and must be unique", "Keep one of each.")
    if variable.typed.kind == "number" or variable.typed.kind in MOMENTS:
        _check_range(cells, variable.typed, values, faults)


def _check_range(cells: Cells, typed: ColumnType, values: Floats, faults: list[Fault]) -> None:
    converted = " once it is converted" * bool(cells.mapping.convert)
    advice = (
        f"Correct a value that is wrong. In the mapping, under [columns.{cells.name[:40]}], list a "
        'code for no value, as in missing = ["-99"], or change the units, as in '
        'convert = "(x - 32) / 1.8". If it is right, the dictionary must be changed.'
    )
    low, high = values < typed.low, values > typed.high
    for rows, side, limit in (
        (low, "below the min", typed.low),
        (high, "above the max", typed.high),
    ):
        if rows.any():
            _add(faults, cells, rows, f"is {side}imum of {_spelt(typed, limit)}{converted}", advice)
    if not (typed.values or typed.whole):
        return
    within = ~(low | high | np.isnan(values))
    if typed.values:
        odd = within & ~np.isin(values, typed.values)
        _add(faults, cells, odd, f"is not among the dictionary's values{converted}", advice)
    elif typed.whole:
        odd = within & (values != np.floor(values))
        _add(faults, cells, odd, f"is not a whole number{converted}", advice)


def _add(faults: list[Fault], cells: Cells, rows: Flags, problem: str, advice: str) -> None:
    if rows.any():
        faults.append(Fault(cells, np.flatnonzero(rows), problem, advice))


def _spelt(typed: ColumnType, limit: float) -> str:
    if typed.kind == "number":
        return spelt(limit)
    moment = datetime(1970, 1, 1) + timedelta(seconds=limit)
    return str({"date": moment.date(), "time": moment.time()}.get(typed.kind, moment))


def _serial_numbers(cells: Cells, missing: Collection[str]) -> Floats:
    """In the order in which they first come, which tells nothing of the ids."""
    serials, is_missing = dict[str, int](), among(missing)
    codes = cells.distinct.codes
    places, firsts = np.unique(codes, return_index=True)
    values = np.full(len(cells.distinct.texts), np.nan)
    for k in places[np.argsort(firsts)].tolist():
        if (text := cells.distinct.texts[k]) and not is_missing(text):
            values[k] = serials.setdefault(text, len(serials) + 1)
    return np.asarray(values[codes])


def _levels(
    cells: Cells, variable: Variable, missing: Collection[str], faults: list[Fault], say: Say
) -> Floats:
    """A declared level outranks a missing code, so NA can be Namibia."""
    levels, counts = variable.typed.as_levels(), cells.distinct.counts()
    exactly, loosely = _exact_places(variable), _loose_places(cells, variable)
    is_missing, others = among(missing), list[str]()
    problem = f"is not {listed([repr(x[:40]) for x in levels], 8, 'or')}"
    advice = (
        f"In the mapping, under [columns.{cells.name[:40]}], recode a level, as in levels = "
        f'{{"X" = "{levels[0][:40]}"}}, or list a code for no value, as in missing = ["UNK"]. '
        "A new level must be added to the dictionary."
    )

    def read(text: str) -> float:
        place = loosely(text) if variable.is_numeric else exactly.get(text)
        if place is None and is_missing(text):
            return np.nan
        if place is not None or (place := loosely(text)) is not None:
            return place
        # A common one is more likely another spelling.
        if not variable.other or counts[text] >= COMMON or among(USUAL_MISSING)(text):
            raise Unfit(problem, advice)
        others.append(text)
        return len(levels) - 1

    values = cells.each(read, faults)
    if others:
        rows, shown = sum(counts[text] for text in {*others}), [repr(x[:40]) for x in others]
        say(
            f"warning: {cells.origin.path}: {count(rows, 'row')} of {cells.heading[:40]!r} count "
            f"as {OTHER}: {listed(shown, 8)}. Recode any that is a level in another spelling."
        )
    return values


def _exact_places(variable: Variable) -> dict[str, int]:
    places = {level: k for k, level in enumerate(variable.typed.as_levels())}
    return places | dict.fromkeys(variable.false_values, 0) | dict.fromkeys(variable.true_values, 1)


def _loose_places(cells: Cells, variable: Variable) -> Callable[[str], int | None]:
    """The one level that a text is another spelling of."""
    levels = variable.typed.as_levels()
    truths = {truth_of(level): k for k, level in enumerate(levels) if is_truth_pair(levels)}
    if variable.true_values or variable.false_values:  # 1 may then be false
        return lambda text: {"false": 0, "true": 1}.get(text.lower())
    if variable.is_numeric:
        numbered = {value: k for k, value in enumerate(variable.typed.values)}
        return lambda text: numbered.get(_number(cells, text), truths.get(truth_of(text)))
    if cells.mapping.type == "category":
        return lambda _: None
    places: dict[str, int | None] = {}
    for k, key in enumerate(map(folded, levels)):
        places[key] = None if key in places else k
    return lambda text: places.get(folded(whole(text)), truths.get(truth_of(text)))


def _number(cells: Cells, text: str) -> float:
    with contextlib.suppress(NotANumber):
        return cells.number(text)
    return np.nan
