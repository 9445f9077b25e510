"""What is public about a problem that no one holds whole, so that all read their data alike."""

from collections.abc import Collection
from typing import Self

from pydantic import Field

from peer.net.model import Count, Model, Name, PeerId
from peer.net.settings import Positive


class Outline(Model):
    job: Name
    peers: Positive
    tables: bool = False  # if so, nothing else here has a meaning
    # Each peer's rows, nodes, accounts or columns, with their numbers among the `size` in all.
    holds: dict[PeerId, dict[str, Positive]] = Field(default_factory=dict)
    size: Count = 0
    directed: bool = False
    columns: tuple[str, ...] = ()  # of a sum's values, or of a user's job's table
    pretrusted: tuple[str, ...] | None = None
    target: str | None = None
    intercept: bool = False
    items: tuple[str, ...] = ()
    ratings: tuple[float, float] = (0.0, 0.0)  # the lowest and the highest
    holders: tuple[PeerId, ...] = ()

    def seen_by(self, peer: int, neighbours: Collection[int]) -> Self:
        holds = {p: self.holds[p] for p in (peer, *neighbours) if p in self.holds}
        own = self.pretrusted and tuple(id_ for id_ in self.pretrusted if id_ in holds[peer])
        return self.model_copy(update={"holds": holds, "pretrusted": own})
