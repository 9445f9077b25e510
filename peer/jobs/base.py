"""What a job provides: a way to share out a problem, and the work of one peer."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, Self, cast

import numpy as np

from peer.arrays import Flags, Floats, Indices, Sparse
from peer.errors import InputError
from peer.methods.node import Node
from peer.methods.rows import Entries
from peer.net.messages import Facts
from peer.net.settings import Settings
from peer.store.peer_folder import Arrays
from peer.store.results import Id, Result


@dataclass(frozen=True)
class Outcome:
    result: Result
    facts: Facts  # public, and so made only from global sums
    warnings: Sequence[str] = ()  # for this peer's operator alone


class Flows(NamedTuple):
    """Terms that pass between peers, one at each index."""

    receiver: Indices
    entry: Indices  # of the receiver's sum
    sender: Indices
    unknown: Indices  # the sender's value in it, if the receiver knows its weight; else −1
    weight: Floats

    def where(self, which: Flags | Indices) -> Self:
        return type(self)(*(cast(Any, column)[which] for column in self))

    @classmethod
    def inward(cls, peer: int, entries: Entries) -> Self:
        """Those of the product with a peer's rows."""
        foreign = entries.owner != peer
        row, owner = entries.row[foreign], entries.owner[foreign]
        return cls(
            np.full_like(row, peer), row, owner, entries.unknown[foreign], entries.weight[foreign]
        )

    @classmethod
    def outward(cls, peer: int, entries: Entries) -> Self:
        """Those of the product with their transpose. Its entries are numbered below zero."""
        foreign = entries.owner != peer
        owner = entries.owner[foreign]
        return cls(
            owner,
            -entries.unknown[foreign],
            np.full_like(owner, peer),
            np.full_like(owner, -1),
            entries.weight[foreign],
        )

    @classmethod
    def unweighted(cls, sender: int, receivers: Sequence[int]) -> Self:
        """One term in the same entry of each receiver's sum."""
        to = np.array(receivers, np.int64)
        return cls(to, 0 * to, np.full_like(to, sender), 0 * to - 1, np.ones(len(to)))

    @classmethod
    def joined(cls, flows: Sequence[Self]) -> Self:
        return cls(*(np.concatenate(columns) for columns in zip(*flows, strict=True)))

    def peers(self) -> set[int]:
        return {*self.receiver.tolist(), *self.sender.tolist()}


class Part(Protocol):
    """One peer's input."""

    def arrays(self) -> Arrays: ...

    def flows(self, settings: Settings) -> Flows:
        """The terms that this peer knows of from its own input."""

    def check(self, settings: Settings) -> None:
        """Raise InputError if the job cannot run on this input."""

    async def run(self, node: Node, settings: Settings) -> Outcome: ...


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


def blocks(count: int, groups: int) -> list[range]:
    """Cut range(count) into runs whose lengths differ by at most one."""
    return [range(count * k // groups, count * (k + 1) // groups) for k in range(groups)]


def share_out(matrix: Sparse, peers: int) -> list[tuple[int, slice, Indices, Entries]]:
    """For each peer: its id, its rows, the ids of its unknowns, and its entries."""
    columns = blocks(matrix.shape[1], peers)
    owners = np.repeat(np.arange(1, peers + 1), [len(run) for run in columns])
    row_of = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
    column_of = matrix.indices.astype(np.int64)
    shares = []
    for peer, (rows, own) in enumerate(
        zip(blocks(matrix.shape[0], peers), columns, strict=True), 1
    ):
        span = slice(matrix.indptr[rows.start], matrix.indptr[rows.stop])
        column = column_of[span]
        entries = Entries(row_of[span] - rows.start, column + 1, owners[column], matrix.data[span])
        shares.append(
            (peer, slice(rows.start, rows.stop), np.arange(own.start, own.stop) + 1, entries)
        )
    return shares


def store_rows(unknowns: Indices, entries: Entries, values: Floats) -> Arrays:
    return {"unknowns": unknowns, "values": values, **vars(entries)}


def load_rows(peer: int, arrays: Arrays, *, square: bool) -> tuple[Indices, Entries, Floats]:
    """Undo `store_rows`. Raise ValueError, KeyError or TypeError if the arrays are not that."""
    unknowns, row, unknown, owner = (
        arrays[name].astype(np.int64, casting="safe")
        for name in ("unknowns", "row", "unknown", "owner")
    )
    weight, values = (
        arrays[name].astype(np.float64, casting="safe") for name in ("weight", "values")
    )
    if not (
        row.ndim == unknowns.ndim == values.ndim - 1 == 1
        and row.shape == unknown.shape == owner.shape == weight.shape
        and values.size > 0
        and (len(values) == len(unknowns) or not square)
        and (np.diff(unknowns) > 0).all()
        and ((row >= 0) & (row < len(values))).all()
        and (np.isin(unknown, unknowns) == (owner == peer)).all()
        and np.isfinite(weight).all()
        and np.isfinite(values).all()
    ):
        raise ValueError("not this peer's rows")
    return unknowns, Entries(row, unknown, owner, weight), values


def check_rhs(rhs: Floats, height: int, rhs_name: object, matrix_name: object) -> None:
    if len(rhs) != height:
        raise InputError(
            f"{rhs_name} has {len(rhs)} rows, but {matrix_name} has {height}. "
            "The right-hand side needs one row for each row of the matrix."
        )


def direct_facts(rounds: int) -> Facts:
    """The facts of a job that is not an iteration of ours."""
    return {"method": None, "start": None, "rounds": rounds, "converged": True, "residual": None}
