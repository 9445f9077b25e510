"""Products with a matrix whose rows are spread over the peers, as neighbour sums."""

import dataclasses
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.sparse import csr_array, vstack

from peer.arrays import Flags, Floats, Indices, Sparse
from peer.crypto.streams import uniform
from peer.methods.node import Node
from peer.methods.notes import bad_note, find_unknowns, read_note, write_note
from peer.schemes.base import Terms

# A larger weight is not scaled all the way down, since its sum would lose digits.
_DISGUISED = (2.0**-500, 2.0**10)
_LAST_PLACE, _LAST_PLACE_OF_SUM = 2.0**-52, 2.0**-64


@dataclass(frozen=True)
class Entries:
    """The entries of a peer's rows. Each multiplies one unknown of one peer."""

    row: Indices  # a position among this peer's rows
    unknown: Indices  # an id
    owner: Indices  # the peer that has that unknown
    weight: Floats

    def of(self, owner: int) -> Self:
        return self.where(self.owner == owner)

    def where(self, at: Flags | Indices) -> Self:
        return type(self)(self.row[at], self.unknown[at], self.owner[at], self.weight[at])

    def weighted(self, weight: Floats) -> Self:
        return dataclasses.replace(self, weight=weight)

    def senders(self, peer: int) -> Indices:
        """For each row, how many peers besides `peer` have a term in it."""
        return np.bincount(np.unique((self.row << 32 | self.owner)[self.owner != peer]) >> 32)


@dataclass(frozen=True)
class Rows:
    inside: Sparse  # the part of the product that needs no one else
    boundary: Indices  # the rows that have a term from a neighbour
    outgoing: Sparse  # this peer's vector -> its messages, one below the other
    spans: dict[int, slice]
    single_term: bool  # whether some row has just one neighbour's term
    kept: dict[int, Sparse] | None = None  # weights that the senders never see
    disguise: Floats | None = None  # a factor in the weights sent out, for each boundary row

    async def times(self, node: Node, x: Floats, scale: Floats) -> Floats:
        return self.complete(x, await node.neighbour_sum(self.terms(x, scale)))

    def terms(self, x: Floats, scale: Floats) -> Terms:
        return Terms(self.messages(x), (len(self.boundary), x.shape[1]), scale, self.kept)

    def messages(self, x: Floats) -> dict[int, Floats]:
        stacked = np.asarray(self.outgoing @ x)
        return {receiver: stacked[at] for receiver, at in self.spans.items()}

    def wanted(self) -> dict[int, Indices]:
        """By receiver, the places of the unknowns that its messages depend on."""
        ends, places = self.outgoing.indptr, self.outgoing.indices.astype(np.int64)
        return {r: places[ends[at.start] : ends[at.stop]] for r, at in self.spans.items()}

    def complete(self, x: Floats, outside: Floats) -> Floats:
        """The product, given the sum of the neighbours' messages."""
        product: Floats = np.asarray(self.inside @ x)
        outside = self._undisguised(outside)
        if len(outside) == len(product):
            product += outside
        else:
            product[self.boundary] += outside
        return product

    async def outside(
        self, node: Node, x: Floats, scale: Floats, receivers: Collection[int], *, wanted: bool
    ) -> Floats:
        """The neighbours' part of the product if `wanted`, while sending only to `receivers`."""
        messages = {r: term if r in receivers else term[:0] for r, term in self.messages(x).items()}
        boundary, kept = self.boundary, self.kept
        if not wanted:
            boundary, kept = boundary[:0], kept and {r: csr_array((0, 0)) for r in kept}
        product = np.zeros((self.inside.shape[0], x.shape[1]))
        sums = await node.neighbour_sum(Terms(messages, (len(boundary), x.shape[1]), scale, kept))
        product[boundary] = self._undisguised(sums) if wanted else sums
        return product

    def near_overflow(self, x: Floats, scale: Floats) -> bool:
        return not (np.abs(np.asarray(self.outgoing @ x)) <= 2.0**54 * scale).all()

    def rounding(self, x: Floats, b: Floats, scale: Floats) -> Floats:
        """About the error in each entry of b − Ax: its terms' last places, and its sum's."""
        error: Floats = _LAST_PLACE * (np.abs(b) + abs(self.inside) @ np.abs(x))
        error[self.boundary] += self._undisguised(_LAST_PLACE_OF_SUM * scale * x.any(axis=0))
        return error

    def _undisguised(self, sums: Floats) -> Floats:
        return sums if self.disguise is None else sums / self.disguise


