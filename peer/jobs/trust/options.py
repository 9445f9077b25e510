"""The settings of `trust`."""

from pydantic import Field

from peer.jobs.base import Options
from peer.jobs.sealing import of_iteration

SEALING = of_iteration("jacobi")
NO_PRETRUST = "no account is pretrusted. Split the problem again."


class TrustOptions(Options):
    damping: float = Field(
        0.85, ge=0, lt=1, title="D", description="The share of a score that follows ratings."
    )
