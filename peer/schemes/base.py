"""What every scheme is given, and what it must provide."""

from abc import ABC, abstractmethod
from collections.abc import Awaitable, Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Protocol, TypeAlias

from peer.arrays import Floats, Sparse
from peer.crypto.streams import Stream
from peer.errors import JobError, ProtocolError
from peer.net.messages import DealtKey, Slice
from peer.net.round_messages import Post
from peer.net.settings import NO_VERIFIED_PRODUCTS, PRODUCTS_NEED, Settings
from peer.net.signatures import Keyring
from peer.schemes.lanes import Lanes

Gate: TypeAlias = Callable[[], Awaitable[None]]


class Exchange(Protocol):
    async def __call__(
        self,
        label: str,
        outgoing: Mapping[int, bytes],
        senders: Collection[int],
        enough: int | None = None,
        /,
    ) -> dict[int, bytes]:
        """Send a payload to some peers, and wait for one from all `senders`, or from `enough`."""


class Witness(NamedTuple):
    """What --verify needs."""

    keyring: Keyring
    accuse: Callable[[int, int, bytes], None]  # (receiver, round, evidence)


@dataclass(frozen=True)
class SchemeContext:
    """One peer's place in one epoch."""

    slice: Slice
    settings: Settings
    exchange: Exchange
    stream: Callable[..., Stream]  # (other peer, *ids that it is bound to)
    keys: Sequence[DealtKey]
    post: Callable[[str, int, int, int, bytes], None]  # (label, to, about, number, payload)
    collect: Callable[[bool], Awaitable[list[Post]]]  # (whether to wait for some)
    alone: bool  # whether its process hosts no other peer
    witness: Witness | None
    lanes: Lanes


class Terms(NamedTuple):
    """One peer's side of a neighbour sum. Arrays have a column for each independent problem."""

    messages: Mapping[int, Floats]  # for each neighbour, in the shape of that neighbour's sum
    shape: tuple[int, int]  # of this peer's own sum
    scale: Floats  # for each column, a public power of two near the size of its values
    # By sender, the matrix that its message is multiplied by. Only if the scheme `keeps_weights`.
    weights: Mapping[int, Sparse] | None = None

    @property
    def length(self) -> int:
        """How many values this peer's own sum has."""
        return self.shape[0] * self.shape[1]


class Factors(NamedTuple):
    """One peer's side of a neighbour product. `methods/node.py` explains the fields."""

    asked: Mapping[int, tuple[Floats, Floats]]
    pairing: list[list[tuple[int, int]]]
    columns: int


class Scheme(ABC):
    """Lives for one epoch, and reaches other peers only through its context."""

    uses_helpers: ClassVar[bool] = False
    uses_partners: ClassVar[bool] = False
    uses_dealer: ClassVar[bool] = False
    keeps_weights: ClassVar[bool] = False

    def __init__(self, context: SchemeContext) -> None:
        self._context = context
        self._slice = context.slice
        self._exchange = context.exchange

    @classmethod
    def contacts(cls, slice_: Slice) -> set[int]:
        """The peers that this one exchanges messages with."""
        return set(slice_.neighbours)

    @property
    def noise(self) -> float:
        """The standard deviation of the error in each entry of this peer's sum."""
        return 0.0

    async def prepare(self) -> None:  # noqa: B027
        """Whatever must be done once, before the first sum."""

    @abstractmethod
    async def neighbour_sum(self, terms: Terms) -> Floats:
        """Return the sum of what the neighbours have for this peer."""

    async def last_sum(self, terms: Terms, gate: Gate) -> Floats:
        """A neighbour sum of which no one learns anything before `gate` returns."""
        await gate()
        return await self.neighbour_sum(terms)

    async def neighbour_product(self, factors: Factors) -> Floats:
        raise JobError(
            f"{NO_VERIFIED_PRODUCTS if self._context.settings.verify else PRODUCTS_NEED}."
        )


def malformed(sender: int) -> ProtocolError:
    return ProtocolError(f"peer {sender} sent a message of the wrong size or form.")