async def join(
    node: Node,
    peer: int,
    unknowns: Indices,
    entries: Entries,
    height: int,
    *,
    secret: Floats | None = None,
) -> Rows:
    """Set up x -> Ax, where this peer has `height` rows of A and the `unknowns` of x, in order.

    Each sender is given the weights on its unknowns, unless the scheme can keep them here. With
    a `secret` from `secret_sizes`, they do not show what the rows were divided by.
    """
    boundary = np.unique(entries.row[entries.owner != peer])
    notes, kept = {}, {}
    disguise = (
        None if secret is None or node.keeps_weights else _disguise(peer, entries, boundary, secret)
    )
    for sender in node.neighbours:
        part = entries.of(sender)
        row = np.searchsorted(boundary, part.row)
        if node.keeps_weights:
            wanted, column = np.unique(part.unknown, return_inverse=True)
            kept[sender] = csr_array((part.weight, (row, column)), (len(boundary), len(wanted)))
            notes[sender] = write_note(
                len(wanted), np.arange(len(wanted)), wanted, np.ones(len(wanted))
            )
        else:
            weight = part.weight if disguise is None else part.weight * disguise[row, 0]
            notes[sender] = write_note(len(boundary), row, part.unknown, weight)

    blocks = {}
    for receiver, note in (await node.tell("weights", notes)).items():
        rows, row, unknown, weight = read_note(note, receiver)
        column = find_unknowns(unknowns, unknown, receiver)
        blocks[receiver] = _block(weight, row, column, (rows, len(unknowns)), receiver)

    inside, senders = _inside(peer, unknowns, entries, height), entries.senders(peer)
    joined = _assemble(inside, boundary, blocks, senders, kept if node.keeps_weights else None)
    return dataclasses.replace(joined, disguise=disguise)


def secret_sizes(height: int) -> Floats:
    """From 1 to 16, for each row. Draw them once: two draws would narrow down what they hide."""
    return np.exp2(2 + 2 * uniform((height, 1)))


def _disguise(peer: int, entries: Entries, boundary: Indices, secret: Floats) -> Floats:
    """For each row, a factor that brings its largest weight on a neighbour to its `secret` size.

    Any divisor of the row then cancels. A sender that knows an entry, as in a symmetric matrix,
    would otherwise have the diagonal.
    """
    outside = entries.where(entries.owner != peer)
    largest = np.zeros((len(boundary), 1))
    np.maximum.at(largest[:, 0], np.searchsorted(boundary, outside.row), np.abs(outside.weight))
    return secret[boundary] / np.clip(largest, *_DISGUISED)


async def join_transposed(
    node: Node, peer: int, unknowns: Indices, entries: Entries, height: int
) -> Rows:
    """Set up y -> Aᵀy. The senders have the weights already, and tell no one."""
    parts = {receiver: entries.of(receiver) for receiver in node.neighbours}
    offers = {r: write_note(0, unknown=np.unique(part.unknown)) for r, part in parts.items()}
    offered = {
        sender: find_unknowns(unknowns, read_note(note, sender)[2], sender)
        for sender, note in (await node.tell("columns", offers)).items()
    }
    senders = np.bincount(np.concatenate([np.empty(0, np.int64), *offered.values()]))
    boundary = np.flatnonzero(senders)
    replies = {
        s: write_note(len(boundary), np.searchsorted(boundary, at)) for s, at in offered.items()
    }

    blocks = {}
    for receiver, note in (await node.tell("places", replies)).items():
        part = parts[receiver]
        rows, places, _, _ = read_note(note, receiver)
        wanted, which = np.unique(part.unknown, return_inverse=True)
        if len(places) != len(wanted):
            raise bad_note(receiver)
        blocks[receiver] = _block(part.weight, places[which], part.row, (rows, height), receiver)
    inside = csr_array(_inside(peer, unknowns, entries, height).T)
    return _assemble(inside, boundary, blocks, senders, None)


def _assemble(
    inside: Sparse,
    boundary: Indices,
    blocks: Mapping[int, Sparse],
    senders: Indices,
    kept: dict[int, Sparse] | None,
) -> Rows:
    spans, end = {}, 0
    for receiver, block in blocks.items():
        spans[receiver] = slice(end, end := end + block.shape[0])
    outgoing = csr_array(vstack([csr_array((0, inside.shape[1])), *blocks.values()], format="csr"))
    return Rows(inside, boundary, outgoing, spans, bool((senders == 1).any()), kept)


def _inside(peer: int, unknowns: Indices, entries: Entries, height: int) -> Sparse:
    own = entries.of(peer)
    column = np.searchsorted(unknowns, own.unknown)
    return csr_array((own.weight, (own.row, column)), (height, len(unknowns)))


def _block(
    weight: Floats, row: Indices, column: Indices, shape: tuple[int, int], source: int
) -> Sparse:
    """`source` is the peer whose note said where the entries go."""
    try:
        return csr_array((weight, (row, column)), shape=shape)
    except ValueError:
        raise bad_note(source) from None
