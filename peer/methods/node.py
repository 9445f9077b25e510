"""All that a method sees of the network. Every peer must make the same calls in the same order."""

from collections.abc import Mapping
from typing import Protocol

from peer.arrays import Floats


class Node(Protocol):
    @property
    def neighbours(self) -> tuple[int, ...]: ...

    async def neighbour_sum(
        self, messages: Mapping[int, Floats], shape: tuple[int, int], scale: Floats
    ) -> Floats:
        """Return the sum, of the given shape, of the neighbours' messages to this peer.

        `scale` is a public power of two for each column, near the size of its values.
        """

    async def global_sum(self, values: Floats) -> Floats:
        """Return the total over all peers. Every peer and the bootstrap learn it."""

    async def tell(self, label: str, notes: Mapping[int, bytes]) -> dict[int, bytes]:
        """Swap one note with each neighbour, for set-up. The neighbour reads it whole."""

    def progress(self, round_: int, residual: float | None) -> None:
        """Publish how far the method is. Round 0 marks the end of set-up."""
