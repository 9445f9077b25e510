"""The guards of any regression, which hold before anything of the columns is opened."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np
from pydantic import ValidationError

from peer.arrays import Floats, Sparse
from peer.jobs.guards import ModelGuards
from peer.methods.column_tests import one_sided
from peer.methods.node import Node
from peer.methods.twins import differences, near_twins, sparse_differences
from peer.schemes.base import malformed
from peer.text import listed

UNGUARDED = ModelGuards(min_cell=1, max_parameters=1)


async def strictest(node: Node, guards: ModelGuards) -> ModelGuards:
    """Of all peers' guards. Each is linked to a hub, so two hops reach everyone."""
    for _ in range(2):
        note, heard = guards.model_dump_json().encode(), [guards]
        for peer, told in (await node.tell("guards", dict.fromkeys(node.neighbours, note))).items():
            try:
                heard.append(ModelGuards.model_validate_json(told))
            except ValidationError:
                raise malformed(peer) from None
        guards = ModelGuards.strictest(heard)
    return guards


@dataclass(frozen=True)
class Checks:
    """Of this peer's rows of [R | b], whose columns have these `names`."""

    node: Node
    guards: ModelGuards
    table: "Floats | Sparse"
    names: Sequence[str]

    def size(self, parameters: int, rows: int) -> None:
        # With no limit, a ridge may even fit more parameters than rows.
        if self.guards.max_parameters < 1 and rows < (needed := self.guards.rows_for(parameters)):
            raise self.guards.too_few_rows(parameters, needed)

    async def sides(self, stored: Sequence[Floats]) -> None:
        if (least := self.guards.min_cell) > 1:
            broken = await one_sided(self.node.committee, stored, least, self.table.shape[0])
            if broken.any():
                raise self.guards.one_sided(listed([*compress(self.names, broken)]))

    async def pairs(self) -> None:
        if (least := self.guards.min_cell) > 1:
            if isinstance(self.table, np.ndarray):
                own = differences([*self.table.T], least)
            else:
                own = sparse_differences(self.table)
            if pair := await near_twins(self.node.committee, own, least):
                raise self.guards.twins(listed([self.names[k] for k in pair]))
