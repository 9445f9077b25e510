"""An operator's limits on what statistics may show of a few rows."""

from collections.abc import Iterable
from typing import Self

from pydantic import Field

from peer.methods.levels import MOST_LEVELS
from peer.net.model import Model


class Guards(Model):
    min_cell: int = Field(
        5, ge=1, le=1000, title="N", description="The fewest pooled rows that a figure may rest on."
    )
    max_parameters: float = Field(
        0.33, gt=0, le=1, title="SHARE", description="The most parameters for each pooled row."
    )
    max_levels: int = Field(
        40, ge=2, le=MOST_LEVELS, title="N", description="The most levels of a category."
    )
    min_moves: int = Field(
        1, ge=1, le=1000, title="N", description="End k-means before a step that moves fewer rows."
    )

    @classmethod
    def strictest(cls, each: Iterable[Self]) -> Self:
        every = list(each)
        return cls(
            min_cell=max(its.min_cell for its in every),
            max_parameters=min(its.max_parameters for its in every),
            max_levels=min(its.max_levels for its in every),
            min_moves=max(its.min_moves for its in every),
        )
