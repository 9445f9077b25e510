"""A comparison of groups, laid out as a journal's Table 1."""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence

import numpy as np

from peer.arrays import Floats
from peer.net.dictionary import OTHER
from peer.stats.charts import Layout
from peer.stats.describe.comparison import SMALLEST_P, TESTS, TOTAL
from peer.stats.describe.result_rows import (
    Statistics,
    by_column,
    counted,
    groups_of,
    levels_of,
)
from peer.stats.disclosure.digits import COUNTS_TO, ROUNDED
from peer.store.results import Result
from peer.text import folded

_BLANK, _ABOUT = "—", "≈"
_MOST_PLACES = 6
_UNTESTED = ("", "")

_NOTES = {
    _BLANK: (
        f"{_BLANK} is not given: it would rest on too few people or give such a figure away, would "
        "be unreliable from blank or rounded figures, or is undefined."
    ),
    _ABOUT: (
        f"{_ABOUT} marks counts that are rounded to {COUNTS_TO}, and what is worked out from them, "
        "totals and percentages too. Such a test leaves out any level that is too rare in every "
        "group, and is given only if the rounding moves it by about half a standard error at most."
    ),
}


def table_one(result: Result) -> Layout:
    groups, columns = groups_of(result)[:-1], by_column(result)
    coarse = result.summary.get(ROUNDED, ())
    rows, indented = [["n", *_sizes(columns, coarse), *_UNTESTED]], [False]
    for name, given in columns.items():
        first, *others = _rows(name, given, is_coarse=name in coarse)
        rows += [first, *([*row, *_UNTESTED] for row in others)]
        indented += [False, *[True] * len(others)]
    total = TOTAL if "total" in map(folded, groups) else "Total"
    cells = "".join(cell for row in rows for cell in row[1:])
    notes = [*_methods(columns.values(), len(groups))]
    notes += [note for sign, note in _NOTES.items() if sign in cells]
    return Layout(["Characteristic", *groups, total, "p", "SMD"], rows, indented, notes)


def _methods(columns: Collection[Statistics], groups: int) -> Iterator[str]:
    if any("mean" in given for given in columns):
        yield "For numbers, p is from a one-way analysis of variance with equal variances."
    if any(map(levels_of, columns)):
        yield (
            "For categories, p is from Pearson's chi-squared test, with a continuity correction "
            "for 2 by 2 tables. Percentages are of the values that are not missing."
        )
    if any(OTHER in levels_of(given) for given in columns):
        yield f"{OTHER} is all the rare levels, counted as one."
    pairs = ", averaged over all pairs of groups" * (groups > 2)
    yield f"SMD is the standardised mean difference (Yang and Dalton's for categories){pairs}."
    if any(
        (np.isnan(given["missing"]) & ~np.isnan(given["count"]))[:-1].any() for given in columns
    ):
        yield "Where missing is blank, a percentage's base may include the few who lack the value."


def _sizes(columns: Mapping[str, Statistics], coarse: Collection[str]) -> list[str]:
    """Each column's counts give them. For each group, an exact one is best."""
    exact, every = [], []
    for name, given in columns.items():
        # Where `missing` alone is blank, `count` has those rows.
        sizes = given["count"][:-1] + np.nan_to_num(given["missing"][:-1])
        every.append(sizes)
        if name not in coarse or _has_exact_count(given):
            exact.append(sizes)
    sizes = np.array(
        [next((n for n in own if n > 0), np.nan) for own in np.array(exact or every).T]
    )
    return _counts(np.append(sizes, sizes.sum()), is_coarse=not exact)


def _has_exact_count(given: Statistics) -> bool:
    """A column's levels may be rounded while its `count` and `missing` are not."""
    return bool((np.array([given["count"], given["missing"]]) % COUNTS_TO > 0).any())


def _rows(name: str, given: Statistics, *, is_coarse: bool) -> Iterator[list[str]]:
    """Only the first has the last two cells."""
    p_value, smd = (given[statistic][-1] for statistic in TESTS)
    tests = [_marked(text, is_coarse) for text in (_p_value(p_value), *_fixed([smd], 3))]
    is_rounded = is_coarse and not _has_exact_count(given)
    if "mean" in given:
        places = _places(given["std"])
        means, stds = _together(given, ("mean", "std"), places)
        yield [f"{name}, mean (SD)", *map(_beside, means, stds), *tests]
        quartiles = _together(given, ("p50", "p25", "p75"), places)
        yield ["median [p25, p75]", *map(_with_range, *quartiles)]
    elif levels := levels_of(given):
        yield [f"{name}, n (%)", *[""] * len(given["count"]), *tests]
        percents = _together(given, [f"percent[{level}]" for level in levels], 1)
        for level, own in zip(levels, percents, strict=True):
            yield [level, *map(_beside, _counts(given[counted(level)], is_coarse=is_coarse), own)]
    else:
        yield [f"{name}, n", *_counts(given["count"], is_coarse=is_rounded), *_UNTESTED]
    if given["missing"].any():  # as is a blank
        yield ["missing, n", *_counts(given["missing"], is_coarse=is_rounded)]


def _counts(counts: Floats, *, is_coarse: bool) -> list[str]:
    return [_marked(text, is_coarse) for text in _fixed(counts.tolist(), 0)]


def _marked(text: str, is_coarse: bool) -> str:
    return _ABOUT + text if is_coarse and text[0].isdigit() else text


def _beside(first: str, second: str) -> str:
    return first if first == _BLANK else f"{first} ({second})"


def _with_range(median: str, low: str, high: str) -> str:
    return median if median == _BLANK else f"{median} [{low}, {high}]"


def _p_value(value: float) -> str:
    if math.isnan(value):
        return _BLANK
    return f"<{SMALLEST_P}" if value < SMALLEST_P else ">0.99" if value > 0.99 else f"{value:#.2g}"


def _places(stds: Floats) -> int:
    """The decimals that give the least deviation two or three digits."""
    if not (stds > 0).any():
        return _MOST_PLACES + 1
    return max(1 - math.floor(math.log10(stds[stds > 0].min() / 5)), 0)


def _together(given: Statistics, statistics: Sequence[str], most: int) -> list[list[str]]:
    texts = _fixed([value for name in statistics for value in given[name].tolist()], most)
    width = len(given["count"])
    return [texts[start : start + width] for start in range(0, len(texts), width)]


def _fixed(values: Sequence[float], most: int) -> list[str]:
    """With the same decimals, and no zeros added to figures that all have fewer."""
    known = [value for value in values if not math.isnan(value)]
    places = next((k for k in range(most) if all(round(v, k) == v for v in known)), most)
    form = f"z.{places}f" if places <= _MOST_PLACES and all(abs(v) < 1e15 for v in known) else ".6g"
    return [_BLANK if math.isnan(value) else format(value, form) for value in values]
