"""Lists of distinct ids, such as nodes or items: their order, and the place of one in another."""

import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from itertools import filterfalse, repeat
from typing import overload

import numpy as np

from peer.arrays import Indices


class Numbered(Sequence[str]):
    """Ids that are `numbers`, which rise. A million of them need not be a million strings."""

    def __init__(self, numbers: Indices) -> None:
        self.numbers = numbers

    def __len__(self) -> int:
        return len(self.numbers)

    def __iter__(self) -> Iterator[str]:
        return map(str, self.numbers.tolist())

    @overload
    def __getitem__(self, at: int) -> str: ...
    @overload
    def __getitem__(self, at: slice) -> list[str]: ...
    def __getitem__(self, at: int | slice) -> str | list[str]:
        return list(Numbered(self.numbers[at])) if isinstance(at, slice) else str(self.numbers[at])

    def union(self, other: "Numbered") -> "Numbered":
        both = np.sort(np.r_[self.numbers, other.numbers], kind="stable")
        return Numbered(both[np.diff(both, prepend=-1) > 0])

    def places(self, among: "Numbered") -> Indices:
        """Of each of these ids, or −1."""
        at = np.searchsorted(among.numbers, self.numbers)
        return np.where(np.r_[among.numbers, -1][at] == self.numbers, at, -1)


def in_order(ids: Iterable[str]) -> list[str]:
    """Numbers by size, then the rest. The order of a file would tell who rated what first."""
    distinct = set(ids)
    numbers = sorted(filter(str.isdecimal, distinct))
    return sorted(numbers, key=len) + sorted(distinct.difference(numbers))


def ordered(first: Sequence[str], second: Sequence[str] | None = None) -> Sequence[str]:
    """`in_order` for the distinct ids of one or two columns."""
    second = first if second is None else second
    if isinstance(first, Numbered) and isinstance(second, Numbered):
        return first.union(second)
    return in_order([*first, *second])


def places_among(ids: Sequence[str], among: Sequence[str]) -> Indices:
    """Of each id, or −1."""
    if isinstance(ids, Numbered) and isinstance(among, Numbered):
        return ids.places(among)
    place = dict(zip(among, range(len(among)), strict=True))
    return np.fromiter(map(place.get, ids, repeat(-1)), np.int64, len(ids))


def lookalikes(*columns: Sequence[str]) -> str | None:
    """An id that is also spelt with other characters, as é is with e and an accent."""
    texts = [ids for ids in columns if not isinstance(ids, Numbered)]
    accented = {id_ for ids in texts for id_ in filterfalse(str.isascii, ids)}
    forms: dict[str, str] = {}
    for id_ in sorted(accented):
        if forms.setdefault(unicodedata.normalize("NFC", id_), id_) != id_:
            return id_
    return None
