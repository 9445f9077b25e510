"""Which cells of a table of pooled counts to withhold: the small ones, and enough others.

The totals of its rows and columns are taken to be known, since other questions give them. No
count is opened here: only whether each is empty, small or neither, and some sums' sizes.
"""

import heapq

import numpy as np

from peer.arrays import Flags, Indices
from peer.methods.counts import at_least
from peer.sealed.computation import Committee


async def cells_to_withhold(committee: Committee, own: Indices, least: int) -> Flags:
    """`own` is this peer's part of the table. With one row, only that row's total is known."""
    filled, large = await at_least(committee, own, np.array([1, least]).reshape(2, 1, 1))
    small = filled & ~large
    hidden: Flags = small.copy()
    while small.any():
        if len(own) > 1:
            _close_cycles(hidden, small, filled)
        lines: list[tuple[int | slice, int | slice]] = [np.s_[k, :] for k in range(own.shape[0])]
        lines += [np.s_[:, k] for k in range(own.shape[1])] if len(own) > 1 else []
        lines = [at for at in lines if small[at].any() and (large & ~hidden)[at].any()]
        # With this much in a line's hidden cells, each small one could have any small value.
        needed = [
            least * (large & hidden)[at].sum() + (least - 1) * small[at].sum() + 1 for at in lines
        ]
        sums = [own[at][hidden[at]].sum() for at in lines]
        if not lines or (enough := await at_least(committee, sums, needed)).all():
            break
        before = hidden.copy()
        for at in (at for at, safe in zip(lines, enough, strict=True) if not safe):
            if (hidden == before)[at].all():
                hidden[at][_nearest(small[at], (large & ~hidden)[at])] = True
    return hidden


def _nearest(small: Flags, free: Flags) -> int:
    """In a histogram, the next bin is the least loss."""
    places = np.flatnonzero(free)
    return int(places[np.abs(places[:, None] - np.flatnonzero(small)).min(axis=1).argmin()])


def _close_cycles(hidden: Flags, small: Flags, filled: Flags) -> None:
    """Put each small cell on a cycle of hidden ones, along which a row could move unseen."""
    for row, column in np.argwhere(small).tolist():
        for rises in (True, False):
            if path := _cheapest_path(hidden, filled, row, column, rises):
                hidden[tuple(np.transpose(path))] = True
                break


def _cheapest_path(
    hidden: Flags, filled: Flags, row: int, column: int, rises: bool
) -> list[tuple[int, int]]:
    """The cells that make up for a change to one, with the fewest that are not hidden yet."""
    queue: list[tuple[int, int, bool, int, list[tuple[int, int]]]] = [(0, 0, True, row, [])]
    seen: set[tuple[bool, int]] = set()
    while queue:
        cost, length, at_row, k, path = heapq.heappop(queue)
        if (at_row, k) == (False, column):
            return path
        if (at_row, k) in seen:
            continue
        seen.add((at_row, k))
        for other in range(hidden.shape[1 if at_row else 0]):
            cell = (k, other) if at_row else (other, k)
            # Along the path, cells fall and rise in turn. An empty one cannot fall.
            possible = cell != (row, column) and (filled[cell] or at_row != rises)
            if possible and (not at_row, other) not in seen:
                more = cost + (not hidden[cell])
                heapq.heappush(queue, (more, length + 1, not at_row, other, [*path, cell]))
    return []
