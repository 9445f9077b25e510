"""A category's levels, from several files that may spell them differently."""

from collections import Counter
from collections.abc import Mapping, Sequence
from difflib import SequenceMatcher
from typing import TypeAlias

from peer.errors import InputError
from peer.net.dictionary import LONGEST_NAME, MOST_LEVELS, has_controls
from peer.readers.numerals import rough_value
from peer.stats.dictionary.cells import Cells
from peer.stats.dictionary.spellings import USUAL_MISSING, are_countries, truth_of, whole
from peer.text import Say, collated, folded, listed, spelt

Counts: TypeAlias = Mapping[str, int]  # one file's rows for each text

# Case can tell short codes apart, as it does the genotypes AA, Aa and aa.
_SHORT = 3
# Among more levels than this, a file may well have a rare one to itself.
_FEW_LEVELS = 10
_UNLIKELY = 0.01


def settle(cells: Cells, kind: str) -> str:
    return f'put type = "{kind}" under [columns.{cells.name[:40]}] in a --mapping'


def levels_of(files: Sequence[Cells], each: Sequence[Counts], say: Say) -> list[str]:
    """In order. Spellings that differ in case or accents are one level."""
    as_it_is = any(cells.mapping.type == "category" for cells in files)
    for cells, counts in zip(files, each, strict=True):
        cells.check_letters()
        for text in filter(has_controls, counts):
            raise InputError(
                f"{cells.first(text)}: {text[:40]!r} has a control character. Remove it."
            )
        for text in (text for text in counts if len(text) > LONGEST_NAME):
            raise InputError(
                f"{cells.first(text)}: {text[:40]!r} is too long for a level, with over "
                f"{LONGEST_NAME:,} characters. Shorten it, or for free text {settle(cells, 'id')}."
            )
    pooled = sum(map(Counter, each), Counter[str]())
    _check_missing_words(files, pooled)
    # 250 and 250.0 are two codes only to a file that has both.
    floated = not any(whole(t) != t and whole(t) in counts for counts in each for t in counts)
    spellings: dict[str, list[str]] = {}
    # The commonest stands for the others. In a tie, that with its accents, or in small letters.
    for text in sorted(pooled, key=lambda t: (-pooled[t], t.isascii(), not t.islower(), t)):
        spellings.setdefault(
            text if as_it_is else folded(whole(text) if floated else text), []
        ).append(text)
    if len(spellings) > MOST_LEVELS:
        raise InputError(f"{files[0].name[:40]!r} has over {MOST_LEVELS:,} levels. Merge some.")
    level_of = {text: texts[0] for texts in spellings.values() for text in texts}
    if not as_it_is:
        for cells, counts in zip(files, each, strict=True):
            _check_short_codes(cells, counts)
        _check_shared(files, [_merged(counts, level_of) for counts in each])
    if merged := [f"{t[:40]!r} for {level[:40]!r}" for t, level in level_of.items() if t != level]:
        say(f"in {files[0].name[:40]!r}, took {listed(merged, 4)}")
    return _in_order(files, level_of)


def _merged(counts: Counts, level_of: Mapping[str, str]) -> Counter[str]:
    found = Counter[str]()
    for text, rows in counts.items():
        found[level_of[text]] += rows
    return found


def _check_missing_words(files: Sequence[Cells], pooled: Counts) -> None:
    """Those that one file has as a level, or that could be a country's code."""
    words = USUAL_MISSING & pooled.keys() | ({"NA"} if are_countries(pooled) else set())
    for cells in (cells for cells in files if not cells.has_nulls):
        for word in sorted(words - {*cells.mapping.levels.values()}):
            if word in cells.distinct.texts:
                raise InputError(
                    f"{cells.first(word)}: {word!r} could be a level, as Namibia's code is, or a "
                    f"missing value. Under [columns.{cells.name[:40]}] in a --mapping, put "
                    f'levels = {{"{word}" = "{word}"}} for the first, or missing = ["{word}"].'
                )


