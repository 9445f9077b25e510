"""Between a study's analyses and the members' books: what went before, and what is entered now."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from peer.arrays import Indices
from peer.stats.disclosure.check import Answered, Passed
from peer.stats.disclosure.exposure import Seen
from peer.store.books import Books
from peer.store.pages import Entry, Page
from peer.store.row_numbers import Marks


@dataclass(frozen=True)
class Keeper:
    """One member's books, in one study."""

    books: Books
    study: str
    asked: float
    members: Mapping[int, str]
    digest: str  # of the table's version
    table: Callable[[], tuple[Mapping[str, Marks], Indices]]  # as `Books.follow` takes it

    def open(self, columns: Collection[str]) -> list[Entry]:
        """The entries about those columns, and any that an earlier attempt at this study made."""
        self.books.follow(self.digest, self.table)
        return [
            entry
            for entry in self.books.entries()
            if entry.study == self.study or _pages_about(entry, columns)
        ]

    def settled(self, each: Sequence[Collection[Entry]]) -> dict[str, Entry]:
        """The analyses that may have been opened in an earlier attempt: those that all entered."""
        ours = (entry for entry in each[0] if entry.study == self.study)
        return {entry.analysis: entry for entry in ours if all(entry in other for other in each)}

    def earlier(
        self, each: Sequence[Collection[Entry]], columns: Collection[str]
    ) -> list[Answered]:
        """From every member's entries, this one's first. It has no rows in those that it lacks."""
        settled, found = self.settled(each).values(), []
        distinct = {entry.order(): entry for entries in each for entry in entries}
        for _, entry in sorted(distinct.items()):
            wanted = _pages_about(entry, columns)
            if entry.study == self.study and entry not in settled:
                continue
            if entry in each[0]:
                pages = self.books.pages(entry, wanted)
            else:
                shapes = [entry.shapes[k] for k in wanted]
                pages = [Page(s, np.zeros(0, np.int64), np.zeros((0, s.width))) for s in shapes]
            seen = [Seen(page, entry.steps[k]) for k, page in zip(wanted, pages, strict=True)]
            of = "" if entry.study == self.study else f" of study {entry.study}"
            found.append(Answered(f"{entry.analysis!r}{of}", seen))
        return found

    def enter(self, place: int, name: str, passed: Passed, *, released: bool) -> None:
        entry = Entry(
            asked=self.asked,
            study=self.study,
            place=place,
            analysis=name,
            members=dict(self.members),
            step=passed.digits.value,
            released=released,
            shapes=tuple(page.shape for page, _ in passed.seen),
            steps=tuple(step for _, step in passed.seen),
        )
        self.books.enter(entry, [page for page, _ in passed.seen])


def left_out(
    books: Books, study: str, members: Collection[int], pinned: Mapping[int, str]
) -> dict[int, str]:
    """The sites whose sums an answer of these members would show, with their keys.

    One that is no longer pinned has left for good. That takes one release, and not one each time.
    """
    entries = [entry for entry in books.entries() if entry.study != study]
    found = dict(entries[-1].members) if entries else {}
    found |= {peer: pinned[peer] for entry in entries for peer in entry.members if peer in pinned}
    return {peer: key for peer, key in found.items() if peer not in members}


def _pages_about(entry: Entry, columns: Collection[str]) -> list[int]:
    return [k for k, shape in enumerate(entry.shapes) if any(c in columns for c in shape.about)]
