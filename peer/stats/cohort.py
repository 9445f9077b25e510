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
from peer.net.question import Kind
from peer.readers.typed_frames import Frame
from peer.sealed.computation import Committee
from peer.stats.filters import Filter
from peer.stats.guards import Guards
from peer.stats.pooled.levels import Levels, agree_on_levels, shortened
from peer.text import listed

_REACH = 1e100

Named: TypeAlias = tuple[str, Floats]


@dataclass(frozen=True)
class Coded:
    """A category, by the levels that all agree on."""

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

    def check_holders(self, kinds: Sequence[Mapping[str, Kind]]) -> None:
        """A column's figures are pooled only over the sites that fill it in. Give each's types."""
        holders = {name: sum(site[name] != "empty" for site in kinds) for name in self.frame.kinds}
        least = self.guards.min_sites
        if few := [repr(name) for name, n in holders.items() if 0 < n < least]:
            raise self.guards.refusal(
                f"under {least} peers have values in {listed(few)}, so the figures would show one "
                "peer's own. Leave that out",
                "min_sites",
            )
        if paired := [repr(name) for name, n in holders.items() if n == 2]:
            self.cautions.append(
                f"just two peers have values in {listed(paired)}, so each can work out the "
                "other's sums."
            )

    def kept_by(self, where: Filter | None) -> Flags:
        return where.truth(self.frame) == 1 if where else np.ones(len(self.frame), bool)

    async def select(self, where: Filter | None, usable: Sequence[Flags]) -> None:
        """Keep the filter's rows. Beside the answer without it, it must not single out a few.

        That goes for each set of `usable` rows too, since the others count for nothing.
        """
        if where is None:
            return
        kept, least = self.kept_by(where), self.guards.min_cell
        sets = [np.ones(len(kept), bool), *usable]
        sides = [(side & rows).sum() for side in (kept, ~kept) for rows in sets]
        (small,) = await any_small(self.committee, [np.array(sides)], least)
        if small or not await at_least(self.committee, kept.sum(), 1):
            raise self.guards.refusal(
                f"--where keeps under {least} of the pooled rows, or leaves out under {least}, "
                "among all or among those that have values. Check it, or move its limits",
                "min_cell",
            )
        self.frame = self.frame[kept]

    async def complete_rows(self, where: Filter | None, names: Sequence[str]) -> int:
        """Keep those of the filter's rows that have all these columns. Return how many went."""
        await self.select(where, [self.frame.complete(names)])
        before, self.frame = len(self.frame), self.frame[self.frame.complete(names)]
        await self.check_enough_rows()
        return before - len(self.frame)

    async def check_enough_rows(self) -> None:
        if not await at_least(self.committee, len(self.frame), self.guards.min_cell):
            raise self.guards.refusal(
                f"under {self.guards.min_cell} of the pooled rows have the values that it needs. "
                "Check which columns are used",
                "min_cell",
            )

    async def levels(self, name: str, *, admit_rare: bool) -> Coded:
        """In order. It may raise TooManyLevels or RareLevel."""
        column, guards = self.frame.categories(name), self.guards
        names = [*map(shortened, column.levels)]
        rows = np.bincount(column.codes + 1, minlength=len(names) + 1)[1:]
        found: Levels = await agree_on_levels(
            self.committee,
            {level: n for level, n in zip(names, rows.tolist(), strict=True) if n},
            guards.min_cell,
            guards.max_levels,
            admit_rare=admit_rare,
        )
        levels = sorted(found.names, key=float if self.frame.kinds[name] == "number" else str)
        if len({level.casefold() for level in levels}) < len(levels):
            self.cautions.append(
                f"some levels of {name!r} differ only in case, and were kept apart. If the sites "
                "spell them differently, each such figure is one site's own."
            )
        return Coded(levels, recoded(column.codes, names, levels), found.has_rare)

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
                    "Rescale them."
                )
        return scales

    def too_many_levels(self, name: str) -> MethodError:
        why = f"{name} has too many levels, or looks like names or ids. Use another column"
        return self.guards.refusal(why, "max_levels")


def recoded(codes: Indices, names: Sequence[str], levels: Sequence[str]) -> Indices:
    """As in `Coded`."""
    place = {level: k for k, level in enumerate(levels)}
    return np.array([*(place.get(name, len(levels)) for name in names), -1])[codes]
