"""All that a method sees of the network. Every peer must make the same calls in the same order."""

from collections.abc import Mapping
from typing import Protocol

from peer.arrays import Floats, Sparse


class Node(Protocol):
    @property
    def id(self) -> int: ...

    @property
    def neighbours(self) -> tuple[int, ...]: ...

    @property
    def keeps_weights(self) -> bool:
        """Whether a receiver can apply weights that its senders never see."""

    @property
    def noise(self) -> float:
        """The standard deviation of the error that the scheme adds to each entry of a sum."""

    async def neighbour_sum(
        self,
        messages: Mapping[int, Floats],
        shape: tuple[int, int],
        scale: Floats,
        weights: Mapping[int, Sparse] | None = None,
    ) -> Floats:
        """Return the sum, of the given shape, of the neighbours' messages to this peer.

        `scale` is a public power of two for each column, near the size of its values. With
        `keeps_weights`, `weights` gives the matrix that each sender's message is multiplied by.
        """

    async def global_sum(self, values: Floats) -> Floats:
        """Return the total over all peers. Every peer and the bootstrap learn it."""

    async def tell(self, label: str, notes: Mapping[int, bytes]) -> dict[int, bytes]:
        """Swap one note with each neighbour, for set-up. The neighbour reads it whole."""

    def progress(self, round_: int, residual: float | None) -> None:
        """Publish how far the method is. Round 0 marks the end of set-up."""
