"""Everyone's ratings in one place, to be shared out among the peers."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.sparse import csr_array

from peer.arrays import Sparse
from peer.errors import InputError
from peer.jobs.part import Part
from peer.jobs.recommend.part import Catalogue, Questions, Users
from peer.jobs.rows import blocks, spread_hubs
from peer.methods.start import LARGEST, SMALLEST
from peer.readers.pairs import Pairs, in_order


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
            raise InputError(f"{given.path} has no ratings. Rows should be user, item, rating.")
        for pairs in [given] if isinstance(wanted, int) else [given, wanted]:
            if (
                pairs.value is not None
                and (over := np.flatnonzero(abs(pairs.value) > LARGEST)).size
            ):
                raise InputError(
                    f"{pairs.where(over[0])}: a rating is over {LARGEST:g}. Rescale it."
                )
        if 0 < np.ptp(given.value) < SMALLEST:
            raise InputError(
                f"{given.path}: the ratings differ by under {SMALLEST:g}. Rescale them."
            )

        users = in_order([*given.firsts, *(() if isinstance(wanted, int) else wanted.firsts)])
        items = in_order(given.seconds)
        user, item = given.renumbered(users, items)
        last = len(user) - 1 - np.unique((user * len(items) + item)[::-1], return_index=True)[1]
        matrix = csr_array((given.value[last], (user[last], item[last])), (len(users), len(items)))
        if isinstance(wanted, int):
            return cls(str(given.path), users, items, matrix, wanted)
        asked = [wanted.seconds[k] for k in wanted.second.tolist()]
        questions = Questions(wanted.renumbered(users, ())[0], asked, wanted.value)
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
        return {
            peer: Users(
                peer,
                catalogue,
                self.users[run.start : run.stop],
                csr_array(self.matrix[run.start : run.stop]),
                self._wanted_by(run),
            )
            for peer, run in enumerate(blocks(self.rows, peers), start=1)
        }

    def _wanted_by(self, users: range) -> Questions | int:
        if isinstance(asked := self.wanted, int):
            return asked
        at = np.flatnonzero((asked.user >= users.start) & (asked.user < users.stop))
        truth = None if asked.truth is None else asked.truth[at]
        return Questions(asked.user[at] - users.start, [asked.item[k] for k in at.tolist()], truth)
