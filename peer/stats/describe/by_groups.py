"""The groups of `--by`, and tables of counts over them with the small cells withheld."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from peer.arrays import Flags, Floats, Indices
from peer.methods.counts import at_any_peer
from peer.stats.cohort import Cohort, TooManyLevels
from peer.stats.describe.result_rows import other_than
from peer.stats.pooled.suppression import cells_to_withhold


@dataclass(frozen=True)
class Groups:
    names: list[str] | None
    codes: Indices  # of this peer's rows

    def __len__(self) -> int:
        return 1 if self.names is None else len(self.names)

    @classmethod
    async def of(cls, cohort: Cohort, by: str | None) -> Self:
        """Rows that lack a value in `by` leave the cohort."""
        if by is None:
            await cohort.check_enough_rows()
            return cls(None, np.zeros(len(cohort.frame), np.int64))
        if await at_any_peer(cohort.committee, not (present := cohort.frame.present(by)).all()):
            cohort.cautions.append(f"rows with no value in {by!r} are in no group.")
        cohort.frame = cohort.frame[present]
        await cohort.check_enough_rows()
        try:
            coded = await cohort.levels(
                cohort.frame.types[by], cohort.frame.columns[by], admit_rare=True
            )
        except TooManyLevels:
            raise cohort.too_many_levels(repr(by)) from None
        if not coded.has_rare:
            return cls(coded.levels, coded.codes)

        names = np.array([*coded.levels, other_than(coded.levels)], object)
        sizes = np.bincount(coded.codes, minlength=len(names))
        (merged,) = await cells_to_withhold(cohort.committee, sizes[None], cohort.guards.min_cell)
        merged[-1] = True
        cohort.cautions.append(
            f"the last group has the levels of {by!r} with under {cohort.guards.min_cell} pooled "
            "rows, and enough others that those cannot be had by subtraction."
        )
        return cls([*names[~merged], " + ".join(names[merged])], _places(~merged)[coded.codes])

    def split(self, values: Floats) -> list[Floats]:
        """Each group's values, less the missing ones."""
        present = ~np.isnan(values)
        return [values[present & (self.codes == k)] for k in range(len(self))]


async def withheld_cells(cohort: Cohort, own: Indices, shown: Flags) -> Flags:
    """Of a table of pooled counts. They include all the rows that are not `shown`.

    Those rows' sum follows from the totals, so it is protected as one more row.
    """
    withheld = np.ones(own.shape, bool)
    if shown.any() and own.size:
        table = own if shown.all() else np.vstack([own[shown], own[~shown].sum(axis=0)])
        hidden = await cells_to_withhold(cohort.committee, table, cohort.guards.min_cell)
        withheld[shown] = hidden[: shown.sum()]
    return withheld


def _places(kept: Flags) -> Indices:
    """Each one's place among those that are kept. All the others come after them, as one."""
    return np.where(kept, np.cumsum(kept) - 1, kept.sum())
