"""The ways in which sites write the same thing."""

import functools
import re
from collections import Counter
from collections.abc import Collection
from importlib import resources

from peer.readers.numerals import MISSING

# Na and Nan are left out, since they are names.
USUAL_MISSING = frozenset(
    {*MISSING, ".", "Null", *map(str.lower, MISSING), *map(str.upper, MISSING)} - {"\\n"}
)
_TRUTHS = {"true": "false", "t": "f", "yes": "no", "y": "n", "checked": "unchecked", "1": "0"}
_TRUTH = dict.fromkeys(_TRUTHS, True) | dict.fromkeys(_TRUTHS.values(), False)
_STYLES = (
    {"true", "t", "false", "f"},
    {"yes", "y", "no", "n"},
    {"checked", "unchecked"},
    {"1", "0"},
)
_WITH_UNIT = re.compile(r"([$€£¥]) ?[-+]?[\d.,]+|[-+]?[\d.,]+ ?([^\d.,\s]\S{0,7})")
_GROUPED = re.compile(r"[-+]?\d{1,3}([.,' \u00a0\u202f’]\d{3})+([.,]\d+)?")


def is_grouped(text: str) -> bool:
    """Whether it could be a number with its thousands marked."""
    return bool(_GROUPED.fullmatch(text))


def unit_of(text: str) -> str | None:
    found = not is_grouped(text) and _WITH_UNIT.fullmatch(text)
    return (found[1] or found[2]) if found else None


def usual_unit(texts: Collection[str]) -> str | None:
    """The one that most of them have beside a number, as $20.50 and 71 kg do."""
    units = Counter(filter(None, map(unit_of, texts)))
    return next((unit for unit, times in units.items() if 2 * times > len(texts)), None)


def truth_of(text: str) -> bool | None:
    return _TRUTH.get(whole(text).lower())


def are_one_style(words: Collection[str]) -> bool:
    """As yes, Y and no are. Together, f, n and t are more likely codes."""
    return any({whole(word).lower() for word in words} <= style for style in _STYLES)


def whole(text: str) -> str:
    """One missing value makes floats of a column's whole codes."""
    return bare if (bare := text.removesuffix(".0")).isdecimal() else text


def is_truth_pair(levels: Collection[str]) -> bool:
    return len(levels) == 2 and {*map(truth_of, levels)} == {False, True}


def are_countries(levels: Collection[str]) -> bool:
    """Among their codes, NA could be Namibia."""
    return len(levels) > 1 and all(len(x) == 2 for x in levels) and {*levels} <= _country_codes()


@functools.cache
def _country_codes() -> frozenset[str]:
    table = resources.files("tzdata").joinpath("zoneinfo/iso3166.tab").read_text("utf-8")
    return frozenset(line[:2] for line in table.splitlines() if not line.startswith("#"))
