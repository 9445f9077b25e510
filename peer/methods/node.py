"""All that a method sees of the network. Every peer must make the same calls in the same order."""

from collections.abc import Awaitable, Callable, Hashable, Mapping
from typing import TYPE_CHECKING, Protocol, TypeVar

from peer.arrays import Floats
from peer.methods.checkpoint import PeerRecovery
from peer.methods.party_progress import PeerProgress
from peer.schemes.base import Factors, Terms
from peer.schemes.lanes import Lanes
from peer.sealed.computation import Committee
from peer.sealed.seats import Seats

if TYPE_CHECKING:
    from peer.schemes.asynchronous import AsyncSums

T = TypeVar("T")
R = TypeVar("R")


class Pending(Protocol):
    @property
    def total(self) -> Floats | None:
        """None until every peer has added its part."""


class Node(Protocol):
    """One peer's sums."""

    id: int
    neighbours: tuple[int, ...]
    peers: int  # how many the network has
    lanes: Lanes
    keeps_weights: bool  # whether a receiver can apply weights that its senders never see
    noise: float  # the standard deviation of the error that the scheme adds to each entry of a sum
    recovery: PeerRecovery  # what outlasts a crash elsewhere, or a broken link
    progress: PeerProgress  # what the organiser is shown

    @property
    def seats(self) -> Seats | None:
        """Who would hold a sealed computation's shares, if the network has room for one."""

    def site_of(self, neighbour: int) -> Hashable:
        """The same for the peers of one process."""

    def is_only_source_of(self, receiver: int) -> bool:
        """Whether `receiver` is in another process, and has all its neighbours in this one."""

    @property
    def committee(self) -> Committee:
        """For sealed computation. It needs `seats`."""

    async def neighbour_sum(self, terms: Terms) -> Floats:
        """Return the sum of the neighbours' messages to this peer."""

    async def neighbour_product(self, factors: Factors) -> Floats:
        """Return a row for each list in `pairing`: the sum of its pairs' products.

        A pair names two peers, and takes the next factor of each. `asked` has this peer's factors
        for each neighbour and for itself: rows of values up to 16, and a weight for each row.
        The sizes of a sum's first factors' weights must add up to at most 1.
        """

    async def global_sum(self, values: Floats) -> Floats:
        """Return the total over all peers. Every peer learns it, and the bootstrap does not."""

    async def within_party(self, value: T, combine: Callable[[Mapping[int, T]], Awaitable[R]]) -> R:
        """Run `combine` once on the values of this process's peers, by id. Nothing is sent."""

    async def end_round(self, number: int) -> None:
        """Show the organiser that the job has moved on. This waits only for the round before."""

    async def last_sum(self, terms: Terms, totals: Floats) -> tuple[Floats, Floats]:
        """A job's only neighbour sum, with a global sum of `totals`, after which peers may die.

        No later epoch can open it over other senders.
        """

    def async_sums(self, terms: Terms) -> "AsyncSums":
        """Go on from the last neighbour sum, with no barrier until the next call that all make."""

    def poll(self, values: Floats) -> Pending:
        """Begin a global sum, and do not wait for it. Its end is news to `AsyncSums.turn`."""

    async def total_of(self, pending: Pending) -> Floats:
        """Wait for a poll."""

    async def tell(self, label: str, notes: Mapping[int, bytes]) -> dict[int, bytes]:
        """Swap one note with each neighbour, for set-up. The neighbour reads it whole."""
