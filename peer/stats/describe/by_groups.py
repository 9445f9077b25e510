"""The groups of `--by`, and tables of counts over them."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from peer.arrays import Flags, Floats, Indices
from peer.methods.counts import at_any_peer, at_least
from peer.stats.cohort import Cohort, TooManyLevels


@dataclass(frozen=True)
class Groups:
    names: list[str] | None
    codes: Indices  # of this peer's rows

    def __len__(self) -> int:
        return 1 if self.names is None else len(self.names)

    @classmethod
    async def of(cls, cohort: Cohort, by: str | None) -> Self:
        """Rows that are in no group leave the cohort."""
        if by is None:
            await cohort.check_enough_rows()
            return cls(None, np.zeros(len(cohort.frame), np.int64))
        if await at_any_peer(cohort.committee, not (present := cohort.frame.present(by)).all()):
            cohort.cautions.append(f"rows with no value in {by!r} are in no group.")
        cohort.frame = cohort.frame[present]
        await cohort.check_enough_rows()
        try:
            coded = await cohort.levels(cohort.frame.types[by], cohort.frame.columns[by])
        except TooManyLevels:
            raise cohort.too_many_levels(repr(by)) from None
        coded = await cohort.merged(repr(by), coded)
        cohort.frame = cohort.frame[coded.codes >= 0]
        return cls(coded.levels, coded.codes[coded.codes >= 0])

    def having(self, present: Flags) -> list[Flags]:
        """Each group's rows among those."""
        return [present & (self.codes == k) for k in range(len(self))]


@dataclass(frozen=True)
class Table:
    """Counts of rows, by group and by some labels. One that rests on a few people is blank."""

    cells: Indices  # each row's, or −1
    filled: Flags
    blank: Flags

    @classmethod
    async def of(
        cls, cohort: Cohort, groups: Groups, codes: Indices, labels: int, shown: Flags | None = None
    ) -> Self:
        """A row with a code of −1 is in no cell. Groups that are not `shown` are blank too."""
        cells = np.where(codes >= 0, groups.codes * labels + codes, -1)
        people = cohort.count_people(cells, len(groups) * labels).reshape(len(groups), labels)
        # A 0 would tell of everyone with that label, so it may have to pass for a small count.
        floors = np.array([not cohort.is_wary, cohort.guards.min_cell]).reshape(2, 1, 1)
        filled, large = await at_least(cohort.committee, people, floors)
        blank = filled & ~large
        return cls(cells, filled, blank if shown is None else blank | ~shown[:, None])

    @property
    def hides_rows(self) -> bool:
        """If so, the other counts would give those back."""
        return bool((self.blank & self.filled).any())

    def counts(self, weights: Floats | None = None) -> Floats:
        """This peer's."""
        counts = np.bincount(self.cells + 1, weights, self.blank.size + 1)[1:]
        return np.where(self.blank, 0.0, counts.reshape(self.blank.shape))
