"""How far a party has got in an epoch. All of it is public."""

import time
from collections import Counter
from dataclasses import dataclass, field


def reported(residual: float) -> float:
    """To the two digits that show progress."""
    return float(f"{residual:.1e}")


@dataclass
class PartyProgress:
    round: int = 0
    residual: float | None = None
    steps: Counter[int] = field(default_factory=Counter)  # by peer
    solving_since: float = field(default_factory=time.monotonic)


@dataclass(frozen=True)
class PeerProgress:
    party: PartyProgress
    peer: int

    def report(self, round_: int, residual: float | None) -> None:
        """Round 0 marks the end of set-up."""
        if round_ == 0:
            self.party.solving_since = time.monotonic()
        self.party.round, self.party.residual = round_, residual and reported(residual)

    def count_step(self) -> None:
        """Under --mode async, where peers have no rounds in common."""
        self.party.steps[self.peer] += 1
