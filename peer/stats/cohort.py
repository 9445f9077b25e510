"""One site's rows in an analysis, and the guards that hold before anything of them is opened."""

from collections.abc import Awaitable, Callable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import compress
from typing import TypeAlias

import numpy as np

from peer.arrays import Flags, Floats, Indices
from peer.errors import MethodError
from peer.methods.column_tests import one_sided, rough_sizes
from peer.methods.counts import any_small, at_least, open_counts
from peer.methods.twins import differences, near_twins
from peer.net.dictionary import OTHER, ColumnType
from peer.sealed.array import Sealed
from peer.sealed.computation import Committee
from peer.sealed.spans import EXACT
from peer.stats.expressions.parsing import Expression
from peer.stats.expressions.typed import check_condition
from peer.stats.guards import Guards
from peer.store.frames import Frame, level_codes
from peer.text import listed

_REACH = 1e100

Named: TypeAlias = tuple[str, Floats]


class TooManyLevels(Exception):
    """All peers raise this together, and so the next."""


class RareLevel(Exception):
    pass


@dataclass(frozen=True)
class Coded:
    """A category, by those of its levels that have enough pooled rows."""

    levels: list[str]
    codes: Indices  # −1 if missing, and len(levels) for a rare one
    has_rare: bool = False


@dataclass
class Cohort:
    """Every site makes the same calls, in the same order."""

    committee: Committee
    frame: Frame
    guards: Guards  # the strictest of all sites'
    show_progress: Callable[[], Awaitable[None]]  # that one more stage is done
    # The first site's values, where machines might differ in the last digits.
    as_at_first: Callable[[Floats], Awaitable[Floats]]
    cautions: list[str] = field(default_factory=list)
    # For each of the table's columns, whether this site has any value in it.
    fills_in: Mapping[str, bool] = field(default_factory=dict)
    sites: Sealed | None = None  # how many gave rows, once those are chosen

    async def _check_holders(self) -> None:
        """A column's figures are pooled only over the sites that fill it in."""
        names, least, peers = [*self.fills_in], self.guards.min_sites, self.committee.peers
        floors = np.array([[1], [2], [3], [least], [peers]])
        own = np.array([*self.fills_in.values()], np.int64)
        some, two, three, enough, every = await at_least(self.committee, own, floors)

        def quoted(which: Flags) -> str:
            return listed([*map(repr, compress(names, which))])

        if (few := some & ~enough).any():
            raise self.guards.refusal(
                f"under {least} peers have values in {quoted(few)}, so the figures would show one "
                "peer's own. Leave that out",
                "min_sites",
            )
        if (paired := two & ~three).any():
            self.cautions.append(
                f"just two peers have values in {quoted(paired)}, so each can work out the "
                "other's sums."
            )
        if (partly := three & ~every).any():
            self.cautions.append(f"some of the {peers} sites have no value in {quoted(partly)}.")

    def kept_by(self, where: Expression | None) -> Flags:
        if where is None:
            return np.ones(len(self.frame), bool)
        return np.asarray(check_condition(where, self.frame.types).values(self.frame) == 1)

    async def select(self, where: Expression | None, usable: Sequence[Flags]) -> Flags:
        """Keep the filter's rows. Beside the answer without it, it must not single out a few.

        That goes for each set of `usable` rows too, since the others count for nothing.
        """
        kept, least = self.kept_by(where), self.guards.min_cell
        if where is None:
            return kept
        sets = [np.ones(len(kept), bool), *usable]
        sides = [(side & rows).sum() for side in (kept, ~kept) for rows in sets]
        (small,) = await any_small(self.committee, [np.array(sides)], least)
        if small or not await at_least(self.committee, kept.sum(), 1):
            raise self.guards.refusal(
                f"--where keeps under {least} of the pooled rows, or leaves out under {least}, "
                "among all or among those that have values. Check it, or move its limits. A code "
                "for no value belongs among the dictionary's missingValues",
                "min_cell",
            )
        self.frame = self.frame[kept]
        return kept

    async def complete_rows(self, where: Expression | None, names: Sequence[str]) -> int:
        """Keep those of the filter's rows that have all these columns. Return how many went."""
        return await self.usable_rows(where, self.frame.complete(names))

    async def usable_rows(self, where: Expression | None, usable: Flags) -> int:
        kept = await self.select(where, [usable])
        before, self.frame = len(self.frame), self.frame[usable[kept]]
        await self.check_enough_rows()
        return before - len(self.frame)

    async def check_enough_rows(self) -> None:
        """Once the rows are chosen."""
        *_, self.sites = await self.committee.lanes.in_order(
            self._check_holders(), self._check_height(), self._count_sites()
        )

    async def _count_sites(self) -> Sealed:
        return await self.committee.total([[min(len(self.frame), 1)]], (0, 1), 1, EXACT)

    async def _check_height(self) -> None:
        if not await at_least(self.committee, len(self.frame), self.guards.min_cell):
            raise self.guards.refusal(
                f"under {self.guards.min_cell} of the pooled rows have the values that it needs. "
                "Check which columns are used",
                "min_cell",
            )

    async def levels(self, typed: ColumnType, values: Floats, *, admit_rare: bool) -> Coded:
        """In the dictionary's order. It may raise TooManyLevels or RareLevel."""
        names, codes, least = typed.as_levels(), level_codes(typed, values), self.guards.min_cell
        rows = np.bincount(codes + 1, minlength=len(names) + 1)[1:]

        has_rare, common = await self.committee.lanes.in_order(
            self._has_rare(rows, admit_rare), at_least(self.committee, rows, least)
        )
        if admit_rare and names[-1] == OTHER:  # it stands for rare ones already
            has_rare, common[-1] = has_rare or bool(common[-1]), False
        if len(levels := [*compress(names, common)]) > self.guards.max_levels:
            raise TooManyLevels
        return Coded(levels, recoded(codes, names, levels), has_rare)

    async def _has_rare(self, rows: Indices, admit_rare: bool) -> bool:
        (found,) = await any_small(self.committee, [rows], self.guards.min_cell)
        if found and not admit_rare:
            raise RareLevel
        return bool(found)

    async def admit(
        self, columns: Sequence[Named], parameters: int, dropped: int, reach: float = _REACH
    ) -> tuple[int, int, Floats]:
        """`count_rows` and `scales`, once the guards on the columns hold."""
        *_, (rows, dropped), scales = await self.committee.lanes.in_order(
            self.check_sides(columns),
            self.check_pairs(columns),
            self.count_rows(parameters, dropped),
            self.scales(columns, reach),
        )
        return rows, dropped, scales

    async def one_sided(self, columns: Sequence[Floats]) -> Flags:
        return await one_sided(self.committee, columns, self.guards.min_cell)

    async def check_sides(self, columns: Sequence[Named], *, within: bool = False) -> None:
        """Columns `within` a term's cells have only some of the rows."""
        broken = await self.one_sided([values for _, values in columns])
        if names := [*dict.fromkeys(name for name, _ in compress(columns, broken))]:
            raise self.guards.one_sided(f"{'a part of ' * within}{listed(names)}")

    async def check_pairs(self, columns: Sequence[Named]) -> None:
        if (least := self.guards.min_cell) == 1:
            return
        if pair := await near_twins(
            self.committee, differences([values for _, values in columns], least), least
        ):
            raise self.guards.twins(listed([columns[k][0] for k in pair]))

    async def count_rows(self, parameters: int, dropped: int) -> tuple[int, int]:
        """The pooled rows that are used and dropped, if the first can bear so many parameters."""
        _, counts = await self.committee.lanes.in_order(
            self._check_parameters(parameters),
            open_counts(self.committee, [len(self.frame), dropped]),
        )
        return int(counts[0]), int(counts[1])

    async def _check_parameters(self, parameters: int) -> None:
        needed = max(self.guards.rows_for(parameters), parameters + 1)
        if parameters and not await at_least(self.committee, len(self.frame), min(needed, 2**30)):
            raise self.guards.too_few_rows(parameters, needed)

    async def scales(self, columns: Sequence[Named], reach: float = _REACH) -> Floats:
        """For each, a power of two above all its pooled values, from 1 / `reach` to `reach`."""
        largest = [np.fmax.reduce(np.abs(values), initial=0) for _, values in columns]
        scales = await rough_sizes(self.committee, np.minimum(largest, 16 * reach))
        for (name, _), scale in zip(columns, scales, strict=True):
            if not 1 / reach < scale < reach:
                raise MethodError(
                    f"the values of {name} are not between {1 / reach:g} and {reach:g} in size. "
                    "Rescale them, or check for a division by 0."
                )
        return scales

    def too_many_levels(self, name: str) -> MethodError:
        why = f"{name} has too many levels. Use another column, or cut() or recode() it"
        return self.guards.refusal(why, "max_levels")


def recoded(codes: Indices, names: Sequence[str], levels: Sequence[str]) -> Indices:
    """As in `Coded`."""
    place = {level: k for k, level in enumerate(levels)}
    return np.array([*(place.get(name, len(levels)) for name in names), -1])[codes]
