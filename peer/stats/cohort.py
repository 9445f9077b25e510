"""One site's rows in an analysis, and the rule that no figure rests on a few people."""

from collections.abc import Awaitable, Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import compress
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from peer.arrays import Flags, Floats, Indices
from peer.errors import MethodError
from peer.methods.column_tests import one_sided, rough_sizes
from peer.methods.counts import any_small, at_least, open_counts
from peer.net.dictionary import OTHER, ColumnType
from peer.sealed.array import Sealed
from peer.sealed.computation import Committee
from peer.sealed.spans import EXACT
from peer.stats.disclosure import pages
from peer.stats.disclosure.digits import COUNTS_TO, Blur, Digits
from peer.stats.expressions.parsing import Column, Expression
from peer.stats.expressions.typed import check, check_condition
from peer.stats.guards import Guards
from peer.stats.pooled.moments import open_weights
from peer.store.frames import Frame, level_codes
from peer.store.pages import MOST_ROWS, Page
from peer.text import listed

_REACH = 1e100
# Few cases can be found from many figures, so a model counts at most this many people for each.
_PEOPLE_FOR_A_CASE = 4

Named: TypeAlias = tuple[str, Floats]


class TooManyLevels(Exception):
    """All peers raise this together."""


class Withheld(MethodError):
    """By a rule that all the operators together can waive."""


class Weighed(NamedTuple):
    """The rows' blur, and their numbers as an answer may give them."""

    raw: Floats | None  # None with all digits
    weights: Floats  # the same, made to add up to `rows` over all sites. None passes 2
    rows: int
    dropped: int

    @property
    def heaviest(self) -> int:
        return 1 if self.raw is None else 2


