"""An operator's limits on what an analysis may show of a few rows."""

from pydantic import Field

from peer.jobs.guards import ModelGuards

MOST_LEVELS = 256
# Where the caller holds all the rows anyway, these take the place of a real network's defaults.
ON_ONE_MACHINE = {"max_parameters": 0.33, "min_sites": 2}


class Guards(ModelGuards):
    min_sites: int = Field(
        3, ge=2, le=200, title="N", description="The fewest sites that must fill in a column."
    )
    max_levels: int = Field(
        40, ge=2, le=MOST_LEVELS, title="N", description="The most levels of a category."
    )
