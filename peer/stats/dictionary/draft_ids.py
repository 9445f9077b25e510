"""Which columns a draft takes for names or ids. In a dictionary, its author says so."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from peer.arrays import Floats
from peer.net.dictionary import MOST_LEVELS
from peer.stats.dictionary.draft_levels import Counts
from peer.text import folded

# Names are nearly as many as their rows. Up to this many levels, the rows may just be few.
_ROWS_A_LEVEL, _FEW_LEVELS = 3, 5
_MOST_SHARED = 40
# In one file, a few people with many rows each look like any category, and a record's number
# like any number. There a heading tips the balance.
_PEOPLE = "patient|pat|subject|subj|usubj|participant|person|user|record|account|nhs"
_THINGS = "drug|site|hospital|clinic|cent(er|re)|ward|test|product|city|country|region|arm|event"
_HINT = re.compile(
    rf"(.* )?((?P<code>ids?)|({_PEOPLE}) ?(id|no|nr|num|number|code|key)|mrn|ssn|iban|uuid)"
    rf"|(?!({_THINGS}) )(.* )?(first|last|full|sur|fore|user|patient)?names?( .*)?"
    rf"|({_PEOPLE})|(.* )?(e ?mail|(tele)?phone)( number| address)?|((home|street) )?address"
)


def texts_are_ids(name: str, each: Sequence[Counts], *, labelled: bool) -> bool:
    filled = [{*map(folded, counts)} for counts in each if counts]
    holders = Counter(text for texts in filled for text in texts)
    rows = sum(sum(counts.values()) for counts in each)
    few = _MOST_SHARED if labelled else _FEW_LEVELS
    if len(holders) > MOST_LEVELS or few < len(holders) > rows / _ROWS_A_LEVEL:
        return True
    if len(filled) > 2 and holders.total() == len(holders) > 2 * len(filled):
        return True  # they mean nothing outside their site
    return _tipped(name, [*map(len, filled)]) and not _are_levels([*holders.values()], rows)


def numbers_are_ids(name: str, each: Sequence[Floats]) -> bool:
    if not hints_at_ids(name):
        return False
    present = [values[~np.isnan(values)] for values in each]
    values, holders = np.unique(np.concatenate([*map(np.unique, present)]), return_counts=True)
    rows, whole = sum(map(len, present)), (values == np.floor(values)).all()
    if not (_tipped(name, [len(np.unique(own)) for own in present]) and {*values} - {0, 1}):
        return False
    return bool(whole and not _are_levels(holders.tolist(), rows))


def hints_at_ids(name: str) -> re.Match[str] | None:
    words = re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))
    return _HINT.fullmatch(" ".join(words).lower())


def _tipped(name: str, distinct: Sequence[int]) -> bool:
    """A hospital_id that has one value in each file names the site."""
    hint = hints_at_ids(name)
    return bool(hint) and not (hint and hint["code"] and len(distinct) > 1 and max(distinct) == 1)


def _are_levels(holders: Sequence[int], rows: int) -> bool:
    """As those of ward_id are: few, common, and mostly in several files, which `holders` counts."""
    common = len(holders) <= _MOST_SHARED and sum(holders) <= rows / _ROWS_A_LEVEL
    return common and 2 * sum(files > 1 for files in holders) > len(holders)
