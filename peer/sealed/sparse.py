"""A sparse matrix whose weights and pattern are both sealed, and its product with a vector.

One list has a slot for each unknown, and then one for each entry. Sorted by column, each unknown
comes just before the entries that multiply it, so a running sum of differences spreads its value
to them. Sorted by row, a running sum the other way adds up each row. Running sums take no
messages, so a product is three secret permutations and one multiplication of the list.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from peer import memory
from peer.arrays import Flags, Floats, Indices
from peer.crypto.residues import Residues, Ring
from peer.errors import InputError
from peer.sealed.array import Sealed
from peer.sealed.computation import Committee, Stack
from peer.sealed.permutations import Permutation, Summands
from peer.sealed.sorting import sorted_places
from peer.sealed.spans import EXACT, Room, Span, places

# A peer's number of entries is rounded up to at least this, and to this many leading bits.
_FEWEST, _LEADING_BITS = 16, 3
# The least that a member holds for each slot of the list, at the default tolerance and threshold.
SLOT_BYTES = 1000


@dataclass(frozen=True)
class Unknowns:
    """Each peer has some of a vector's rows. Under seal they stand in the order of their ids."""

    committee: Committee
    stack: Stack
    order: Permutation

    @classmethod
    async def of(cls, committee: Committee, own: Indices) -> Self:
        """The ids of all peers must together run from 1, with no gap."""
        stack = await committee.stack(len(own))
        ids = await committee.rows(stack, own[:, None], 2**31, 1, EXACT)
        return cls(committee, stack, await Permutation.to(ids[:, 0] - 1))

    def __len__(self) -> int:
        return self.stack.height

    async def sealed(self, own: Floats, step: float, room: Room | None = None) -> Sealed:
        """Of values from −1 to 1."""
        return await self.order.apply(await self.committee.rows(self.stack, own, 1, step, room))

    async def opened(self, x: Sealed) -> Floats:
        """Each peer learns its own rows, as whole numbers. The rounding is random."""
        return await self.committee.open_rows(await self.order.undo(await x.rounded(1)), self.stack)


@dataclass(frozen=True)
class Precision:
    """The public limits of a matrix's products, which set the width of its shares."""

    bound: float  # on every entry of a product, and of the matrix
    step: float  # that a vector is rounded to
    weight_step: float

    @property
    def room(self) -> Room:
        """For a product, and for adding as much again."""
        return Room(2 * self.bound, 2.0 ** -(places(self.step) + places(self.weight_step)))


@dataclass(frozen=True)
class SparseMatrix:
    size: int
    precision: Precision
    by_column: Permutation
    by_row: Permutation
    column_to_row: Permutation
    weights: Sealed  # by column, with 0 in the unknowns' slots

    @classmethod
    async def of(
        cls, unknowns: Unknowns, ends: tuple[Indices, Indices], own: Floats, precision: Precision
    ) -> Self:
        """Each peer gives any entries that it likes, with the ids of their rows and columns.

        Members learn its `padded` number of them.
        """
        committee, size = unknowns.committee, len(unknowns)
        if max(end.max(initial=0) for end in ends) > size:
            problem = "has an entry for an id that no peer holds. Use the folders of one network."
            raise InputError(f"its input {problem}", public=f"its input {problem}")
        stack = await committee.stack(count := padded(len(own)))
        _check_room(committee, size + stack.height)
        ids, weights = np.zeros((count, 2), np.int64), np.zeros((count, 1))
        ids[: len(own)], weights[: len(own), 0] = np.transpose(ends) - 1, own

        async def in_order(own_ids: Indices) -> Sealed:
            bits = await committee.rows(stack, _bits(own_ids, size), (0, 1), 1, EXACT)
            return await sorted_places(_after(_bits(np.arange(size), size), bits))

        in_rows, in_columns = await committee.lanes.together(*map(in_order, ids.T))
        by_row, by_column = await committee.lanes.together(
            Permutation.to(in_rows), Permutation.to(in_columns)
        )
        column_to_row = await Permutation.to(await by_column.apply(in_rows))
        given = await committee.rows(
            stack, weights, precision.bound, precision.weight_step, precision.room
        )
        listed = await by_column.apply(_after(np.zeros((size, 1), bool), given))
        return cls(size, precision, by_column, by_row, column_to_row, listed)

    async def times(self, x: Sealed) -> Sealed:
        """`x` has a column for each vector. The product is exact, once x is rounded."""
        x = await x.as_factor(self.weights.ring, places(self.precision.step))
        terms = await self._weighted(await self._spread(x, self.by_column), x)
        return await self._added(await self.column_to_row.forward(terms), self.by_row, x)

    async def transposed_times(self, x: Sealed) -> Sealed:
        x = await x.as_factor(self.weights.ring, places(self.precision.step))
        spread = await self.column_to_row.backward(await self._spread(x, self.by_row))
        return await self._added(await self._weighted(spread, x), self.by_column, x)

    async def _spread(self, x: Sealed, order: Permutation) -> Summands:
        own = await order.entered(Summands.of(x))  # while it is still short
        steps = own.mapped(partial(_steps_up, length=len(self.weights)))
        return (await order.forward(steps)).mapped(_running_sums)

    async def _weighted(self, spread: Summands, x: Sealed) -> Summands:
        factors = replace(await spread.sealed(x), exact=True)
        return Summands.of(await (factors * self.weights))

    async def _added(self, terms: Summands, order: Permutation, x: Sealed) -> Sealed:
        totals = await order.backward(terms.mapped(_sums_from_the_end))
        span = Span.of(self.precision.bound, x.span.fraction + self.weights.span.fraction)
        rows = totals.mapped(partial(_steps_down, size=self.size))
        return await rows.sealed(replace(x, span=span))


def padded(count: int) -> int:
    shift = max(count.bit_length() - _LEADING_BITS, 0)
    return max(-(-count >> shift) << shift, _FEWEST)


def _check_room(committee: Committee, slots: int) -> None:
    if committee.is_member and (lack := memory.shortage(slots * SLOT_BYTES)):
        advice = "Use a smaller graph, or a machine with more memory."
        raise InputError(
            f"its seat on the committee needs {lack}. {advice}",
            public=f"it has too little memory for its seat on the committee. {advice}",
        )


def _bits(ids: Indices, size: int) -> Flags:
    return np.asarray(ids[:, None] >> np.arange(max(size - 1, 1).bit_length()) & 1, bool)


def _after(public: Flags, a: Sealed) -> Sealed:
    """`joined`, at no cost to a peer that holds no shares."""

    def step(ring: Ring, shares: Residues) -> Residues:
        return np.hstack([np.broadcast_to(public, (len(ring), *public.shape)), shares])

    return a.derived(a.span, step)


def _steps_up(ring: Ring, x: Residues, length: int) -> Residues:
    """Each unknown's slot has its value less the one before. The entries' have 0."""
    slots = ring.zeros((length, x.shape[2]))
    slots[:, : x.shape[1]] = np.diff(x, axis=1, prepend=0)
    return slots


def _steps_down(ring: Ring, slots: Residues, size: int) -> Residues:
    return ring.reduce(-np.diff(slots[:, :size], axis=1, append=0))


def _running_sums(ring: Ring, slots: Residues) -> Residues:
    return ring.reduce(slots.cumsum(axis=1, dtype=np.int64))


def _sums_from_the_end(ring: Ring, slots: Residues) -> Residues:
    return ring.reduce(slots[:, ::-1].cumsum(axis=1, dtype=np.int64)[:, ::-1])
