"""What a job provides: a way to share out a problem, and the work of one peer."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol, TypeAlias

import numpy as np

from peer.arrays import Indices
from peer.files.peer_folder import Arrays
from peer.files.results import Result
from peer.methods.node import Node
from peer.net.messages import Facts
from peer.net.settings import Settings


@dataclass(frozen=True)
class Outcome:
    result: Result
    facts: Facts  # public, and so made only from global sums
    warnings: Sequence[str] = ()  # for this peer's operator alone


class Part(Protocol):
    """One peer's input."""

    def arrays(self) -> Arrays: ...

    def terms(self) -> tuple[Indices, Indices]:
        """Each pair of a row of this peer's sum and a sender that has a term in it, once."""

    def check(self, settings: Settings) -> None:
        """Raise InputError if the job cannot run on this input."""

    async def run(self, node: Node, settings: Settings) -> Outcome: ...


class Problem(Protocol):
    """Everyone's input in one place, before it is split."""

    @property
    def name(self) -> str: ...

    @property
    def rows(self) -> int: ...

    def split(self, peers: int) -> dict[int, Part]: ...


# (peer, arrays) -> part. Raises ValueError, KeyError or TypeError if the arrays are not one.
PartLoader: TypeAlias = Callable[[int, Arrays], Part]


def single_term_rows(part: Part) -> int:
    """How many entries of this peer's sum come from one neighbour alone, and so hide nothing."""
    return int((np.bincount(part.terms()[0]) == 1).sum())


def blocks(count: int, groups: int) -> list[range]:
    """Cut range(count) into runs whose lengths differ by at most one."""
    return [range(count * k // groups, count * (k + 1) // groups) for k in range(groups)]