def _check_short_codes(cells: Cells, counts: Counts) -> None:
    seen: dict[str, str] = {}
    for text in counts:
        other = seen.setdefault(folded(text), text)
        if other != text and len(text) <= _SHORT and truth_of(text) is None:
            raise InputError(
                f"{cells.first(text)}: {text!r} and {other!r} could be one level or two. Spell "
                f"them alike, or to keep them apart, {settle(cells, 'category')}."
            )


def _check_shared(files: Sequence[Cells], each: Sequence[Counter[str]]) -> None:
    """A file that alone has F, and lacks female, most likely means one by the other."""
    holders = Counter(level for counts in each for level in counts)
    filled = [counts for counts in each if counts]
    if (
        len(filled) > 2
        and all(len(counts) == 1 for counts in filled)
        and max(holders.values()) == 1
    ):
        return  # it names the site
    rows, suspects = sum(counts.total() for counts in each), []
    for cells, counts in zip(files, each, strict=True):
        share = counts.total() / max(rows, 1)
        alone = [
            level
            for level, n in counts.most_common()
            if holders[level] == 1
            and (len(holders) <= _FEW_LEVELS or share**n * len(holders) < _UNLIKELY)
        ]
        if alone and (
            lacking := [level for level, _ in holders.most_common() if not counts[level]]
        ):
            suspects.append((cells, alone, lacking))
    largest = max(each, key=Counter.total)
    for cells, counts in zip(files, each, strict=True) if not suspects else ():
        # Two files may share a coding too.
        alone, lacking = _beyond_chance(counts, largest), _beyond_chance(largest, counts)
        suspects += [(cells, alone, lacking)] * bool(alone and lacking)
    if suspects:
        cells, alone, lacking = suspects[-1]
        others = [str(f.origin.path) for f, own in zip(files, each, strict=True) if own[lacking[0]]]
        likely = max(lacking, key=lambda level: _likeness(alone[0], level))
        text = next(
            text for text in cells.distinct.texts if folded(whole(text)) == folded(whole(alone[0]))
        )
        example = likely[:40] if _likeness(alone[0], likely)[0] else "LEVEL"
        raise InputError(
            f"{cells.first(text)}: this file has {_quoted(alone)}, which others lack, and lacks "
            f"{_quoted(lacking)} of {listed(others, 5)}. If they are the same, spell them alike, "
            f"or recode them in a --mapping {cells.origin.path}=FILE, as in levels = "
            f'{{"{alone[0][:40]}" = "{example}"}} under [columns.{cells.name[:40]}]. If they '
            'differ, put type = "category" there, or list them all in a --dictionary.'
        )


def _beyond_chance(own: Counter[str], other: Counter[str]) -> list[str]:
    """Its levels of which the other file would have had some."""
    share, levels = own.total() / max(own.total() + other.total(), 1), len(own | other)
    alone = {level: n for level, n in own.most_common() if not other[level]}
    if levels <= _FEW_LEVELS and share ** sum(alone.values()) * levels < _UNLIKELY:
        return [*alone]
    return [level for level, n in alone.items() if share**n * levels < _UNLIKELY]


def _likeness(a: str, b: str) -> tuple[bool, float]:
    a, b = folded(a[:40]), folded(b[:40])
    return a[:1] == b[:1], SequenceMatcher(None, a, b).ratio()


def _quoted(levels: Sequence[str]) -> str:
    return listed([repr(level[:40]) for level in levels], 4)


def are_numbers(levels: Sequence[str]) -> bool:
    """Whether each is written just as its number would be, so that nothing is lost as one."""
    return all((x := rough_value(level)) is not None and spelt(x) == level for level in levels)


def _in_order(files: Sequence[Cells], level_of: Mapping[str, str]) -> list[str]:
    """As the files declare it, if they all do and agree. Otherwise as R sorts them."""
    levels = sorted({*level_of.values()}, key=collated)
    if are_numbers(levels):
        levels.sort(key=float)
    if all(cells.is_labelled for cells in files):
        orders = [
            [*dict.fromkeys(level_of[t] for t in cells.distinct.texts if t in level_of)]
            for cells in files
        ]
        longest = max(orders, key=len)
        agree = all([x for x in longest if x in {*order}] == order for order in orders)
        if agree and len(longest) == len(levels):
            return longest
    return levels
