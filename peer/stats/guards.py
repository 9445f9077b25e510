"""An operator's limits on what an analysis may show of a few rows."""

from collections.abc import Iterable
from typing import Self

from pydantic import Field

from peer.jobs.guards import ModelGuards
from peer.stats.pooled.levels import MOST_LEVELS

# Where the caller holds all the rows anyway, these take the place of a real network's defaults.
ON_ONE_MACHINE = {"max_parameters": 0.33, "min_sites": 2}


class Guards(ModelGuards):
    min_sites: int = Field(
        3, ge=2, le=200, title="N", description="The fewest sites that must fill in a column."
    )
    max_levels: int = Field(
        40, ge=2, le=MOST_LEVELS, title="N", description="The most levels of a category."
    )

    @classmethod
    def strictest(cls, each: Iterable[Self]) -> Self:
        every = list(each)
        return cls(
            min_cell=max(guards.min_cell for guards in every),
            max_parameters=min(guards.max_parameters for guards in every),
            min_sites=max(guards.min_sites for guards in every),
            max_levels=min(guards.max_levels for guards in every),
        )
