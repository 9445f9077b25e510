"""One site's part of a book, in plain arithmetic: a row for each of its people."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from peer.arrays import Floats, Indices

_CELLS_AT_ONCE = 2**21


@dataclass(frozen=True)
class OwnBook:
    pages: Sequence[tuple[Indices, Floats]]  # each one's people, rising, and their rows of it

    def root(self) -> Floats:
        """A square R with RᵀR = AᵀA."""
        return triangular(self._blocks(), self._width)

    def most_exposed(self, root: Floats, ridges: Floats, rows: int) -> Floats:
        """That many rows of A, with zeros if it has fewer: those of the highest leverage here.

        The other sites' rows and the blur can only lower a leverage. The leverages add up to at
        most the width, so under width / x of them pass x.
        """
        from scipy.linalg import solve_triangular

        upper = triangular(iter([root, np.diag(np.sqrt(ridges))]), self._width)
        found, highest = np.zeros((rows, self._width)), np.zeros(rows)
        for block in self._blocks():
            white = solve_triangular(upper, block.T, trans="T", check_finite=False)
            leverages = np.r_[highest, np.einsum("ij,ij->j", white, white)]
            kept = np.argpartition(leverages, -rows)[-rows:]
            found, highest = np.vstack([found, block])[kept], leverages[kept]
        return found

    @property
    def _width(self) -> int:
        return sum(x.shape[1] for _, x in self.pages)

    def _blocks(self) -> Iterator[Floats]:
        everyone = max((int(people[-1]) + 1 for people, _ in self.pages if len(people)), default=0)
        step = max(_CELLS_AT_ONCE // self._width, 8 * self._width)
        for first in range(0, everyone, step):
            block, at = np.zeros((min(step, everyone - first), self._width), order="F"), 0
            for people, x in self.pages:
                run = slice(*np.searchsorted(people, [first, first + step]))
                block[people[run] - first, at : at + x.shape[1]] = x[run]
                at += x.shape[1]
            yield block


def people_alone(people: Indices | None) -> Callable[..., tuple[Indices, Floats]]:
    """In place of `Books.people_of`, where there are no books."""
    return lambda _, page: (page.rows if people is None else people[page.rows], page.x)


def by_person(people: Indices, x: Floats) -> tuple[Indices, Floats]:
    """A person's value counts once for each of their rows, so those are added up."""
    if (np.diff(people) > 0).all():
        return people, x
    order = np.argsort(people, kind="stable")
    distinct, starts = np.unique(people[order], return_index=True)
    return distinct, np.add.reduceat(x[order], starts)


def triangular(blocks: Iterator[Floats], width: int) -> Floats:
    """R of the blocks' QR. Their products would lose the columns' small differences."""
    upper = np.zeros((width, width))
    for block in blocks:
        upper = np.asarray(np.linalg.qr(np.vstack([upper, block]), "r"))
    return upper
