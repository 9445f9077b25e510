"""Everyone's ratings in one place, to be shared out among the peers."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.sparse import csr_array

from peer.arrays import Floats, Sparse
from peer.errors import InputError
from peer.id_lists import ordered
from peer.jobs.part import Part
from peer.jobs.recommend.part import Catalogue, Questions, Users
from peer.jobs.row_blocks import runs_by_peer, spread_hubs
from peer.methods.start import LARGEST, SMALLEST
from peer.readers.pairs import Pairs
from peer.text import count


@dataclass(frozen=True)
class Ratings:
    name: str
    users: Sequence[str]
    items: Sequence[str]
    matrix: Sparse
    wanted: Questions | int

    @classmethod
    def checked(cls, given: Pairs, wanted: Pairs | int) -> Self:
        """A pair that is repeated keeps its last rating."""
        if given.value is None or not len(given.value):
            raise InputError(
                f"{given.path} has no ratings. Rows should be user, item, rating, or name those "
                "columns with --fields."
            )
        asked = None if isinstance(wanted, int) else wanted
        for pairs in [given, asked] if asked else [given]:
            sizes = np.abs([] if pairs.value is None else pairs.value)
            if (over := np.flatnonzero(sizes > LARGEST)).size:
                where = pairs.where(over[0])
                raise InputError(f"{where}: a rating is over {LARGEST:g}. Rescale it.")
        if 0 < np.ptp(given.value) < SMALLEST:
            raise InputError(
                f"{given.path}: the ratings differ by under {SMALLEST:g}. Rescale them."
            )
        if asked and asked.value is not None:
            _check_truth(asked, given.value)

        users = ordered(given.firsts, asked.firsts if asked else None)
        items = list(ordered(given.seconds))
        user, item = given.renumbered(users, items)
        last = len(user) - 1 - np.unique((user * len(items) + item)[::-1], return_index=True)[1]
        matrix = csr_array((given.value[last], (user[last], item[last])), (len(users), len(items)))
        if isinstance(wanted, int):
            return cls(str(given.path), users, items, matrix, wanted)
        names = [wanted.seconds[k] for k in wanted.second.tolist()]
        questions = Questions(wanted.renumbered(users, ())[0], names, wanted.value)
        return cls(str(given.path), users, items, matrix, questions)

    @property
    def rows(self) -> int:
        return len(self.users)

    @property
    def ids(self) -> list[tuple[str, str]] | None:
        if isinstance(asked := self.wanted, int):
            return None
        return [(self.users[u], item) for u, item in zip(asked.user, asked.item, strict=True)]

    def split(self, peers: int) -> dict[int, Part]:
        holders = spread_hubs(peers)
        lowest, highest = float(self.matrix.data.min()), float(self.matrix.data.max())
        catalogue = Catalogue(list(self.items), lowest, highest, holders, peers)
        parts: dict[int, Part] = {}
        for peer, rows in runs_by_peer(self.rows, peers).items():
            own = csr_array(self.matrix[rows])
            parts[peer] = Users(peer, catalogue, self.users[rows], own, self._wanted_by(rows))
        return parts

    def _wanted_by(self, users: slice) -> Questions | int:
        if isinstance(asked := self.wanted, int):
            return asked
        at = np.flatnonzero((asked.user >= users.start) & (asked.user < users.stop))
        truth = None if asked.truth is None else asked.truth[at]
        return Questions(asked.user[at] - users.start, [asked.item[k] for k in at.tolist()], truth)


def remarks(given: Pairs, ratings: Ratings) -> Iterator[str]:
    repeats = len(given.first) - ratings.matrix.nnz
    yield (
        f"read {count(len(given.first), 'rating')} by {count(len(given.firsts), 'user')} of "
        f"{count(len(given.seconds), 'item')}"
        + (f"; a later row with the same pair replaced {repeats:,}" if repeats else "")
    )
    if repeats and (times := given.times()) is not None:
        pair = given.first * len(given.seconds) + given.second
        order = np.argsort(pair, kind="stable")
        kept = order[np.searchsorted(pair[order], pair, side="right") - 1]
        if (newer := np.flatnonzero(times > times[kept])).size:
            yield (
                f"warning: the times disagree with the order of the rows: {len(newer):,} of those "
                f"that were replaced are the newer, as at {given.where(newer[0])}. To keep the "
                "newest, sort the file from old to new."
            )
    if len(given.first) > 1 and not np.ptp(ratings.matrix.data):
        yield (
            f"warning: all ratings in {given.path} are equal, and equal ratings cannot rank items. "
            "For purchases or clicks, rate by how many there were."
        )


def _check_truth(asked: Pairs, ratings: Floats) -> None:
    """A column that is far off the scale holds ids or the like, and would give a wild RMSE."""
    truth, span = np.asarray(asked.value), np.ptp(ratings)
    if span and (np.abs(truth - np.clip(truth, ratings.min(), ratings.max())) > 2 * span).all():
        raise InputError(
            f"{asked.where(0)}: the true ratings are all far from the range of the others, "
            f"{ratings.min():g} to {ratings.max():g}. If that column holds something else, name "
            "the user's and the item's columns with --predict-fields."
        )
