"""What a party that survives an interruption brings to the job's next epoch."""

from dataclasses import dataclass, field
from typing import Any

from peer.net.messages import Propose
from peer.net.settings import Settings


@dataclass
class Checkpoint:
    """It is held in memory only."""

    job: tuple[str, Settings] | None = None
    kept: dict[tuple[int, str], tuple[int, Any]] = field(default_factory=dict)
    sealed: tuple[int, ...] | None = None  # who was left out when its sums were opened

    def for_epoch(self, proposal: Propose) -> "Checkpoint":
        job = (proposal.job, proposal.settings)
        return self if job == self.job else Checkpoint(job)

    def forget(self) -> None:
        self.kept.clear()


@dataclass(frozen=True)
class PeerRecovery:
    """One peer's part of a checkpoint, in one epoch."""

    checkpoint: Checkpoint
    peer: int
    epoch: int  # from 1. After an interruption, the job runs again in a later one

    def keep(self, name: str, state: Any) -> None:
        """Hold `state` for the job's next epoch."""
        self.checkpoint.kept[self.peer, name] = (self.epoch, state)

    def recall(self, name: str) -> Any:
        """What an earlier epoch kept, or None. It is given only once."""
        epoch, state = self.checkpoint.kept.get((self.peer, name), (self.epoch, None))
        if epoch == self.epoch:
            return None
        self.keep(name, state)
        return state
