"""Groups of rows that each lie within one site, for clustered errors and random intercepts."""

from dataclasses import dataclass
from itertools import compress
from typing import Self

import numpy as np

from peer.arrays import Floats, Indices
from peer.errors import MethodError
from peer.methods.counts import any_small, at_any_peer, at_least
from peer.net.dictionary import SITE
from peer.sealed.addends import Addend
from peer.sealed.spans import EXACT
from peer.stats.cohort import Cohort
from peer.stats.disclosure.digits import Blur, Digits
from peer.stats.models.design import Variables
from peer.stats.pooled.moments import seal_sums
from peer.store.frames import level_codes

# Numbers that the dictionary does not list are compared by their remainders.
_REMAINDERS = 2**16


@dataclass(frozen=True)
class Groups:
    codes: Indices  # each row's, from 0
    count: int  # at this site

    @classmethod
    async def of(cls, cohort: Cohort, variables: Variables) -> Self | None:
        """If the model has any."""
        if (name := variables.columns.formula.group) is None:
            return None
        values, guards = cohort.frame.columns[name], cohort.guards
        if name != SITE and cohort.frame.types[name].kind != "id":
            await _check_apart(cohort, name)
        distinct, codes = np.unique(values, return_inverse=True)
        guard = "min_sites" if name == SITE else "min_cell"
        floors = np.array([2, getattr(guards, guard)])
        several, enough = await at_least(cohort.committee, [len(distinct)] * 2, floors)
        if not several:
            raise MethodError(f"all the rows are in one group of {name!r}. Use another column.")
        if not enough:
            why = f"{name!r} has under {floors[1]} groups, so one's own figures would show"
            cohort.hold(guards.refusal(f"{why}. Use finer ones", guard))
        if variables.columns.formula.random and not await at_any_peer(
            cohort.committee, len(distinct) < len(codes)
        ):
            raise MethodError(
                f"each group of {name!r} has just one row. Drop the random intercept."
            )
        found = cls(codes, len(distinct))
        if variables.columns.formula.clusters and cohort.is_wary:
            await found._check_spread(cohort, variables)
        return found

    async def _check_spread(self, cohort: Cohort, variables: Variables) -> None:
        """A level's scores add up to 0, so two clusters' would each give the other's."""
        least, cells = cohort.guards.min_cell, variables.cells(cohort.frame)
        own = []
        for codes, size in cells.values():
            people = cohort.count_people(self.codes * size + codes, self.count * size)
            own.append(np.minimum(people, least).reshape(self.count, size).sum(axis=0))
        for term in compress(cells, await any_small(cohort.committee, own, 2 * least)):
            why = (
                f"some level of {term!r} has too few people outside its largest cluster, whose "
                "own values its error would show. Merge levels, or use finer clusters"
            )
            cohort.hold(cohort.guards.refusal(why, "min_cell"))

    def sums(self, values: Floats) -> Floats:
        """Of a column, or of each of several."""
        if values.ndim == 1:
            return np.bincount(self.codes, values, self.count).astype(np.float64)
        return np.column_stack([self.sums(column) for column in values.T])

    def means(self, x: Floats, weights: Floats) -> Floats:
        """For each row, those of its group."""
        return (self.sums(x * weights[:, None]) / self.sums(weights)[:, None])[self.codes]

    async def sealed_count(self, cohort: Cohort, blur: Blur) -> Addend:
        rough = blur.digits is Digits.ROUGH  # there may be a group for each row
        own = blur.weights("groups", self.count).sum() if rough else self.count
        return await seal_sums(cohort.committee, own)


async def _check_apart(cohort: Cohort, name: str) -> None:
    """Each site would take its part of a group for a whole one."""
    typed, values, committee = (
        cohort.frame.types[name],
        cohort.frame.columns[name],
        cohort.committee,
    )
    if size := len(typed.as_levels()):
        codes = level_codes(typed, values)
    else:
        size, codes = _REMAINDERS, (np.floor(values) % _REMAINDERS).astype(np.int64)
    holders = await committee.total(np.bincount(codes, minlength=size) > 0, (0, 1), 1, EXACT)
    if not await committee.is_zero(await (holders @ (holders - 1))):
        raise MethodError(
            f"groups that span sites are not offered, and some value of {name!r} is at several. "
            "If each site numbers its own groups, make the column a string with no enum in the "
            f"dictionary. Or group by {SITE}."
        )
