"""The exposure rule for a study's analyses, in their order. It opens only its verdicts."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

from peer.arrays import Floats, Indices
from peer.sealed.computation import Committee
from peer.stats.disclosure.digits import BLURRED_COUNTS, EXACT_COUNTS, ROUNDED_COUNTS, Digits
from peer.stats.disclosure.exposure import Book, Known, Seen
from peer.store.pages import Page

WIDEST_BOOK = 512
LIMIT = 0.5
# Whoever holds all the rows is told of a figure that is one person's, and of nothing less.
LIMIT_ON_ONE_MACHINE = 0.99
# A site seals this many rows for each cell, so a higher min_cell does not raise it further.
_MOST_FOR_CELLS = 10

_Title: TypeAlias = tuple[str, str]  # a column, and which of its books


class Answered(NamedTuple):
    name: str  # for people
    seen: Sequence[Seen]


class Passed(NamedTuple):
    digits: Digits
    seen: Sequence[Seen]  # to be entered in the books


class Held(NamedTuple):
    reason: str
    near: str | None = None


@dataclass
class _Volume:
    """One book, for all the columns that have just the same pages."""

    columns: list[str]
    book: Book
    names: list[str]  # of its answers


class Check:
    def __init__(
        self,
        committee: Committee,
        earlier: Sequence[Answered],
        asked: Iterable[Page],
        people_of: Callable[[Sequence[str], Page], tuple[Indices, Floats]],
        *,
        has_people: bool,
        min_cell: int,
        one_machine: bool,
    ) -> None:
        self._committee, self._one_machine = committee, one_machine
        self._seen_exactly: set[Page] = set()
        pages: dict[_Title, dict[Page, None]] = {}
        widths: dict[_Title, int] = {}
        self._too_wide: dict[Page, str] = {}
        for page in dict.fromkeys([*(s.page for answer in earlier for s in answer.seen), *asked]):
            # Alone, no count can be had by subtraction.
            for title in () if one_machine and page.shape.book == "cells" else _titles(page):
                widths[title] = widths.get(title, 0) + page.shape.width
                if widths[title] > WIDEST_BOOK:
                    self._too_wide[page] = title[0]
                else:
                    pages.setdefault(title, {})[page] = None
        alike: dict[tuple[Page, ...], list[_Title]] = {}
        for title, own in pages.items():
            alike.setdefault(tuple(own), []).append(title)
        self._volumes: dict[Page, list[_Volume]] = {}
        for own_pages, titles in alike.items():
            limit = LIMIT_ON_ONE_MACHINE if one_machine else LIMIT
            if titles[0][1] == "cells":
                # A group of k people who can be counted apart have 1/k each.
                limit = 1 / (min(min_cell, _MOST_FOR_CELLS) - 0.5)
            columns = [column for column, _ in titles]
            rows = lambda page, columns=columns: people_of(columns, page)  # noqa: E731
            volume = _Volume(columns, Book(committee, own_pages, limit, rows, has_people), [])
            for page in own_pages:
                self._volumes.setdefault(page, []).append(volume)
        for answer in earlier:
            self._enter(answer)

    def waive(self, name: str, pages: Sequence[Page], digits: Digits) -> Passed:
        self._enter(Answered(name, seen := _at(pages, digits)))
        return Passed(digits, seen)

    async def judge(self, name: str, pages: Sequence[Page], rough: bool) -> Passed | Held:
        """What passes is entered."""
        tables = [page for page in pages if page.shape.is_tables]
        # A filter's exact count says nothing new the second time.
        pages = [page for page in pages if page not in tables and page not in self._seen_exactly]
        if column := next((self._too_wide[p] for p in pages if p in self._too_wide), None):
            return Held(
                f"the book of {column!r} would have over {WIDEST_BOOK} design columns, which is "
                "more than can be checked. Use fewer terms, groups or analyses"
            )
        for digits in [Digits.ALL] if self._one_machine else [Digits.USUAL, Digits.ROUGH][rough:]:
            if await self._passes(Answered(name, seen := _at(pages, digits))):
                counts = [await self._counts(name, table, digits) for table in tables]
                return Passed(digits, [*seen, *filter(None, counts)])
        return await self._why_held(seen)

    async def _counts(self, name: str, table: Page, digits: Digits) -> Seen | None:
        """Rounding alone leaves a few values for a count that is found by subtraction."""
        if table in self._too_wide:
            return None
        (plain,), exact = _at([table], digits), Seen(table, EXACT_COUNTS)
        if self._one_machine:
            return plain
        if digits is Digits.USUAL and await self._passes(Answered(name, [exact]), plain):
            return plain
        blurred = Seen(table, BLURRED_COUNTS)
        return blurred if await self._passes(Answered(name, [blurred])) else None

    def _enter(self, answer: Answered, tried: Sequence[Known | None] = ()) -> None:
        for k, (volume, new) in enumerate(self._by_volume(answer.seen)):
            volume.book.enter(new, tried[k] if tried else None)
            volume.names.append(answer.name)
            self._seen_exactly |= {seen.page for seen in new if not seen.step}

    async def _passes(self, answer: Answered, given: Seen | None = None) -> bool:
        """If so it is entered, or else what is `given` in its place."""
        volumes = self._by_volume(answer.seen)
        tests = [k for k, (volume, new) in enumerate(volumes) if not _is_plain(volume.book, new)]
        trials = await self._committee.lanes.together(
            *(volumes[k][0].book.trial(volumes[k][1]) for k in tests)
        )
        exposed = [count for count, _ in trials]
        if exposed and not await self._committee.is_zero(sum(exposed[1:], exposed[0])):
            return False
        tried = {k: known for k, (_, known) in zip(tests, trials, strict=True)}
        if given and given.step:
            self._enter(Answered(answer.name, [given]))
        else:
            self._enter(answer, [tried.get(k) for k in range(len(volumes))])
        return True

    async def _why_held(self, seen: Sequence[Seen]) -> Held:
        *others, last = self._by_volume(seen)
        for volume, new in others:
            if not await self._committee.is_zero((await volume.book.trial(new))[0]):
                last = volume, new
                break
        volume, new = last
        column = repr(volume.columns[0])
        if (at := await volume.book.first_too_near(new)) is None:
            many = ", or they have many of the rows" * volume.book.has_people
            return Held(
                f"it would show one person's {column}: a term, a group or a condition singles them "
                f"out, or their values lie far from the rest{many}. Drop that term, use wider "
                "groups, take logarithms, or leave extreme rows out with a filter"
            )
        return Held(
            f"beside {volume.names[at]} and any before it, it would show one person's {column}, as "
            "they differ by too few people. Use just the same rows and groups in both, or ones "
            "that differ by more",
            volume.names[at],
        )

    def _by_volume(self, seen: Sequence[Seen]) -> list[tuple[_Volume, list[Seen]]]:
        found: dict[int, tuple[_Volume, list[Seen]]] = {}
        for one in seen:
            for volume in self._volumes.get(one.page, ()):
                found.setdefault(id(volume), (volume, []))[1].append(one)
        return [*found.values()]


def _at(pages: Sequence[Page], digits: Digits) -> list[Seen]:
    """Counts and quantiles are exact, unless they are rough. Rough means count no one apart."""
    if digits is Digits.ROUGH:
        return [Seen(page, digits.value) for page in pages if page.shape.kind != "means"]
    steps = {"model": digits.value, "gapped": ROUNDED_COUNTS}
    return [Seen(page, steps.get(page.shape.kind, 0.0)) for page in pages]


def _titles(page: Page) -> list[_Title]:
    return [(column, page.shape.book) for column in page.shape.about]


def _is_plain(book: Book, new: Sequence[Seen]) -> bool:
    """Alone, groups of `min_cell` people with a row each expose no one."""
    alone = not book.answers and len(new) == 1
    shape = new[0].page.shape
    return alone and not book.has_people and (shape.kind == "disjoint" or shape.book == "cells")
