"""One book under seal, and whether more pages would take anyone's exposure past a limit.

With A the book, G = AᵀA and R the blur's covariance, a person's exposure is aᵀ(G + R)⁻¹a. Given
columns X with Xᵀ(G + R)X = I, that is ‖aX‖². So each analysis adds some columns to X, and their
squares to the exposures.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np
import trio

from peer.arrays import Floats, Indices
from peer.sealed.array import Sealed
from peer.sealed.comparisons import where
from peer.sealed.computation import Committee
from peer.sealed.spans import SNUG, Room
from peer.stats.disclosure.own_rows import OwnBook, by_person, triangular
from peer.stats.disclosure.whitening import WIDEST, Range, extension
from peer.store.pages import Page

_EXPOSURE_STEP, _VARIANCE_STEP = 2.0**-24, 2.0**-32
# Someone who is exposed in full cannot be exposed further, whatever the rounding says.
_SLACK = 2.0**-10


class Seen(NamedTuple):
    """A page, and the step that its figures were given at."""

    page: Page
    step: float


@dataclass(frozen=True)
class Known:
    """What some answers tell together."""

    basis: Sealed | None = None
    exposures: Sealed | None = None


class _Inputs(NamedTuple):
    gram: Sealed
    blur: Sealed  # each page's own block, at a variance of 1
    people: Sealed  # every site's most exposed


@dataclass
class Book:
    committee: Committee
    pages: Sequence[Page]  # all that it has, or may get
    limit: float
    # Each row's person, and the page's rows that go with those.
    people_of: Callable[[Page], tuple[Indices, Floats]]
    has_people: bool  # whether some site's may have several rows
    answers: list[Sequence[Seen]] = field(default_factory=list, init=False)

    def __post_init__(self) -> None:
        shapes = [page.shape for page in self.pages]
        ends = [*accumulate((shape.width for shape in shapes), initial=0)]
        self._columns = {p: range(*run) for p, run in zip(self.pages, pairwise(ends), strict=True)}
        self._width, self._height = ends[-1], max(shape.height for shape in shapes)
        most = 4.0 * self._height ** (1 + self.has_people)
        self._range = Range(min(shape.ridge for shape in shapes), most)
        self._inputs: _Inputs | None = None
        self._ceilings: Sealed | float = self.limit
        self._known = Known()
        # By how many answers they count: the width of the basis, and the exposures.
        self._earlier: dict[int, tuple[int, Sealed]] = {}

    async def trial(self, new: Sequence[Seen]) -> tuple[Sealed, Known]:
        """How many people it would take too far, and what would then be known."""
        await self._catch_up()
        known = await self._after(self._known, new)
        return await self._too_exposed(known), known

    def enter(self, new: Sequence[Seen], tried: Known | None = None) -> None:
        """One that was not `tried` is worked in only if some later one is."""
        self.answers.append(new)
        if tried:
            self._keep(tried, len(self.answers))

    async def first_too_near(self, new: Sequence[Seen]) -> int | None:
        """After a trial that failed: the first answer with which it does. None if it does alone."""

        async def fails_after(answers: int) -> bool:
            start = max((k for k in self._earlier if k <= answers), default=0)
            known = Known()
            if start and self._known.basis is not None:
                width, exposures = self._earlier[start]
                known = Known(self._known.basis[:, :width], exposures)
            between = [seen for answer in self.answers[start:answers] for seen in answer]
            exposed = await self._too_exposed(await self._after(known, [*between, *new]))
            return not await self.committee.is_zero(exposed)

        if not self.answers or await fails_after(0):
            return None
        passes, fails = 0, len(self.answers)
        while fails - passes > 1:
            middle = (passes + fails) // 2
            passes, fails = (passes, middle) if await fails_after(middle) else (middle, fails)
        return passes

    async def _catch_up(self) -> None:
        """Operators may have released someone past the limit. They may then go half way to 1."""
        first = done = max(self._earlier, default=0)
        while done < len(self.answers):
            widths = accumulate(sum(s.page.shape.width for s in a) for a in self.answers[done:])
            taken = self.answers[done : done + max(sum(w <= WIDEST for w in widths), 1)]
            done += len(taken)
            self._keep(await self._after(self._known, [s for a in taken for s in a]), done)
        if done > first and (exposures := self._known.exposures) is not None:
            past = await (exposures > self.limit)
            self._ceilings = await where(past, (1 + exposures) / 2 + _SLACK, self.limit)

    def _keep(self, known: Known, answers: int) -> None:
        assert known.basis is not None and known.exposures is not None
        self._known, self._earlier[answers] = known, (known.basis.shape[1], known.exposures)

    async def _too_exposed(self, known: Known) -> Sealed:
        assert known.exposures is not None
        gaps = await (known.exposures - self._ceilings).rounded(_EXPOSURE_STEP, SNUG)
        return (await (gaps > 0)).sum()

    async def _after(self, known: Known, new: Sequence[Seen]) -> Known:
        gram, blur, people = self._inputs = self._inputs or await self._sealed_inputs()
        at = np.concatenate([self._columns[seen.page] for seen in new])
        answer = np.repeat(np.arange(len(new)), [seen.page.shape.width for seen in new])
        variances = np.array([seen.step**2 / 12 // _VARIANCE_STEP * _VARIANCE_STEP for seen in new])
        ridges = np.array([seen.page.shape.ridge for seen in new])
        # A page that is seen twice is blurred afresh.
        noise = blur[np.ix_(at, at)] * ((answer[:, None] == answer) * variances[answer])
        own = gram[np.ix_(at, at)] + noise + np.diag(ridges[answer])
        picks = np.eye(self._width)[:, at]
        added = await extension(known.basis, gram[:, at], own, picks, self._range)

        coarse = await added.rounded(self._people_step, self._people_room)
        told = (
            await (await (people @ coarse)).assuming(2).rounded(_EXPOSURE_STEP, Room(4, 2.0**-64))
        )
        gained = (await (told * told)).sum(axis=1)
        exposures = gained if known.exposures is None else gained + known.exposures
        return Known(
            added if known.basis is None else known.basis.joined(added, axis=1),
            await exposures.assuming(2).rounded(_EXPOSURE_STEP, Room(4, 2.0**-64)),
        )

    @property
    def _most_rows(self) -> int:
        """Of one person."""
        return self._height if self.has_people else 1

    @property
    def _people_step(self) -> float:
        return _EXPOSURE_STEP / 2.0 ** (self._width * self._most_rows).bit_length()

    @property
    def _people_room(self) -> Room:
        reach = self._range.reach
        bound = 4 * reach * self._width * self._most_rows
        return Room(bound, self._people_step * _EXPOSURE_STEP / reach / 2)

    async def _sealed_inputs(self) -> _Inputs:
        committee, within, size = self.committee, self._range, (self._width, self._width)
        root, blur, people = await trio.to_thread.run_sync(self._own_inputs)

        async def everyones() -> Sealed:
            stack, step = await committee.stack(len(people)), _EXPOSURE_STEP / within.reach
            return await committee.rows(stack, people, self._most_rows, step, self._people_room)

        grams = (
            committee.gram(iter([own]), size, within.most, within.resolution, within.room)
            for own in (root, blur)
        )
        return _Inputs(*await committee.lanes.together(*grams, everyones()))

    def _own_inputs(self) -> tuple[Floats, Floats, Floats]:
        book = OwnBook([by_person(*self.people_of(page)) for page in self.pages])
        root, blur, ridges = book.root(), np.zeros((self._width,) * 2), np.empty(self._width)
        for page, columns in self._columns.items():
            at = slice(columns.start, columns.stop)
            ridges[at] = page.shape.ridge
            if page.shape.is_filters:
                blur[at, at] = math.sqrt(page.counted) * np.eye(len(columns))
            elif page.shape.is_tables:  # a count's step is in people, whatever its size
                blur[at, at] = np.eye(len(columns)) / math.sqrt(self.committee.peers)
            else:  # with one row each, the people's products are the rows'
                rows = page.x if self.has_people or len(self.pages) > 1 else root
                share = min(page.counted / max(len(page.x), 1), 1) or 1
                blur[at, at] = math.sqrt(share) * triangular(iter([rows]), len(columns))
        return root, blur, book.most_exposed(root, ridges, math.ceil(self._width / self.limit))
