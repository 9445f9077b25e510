"""Ids that are all plain whole numbers. A million of them need not be a million strings."""

from collections.abc import Iterator, Sequence
from typing import overload

import numpy as np

from peer.arrays import Indices


class Numbered(Sequence[str]):
    """The ids are `numbers`, which rise, as text."""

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