@dataclass(frozen=True)
class Coded:
    """A category, by those of its levels that have enough people."""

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
    unchecked: Blur  # for what the sites must see before the check
    derive: Mapping[str, str] = field(default_factory=dict)
    # For each of the table's rows, its person, where some site has several rows for one.
    people: Indices | None = None
    released: bool = False  # by all the operators
    cautions: list[str] = field(default_factory=list)
    # For each of the table's columns, whether this site has any value in it.
    fills_in: Mapping[str, bool] = field(default_factory=dict)
    sites: Sealed | None = None  # how many gave rows, once those are chosen

    @property
    def is_wary(self) -> bool:
        """Of an analyst who knows the rows in part, and searches for the people who fit."""
        blurs = self.unchecked.digits is not Digits.ALL
        return blurs and self.guards.min_cell > 1 and not self.released

    async def _check_holders(self) -> None:
        """A column's figures are pooled only over the sites that fill it in."""
        names, least, peers = [*self.fills_in], self.guards.min_sites, self.committee.peers
        floors = np.array([[1], [2], [3], [least], [peers]])
        own = np.array([*self.fills_in.values()], np.int64)
        some, two, three, enough, every = await at_least(self.committee, own, floors)

        def quoted(which: Flags) -> str:
            return listed([*map(repr, compress(names, which))])

        if (few := some & ~enough).any():
            why = f"under {least} peers have values in {quoted(few)}, so the figures would show"
            self.hold(self.guards.refusal(f"{why} one peer's own. Leave that out", "min_sites"))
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

    def hold(self, refusal: MethodError) -> None:
        if not self.released:
            raise Withheld(str(refusal))

    def count_people(self, codes: Indices, size: int) -> Indices:
        """How many of this site's people have a row with each code. One of −1 is in no group."""
        if self.people is not None:
            codes = np.unique(self.people[self.frame.rows - 1] * (size + 1) + codes + 1)
            codes = codes % (size + 1) - 1
        return np.bincount(codes + 1, minlength=size + 1)[1:]

    @property
    def own_people(self) -> int:
        return int(self.count_people(np.zeros(len(self.frame), np.int64), 1)[0])

    def once_each(self, values: Floats, rows: Flags | slice = np.s_[:]) -> Floats:
        """Those rows' values, with no person's counted twice."""
        if self.people is None:
            return values[rows]
        return np.unique(np.c_[self.people[self.frame.rows - 1], values][rows], axis=0)[:, 1]

    async def usable_rows(self, where: Expression | None, usable: Flags) -> int:
        """Keep those of the filter's rows that are `usable`. Return how many of them went."""
        kept = self.kept_by(where)
        self.frame = self.frame[kept & usable]
        await self.check_enough_rows()
        return int(kept.sum()) - len(self.frame)

    async def check_enough_rows(self) -> None:
        """Once the rows are chosen."""
        *_, self.sites = await self.committee.lanes.in_order(
            self._check_holders(), self._check_height(), self._count_sites()
        )

    async def _count_sites(self) -> Sealed:
        return await self.committee.total([[min(len(self.frame), 1)]], (0, 1), 1, EXACT)

    async def _check_height(self) -> None:
        if not await at_least(self.committee, self.own_people, self.guards.min_cell):
            raise self.guards.refusal(
                f"under {self.guards.min_cell} people pass its filter and have the values that it "
                "needs. Check the filter, and which columns are used",
                "min_cell",
            )

    async def levels(self, typed: ColumnType, values: Floats) -> Coded:
        """In the dictionary's order. It may raise TooManyLevels."""
        names, codes, least = typed.as_levels(), level_codes(typed, values), self.guards.min_cell
        people = self.count_people(codes, len(names))
        (has_rare,), common = await self.committee.lanes.together(
            any_small(self.committee, [people], least), at_least(self.committee, people, least)
        )
        if has_rare and names[-1] == OTHER:  # it stands for rare ones already
            common[-1] = False
        if len(levels := [*compress(names, common)]) > self.guards.max_levels:
            raise TooManyLevels
        return Coded(levels, recoded(codes, names, levels), bool(has_rare))

    async def merged(self, name: str, coded: Coded) -> Coded:
        """Its rare levels as one. If that has too few people too, its rows get no level."""
        if not coded.has_rare:
            return coded
        rare, least = len(coded.levels), self.guards.min_cell
        few = f"the levels of {name} with under {least} people"
        if await at_least(self.committee, self.count_people(coded.codes, rare + 1)[rare], least):
            self.cautions.append(f"{few} are merged as {other_than(coded.levels)}.")
            return Coded([*coded.levels, other_than(coded.levels)], coded.codes)
        self.cautions.append(f"{few} are too few to merge, so their rows are left out.")
        return Coded(coded.levels, np.where(coded.codes == rare, -1, coded.codes), has_rare=True)

    async def admit(
        self, columns: Sequence[Named], parameters: int, dropped: int, reach: float = _REACH
    ) -> tuple[int, int, Floats]:
        """`count_rows` and `scales`, once no column rests on a few people."""
        _, (rows, dropped), scales = await self.committee.lanes.in_order(
            self.check_sides(columns),
            self.count_rows(parameters, dropped),
            self.scales(columns, reach),
        )
        return rows, dropped, scales

    async def one_sided(self, columns: Sequence[Floats]) -> Flags:
        return await one_sided(self.committee, columns, self.guards.min_cell)

    async def check_sides(self, columns: Sequence[Named]) -> None:
        """Numbers with two values make two groups, and those that are mostly 0 make one."""
        broken = await self.one_sided([self.once_each(values) for _, values in columns])
        if names := [*dict.fromkeys(name for name, _ in compress(columns, broken))]:
            self.hold(self.guards.one_sided(listed(names), "people"))

    async def count_rows(self, parameters: int, dropped: int) -> tuple[int, int]:
        """The pooled rows that are used and dropped, if the first can bear so many parameters."""
        _, counts = await self.committee.lanes.in_order(
            self._check_parameters(parameters),
            open_counts(self.committee, [len(self.frame), dropped]),
        )
        if counts[0] <= parameters:
            raise self.guards.too_few_rows(parameters, parameters + 1)
        return int(counts[0]), int(counts[1])

    async def _check_parameters(self, parameters: int) -> None:
        needed = max(self.guards.rows_for(parameters), parameters + 1)
        if parameters and not await at_least(self.committee, self.own_people, min(needed, 2**30)):
            noun = "pooled rows" if self.people is None else "people"
            self.hold(self.guards.too_few_rows(parameters, needed, noun))

    async def check_cases(
        self, name: str, response: Floats, parameters: int, usual: Sequence[int] = (0, 1)
    ) -> None:
        """A response that mostly has a `usual` value has only so many people to hide among."""
        if not self.is_wary:
            return
        needed = min(-(-self.guards.rows_for(parameters) // _PEOPLE_FOR_A_CASE), 2**30)
        cases = [self.count_people((response != value) - 1, 1)[0] for value in usual]
        if not (await at_least(self.committee, np.array(cases), needed)).all():
            why = (
                f"{parameters:,} parameters need {needed:,} people with the rarer outcome of "
                f"{name!r}, and there are fewer. Use a smaller model"
            )
            self.hold(self.guards.refusal(why, "max_parameters"))

    async def weighed(self, blur: Blur, rows: int, dropped: int) -> Weighed:
        """`rows` and `dropped` are pooled."""
        raw = blur.weights("rows", len(self.frame))
        if blur.digits is Digits.ALL:
            return Weighed(None, raw, rows, dropped)
        # Each site blurs an equal part of the dropped rows.
        peers = self.committee.peers
        lost = blur.weights("dropped", -(-dropped // peers))
        total, surplus = await open_weights(self.committee, [raw, lost - 1])
        if blur.digits is Digits.ROUGH:
            rows = COUNTS_TO * max(round(total / COUNTS_TO), 1)
            dropped = COUNTS_TO * max(round((dropped + surplus) / COUNTS_TO), 0)
        return Weighed(raw, raw * min(rows / total, 1.6), rows, dropped)

    async def page(
        self,
        key: str,
        kind: Literal["model", "groups"],
        about: Sequence[Expression],
        x: Floats,
        *,
        rows: int = MOST_ROWS,
        used: Flags | slice = np.s_[:],
        beside: Iterable[Expression] = (),
        disjoint: bool = False,
        response: Floats | None = None,
    ) -> Page:
        """Of figures `about` those expressions, with the design `x` on the rows that are `used`.

        `rows` is the pooled number, if the sites know it. `beside` are the design's expressions.
        A `response` that is mostly 0 or 1 gets little blur, while one person's still moves it by 1.
        """
        frame = self.frame[used]
        conditions = pages.inner_conditions([*about, *beside], self.derive)
        more = [pages.condition_columns(conditions, frame)]
        # Arithmetic can single someone out with no condition, who then stands out in the result.
        for expression in (pages.definition(each, self.derive) for each in about):
            typed = check(expression, frame.types)
            if not isinstance(expression, Column) and typed.type.kind == "number":
                values = typed.values(frame)
                more.append(values[:, None] / await self.scales([("a derived column", values)]))
        plain = not conditions and not more[1:]
        cases = 0 if response is None else min(np.count_nonzero(response != v) for v in (0, 1))
        return pages.design_page(
            key,
            kind,
            pages.sources_of(about, self.derive),
            frame.rows,
            x if plain else np.hstack([x, *more]),
            rows,
            disjoint=disjoint and plain,
            counted=0 if response is None else max(_PEOPLE_FOR_A_CASE * int(cases), 1),
        )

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


def other_than(levels: Collection[str]) -> str:
    """The name for all the levels that have none of their own."""
    name = OTHER
    while name in levels:
        name = f"({name})"
    return name


def recoded(codes: Indices, names: Sequence[str], levels: Sequence[str]) -> Indices:
    """As in `Coded`."""
    place = {level: k for k, level in enumerate(levels)}
    return np.array([*(place.get(name, len(levels)) for name in names), -1])[codes]
