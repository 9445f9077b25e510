"""Weighted sums of products of values that are spread over the peers."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from peer.arrays import Flags, Floats, Indices
from peer.errors import RangeError
from peer.methods.node import Node
from peer.methods.notes import bad_note, find_unknowns, read_note, write_note
from peer.methods.rows import Entries
from peer.schemes.base import Factors

# The product of two factors this far below the scale keeps fewer than nine digits.
_FAINT = 2.0**-77


class JoinedPairs(NamedTuple):
    unknowns: Indices
    near: Entries  # the pairs that need no one else
    far: Entries
    units: Indices  # for each row, the power of two that its weights in `far` were divided by
    wanted: dict[int, tuple[Indices, Floats]]  # as from `_ask`


class Multiplied(NamedTuple):
    sums: Floats
    faint: bool  # whether this peer sent a factor that may have lost digits


def paired(row: Indices, unknowns: Indices, owners: Indices, weight: Floats) -> Entries:
    """Two entries for each pair, of which the first has its weight. The middle two are n × 2."""
    weights = np.column_stack([weight, np.ones(len(weight))])
    return Entries(np.repeat(row, 2), unknowns.ravel(), owners.ravel(), weights.ravel())


def foreign(pairs: Entries, peer: int) -> Flags:
    """The entries of the pairs that this peer needs help with. A weight of zero needs none."""
    return np.repeat((pairs.owner.reshape(-1, 2) != peer).any(axis=1) & (pairs.weight[::2] != 0), 2)


def has_single_term(pairs: Entries, peer: int) -> bool:
    """Whether some result depends on just one other peer."""
    return 1 in pairs.where(foreign(pairs, peer)).senders(peer)


async def join_pairs(node: Node, unknowns: Indices, pairs: Entries, height: int) -> JoinedPairs:
    """Tell each neighbour which factors it is to give. A first factor's owner gets its weight."""
    # Rows are brought to one size, so that no sum can overflow the field.
    sizes = np.bincount(pairs.row[::2], np.abs(pairs.weight[::2]), height)
    units = np.frexp(sizes)[1]
    weight = pairs.weight.copy()
    weight[::2] = np.ldexp(weight[::2], -units[pairs.row[::2]])
    near = pairs.where(np.repeat((pairs.owner.reshape(-1, 2) == node.id).all(axis=1), 2))
    far = pairs.weighted(weight).where(foreign(pairs, node.id))
    far = far.where(np.argsort(far.row, kind="stable"))
    return JoinedPairs(unknowns, near, far, units, await _ask(node, unknowns, far))


async def sum_products(
    node: Node, joined: JoinedPairs, values: Mapping[int, Floats], scale: Floats
) -> Multiplied:
    """`values` has, for each neighbour and for this peer, a row for each of this peer's unknowns.

    `scale` is a public power of two for each column.
    """
    unknowns, near, far, units, wanted = joined
    asked = {receiver: (values[receiver][at] / scale, by) for receiver, (at, by) in wanted.items()}
    pairing: dict[int, list[tuple[int, int]]] = {}
    owners = far.owner.reshape(-1, 2).tolist()
    for row, (first, second) in zip(far.row[::2].tolist(), owners, strict=True):
        pairing.setdefault(row, []).append((first, second))
    sums = np.zeros((len(units), len(scale)))
    factors = Factors(asked, list(pairing.values()), len(scale))
    sums[list(pairing)] = await node.neighbour_product(factors)

    own = values[node.id][np.searchsorted(unknowns, near.unknown)]
    with np.errstate(over="ignore", invalid="ignore"):
        sums = np.ldexp(sums, units[:, None] + 2 * (np.frexp(scale)[1] - 1))
        np.add.at(sums, near.row[::2], near.weight[::2, None] * own[::2] * own[1::2])
    if not np.isfinite(sums).all():
        raise RangeError("a sum of products overflows a double. Rescale the values or weights.")
    return Multiplied(sums, any(_is_faint(*given) for given in asked.values()))


async def _ask(node: Node, unknowns: Indices, far: Entries) -> dict[int, tuple[Indices, Floats]]:
    """By receiver, the places of the values that it wants of this peer, and their weights."""

    def note(owner: int) -> bytes:
        part = far.of(owner)
        return write_note(0, unknown=part.unknown, weight=part.weight)

    notes = await node.tell("factors", {sender: note(sender) for sender in node.neighbours})
    wanted = {}
    for receiver, told in (notes | {node.id: note(node.id)}).items():
        _, _, unknown, weight = read_note(told, receiver)
        if len(unknown) != len(weight) or not (np.abs(weight) <= 1).all():
            raise bad_note(receiver)
        wanted[receiver] = find_unknowns(unknowns, unknown, receiver), weight
    return wanted


def _is_faint(values: Floats, weights: Floats) -> bool:
    by = weights[:, None]
    return bool(((np.abs(values * by) < _FAINT) & (values != 0) & (by != 0)).any())
