"""A whole problem, one peer's part of it, and what that peer gets back."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

from peer.jobs.flows import Flows
from peer.jobs.sealing import SEALED, Choice
from peer.methods.node import Node
from peer.net.messages import Facts
from peer.net.settings import Settings
from peer.sealed.seats import Seats
from peer.store.peer_folder import Arrays
from peer.store.results import Id, Result


@dataclass(frozen=True)
class Outcome:
    result: Result
    facts: Facts  # public, and so made only from global sums
    warnings: Sequence[str] = ()  # for this peer's operator alone
    cautions: Sequence[str] = ()  # about the pooled data, for the analyst and not the bootstrap
    pooled: bool = True  # if so, a member keeps the result only of a question that shares it


class Part(ABC):
    """One peer's input, and what the peer computes with it."""

    @abstractmethod
    def arrays(self) -> Arrays:
        """What input.npz holds."""

    @abstractmethod
    def flows(self, settings: Settings) -> Flows:
        """The terms that this peer knows of from its own input."""

    @abstractmethod
    async def run(self, node: Node, settings: Settings) -> Outcome: ...

    def check(self, settings: Settings) -> None:  # noqa: B027
        """Raise InputError if the job cannot run on this input."""

    def choose(self, settings: Settings, committee: Seats | None) -> Choice:
        """The path that it takes, if its job has a sealed one. May raise InputError."""
        return Choice(settings)

    def stored_bytes(self) -> int:
        return sum(array.nbytes for array in self.arrays().values())

    def memory(self, choice: Choice) -> int:
        """The least that its work takes beside its input, in bytes."""
        return 2 * self.stored_bytes()

    def held(self) -> Sequence[str]:
        """The ids of its nodes or users, if they have any of their own."""
        return ()

    def multiplied(self) -> Sequence[str]:
        """The ids whose results need helpers for products."""
        return ()


class Problem(Protocol):
    """Everyone's input in one place, before it is split."""

    @property
    def name(self) -> str: ...

    @property
    def rows(self) -> int: ...

    @property
    def ids(self) -> Sequence[Id] | None:
        """The order of the whole result, if it is not that of the peers."""

    def split(self, peers: int) -> dict[int, Part]: ...


def direct_facts(rounds: int) -> Facts:
    """The facts of a job that has no residual."""
    facts: Facts = {"method": None, "start": None, "residual": None, "single_term_peers": 0}
    return facts | {"rounds": rounds, "converged": True, "near_mask_peers": 0}


def sealed_facts(rounds: int, choice: Choice) -> Facts:
    """No one knows how many sums had a single term."""
    return direct_facts(rounds) | choice.facts() | {"method": SEALED, "single_term_peers": None}


@dataclass(frozen=True)
class Code:
    """A user's job, to be copied into each peer's folder."""

    file: Path
    function: str

    @property
    def copy_name(self) -> str:
        return f"{self.file.stem}.py"
