"""The exposure rule for a study's analyses, in their order. It opens only its verdicts."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

from peer.arrays import Floats, Indices
from peer.sealed.computation import Committee
from peer.stats.disclosure.digits import Digits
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
    pages: Sequence[Page]
    digits: Digits


class Passed(NamedTuple):
    digits: Digits
    pages: Sequence[Page]  # those to enter. The counts of any other table must be rounded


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
        for page in dict.fromkeys([*(p for answer in earlier for p in answer.pages), *asked]):
            for title in _titles(page):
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
            if (
                titles[0][1] == "cells"
            ):  # a group of k people who can be counted apart have 1/k each
                limit = 1 / (min(min_cell, _MOST_FOR_CELLS) - 0.5)
            columns = [column for column, _ in titles]
            rows = lambda page, columns=columns: people_of(columns, page)  # noqa: E731
            volume = _Volume(columns, Book(committee, own_pages, limit, rows, has_people), [])
            for page in own_pages:
                self._volumes.setdefault(page, []).append(volume)
        for answer in earlier:
            self.enter(answer)

    def enter(self, answer: Answered, tried: Sequence[Known | None] = ()) -> None:
        """With no test, unless it was `tried`."""
        for k, (volume, new) in enumerate(self._by_volume(answer.pages, answer.digits)):
            volume.book.enter(new, tried[k] if tried else None)
            volume.names.append(answer.name)
            self._seen_exactly |= {seen.page for seen in new if not seen.step}

    async def judge(self, name: str, pages: Sequence[Page]) -> Passed | Held:
        """What passes is entered."""
        tables = [page for page in pages if page.shape.kind == "cells"]
        # A filter's exact count says nothing new the second time.
        pages = [page for page in pages if page not in tables and page not in self._seen_exactly]
        if column := next((self._too_wide[p] for p in pages if p in self._too_wide), None):
            return Held(
                f"the book of {column!r} would have over {WIDEST_BOOK} design columns, which is "
                "more than can be checked. Use fewer terms, groups or analyses"
            )
        for digits in [Digits.ALL] if self._one_machine else [Digits.USUAL, Digits.ROUGH]:
            if await self._passes(Answered(name, pages, digits)):
                if digits is Digits.USUAL:
                    pages += await self._exact_tables(name, tables)
                return Passed(digits, pages)
        return await self._why_held(pages, digits)

    async def _exact_tables(self, name: str, tables: Sequence[Page]) -> list[Page]:
        return [
            table
            for table in tables
            if table not in self._too_wide
            and await self._passes(Answered(name, [table], Digits.USUAL))
        ]

    async def _passes(self, answer: Answered) -> bool:
        volumes = self._by_volume(answer.pages, answer.digits)
        tests = [k for k, (volume, new) in enumerate(volumes) if not _is_plain(volume.book, new)]
        trials = await self._committee.lanes.together(
            *(volumes[k][0].book.trial(volumes[k][1]) for k in tests)
        )
        exposed = [count for count, _ in trials]
        if exposed and not await self._committee.is_zero(sum(exposed[1:], exposed[0])):
            return False
        tried = {k: known for k, (_, known) in zip(tests, trials, strict=True)}
        self.enter(answer, [tried.get(k) for k in range(len(volumes))])
        return True

    async def _why_held(self, pages: Sequence[Page], digits: Digits) -> Held:
        *others, last = self._by_volume(pages, digits)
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

    def _by_volume(self, pages: Sequence[Page], digits: Digits) -> list[tuple[_Volume, list[Seen]]]:
        found: dict[int, tuple[_Volume, list[Seen]]] = {}
        for page in pages:
            # Counts and quantiles are exact, unless they are rough.
            blurred = page.shape.kind == "model" or digits is Digits.ROUGH
            for volume in self._volumes.get(page, ()):
                found.setdefault(id(volume), (volume, []))[1].append(
                    Seen(page, digits.value * blurred)
                )
        return [*found.values()]


def _titles(page: Page) -> list[_Title]:
    return [(column, page.shape.book) for column in page.shape.about]


def _is_plain(book: Book, new: Sequence[Seen]) -> bool:
    """Alone, groups of `min_cell` people with a row each expose no one."""
    alone = not book.answers and len(new) == 1
    return alone and not book.has_people and new[0].page.shape.kind in ("disjoint", "cells")
