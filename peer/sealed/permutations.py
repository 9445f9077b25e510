"""Moving the rows of a sealed array to places that no one knows.

A permutation is a product of factors, one for each group of T members. A group holds the array as
summands, applies its factor, and hands over to the next. Any T − 1 members are outside one of the
groups, whose factor is uniform, and so to them is the whole.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Self

import numpy as np

from peer.arrays import Indices
from peer.crypto.residues import Residues, Ring
from peer.crypto.streams import Replayable
from peer.errors import JobError
from peer.sealed.array import Sealed
from peer.sealed.protocols import NOWHERE, Group, Protocols

# The groups grow fourfold with each step of the threshold: at this one there are 126.
LARGEST_THRESHOLD = 5


@dataclass(frozen=True)
class Summands:
    """The `holders`' terms add up to an array. Other peers' have its shape, and no residues."""

    protocols: Protocols
    holders: Group
    terms: Residues

    @classmethod
    def of(cls, a: Sealed) -> Self:
        protocols = a.committee.protocols(a.ring)
        return cls(protocols, protocols.members, protocols.weighted(a.shares))

    def mapped(self, linear: Callable[[Ring, Residues], Residues]) -> Self:
        ring = self.protocols.ring if len(self.terms) else NOWHERE
        return replace(self, terms=linear(ring, self.terms))

    async def handed_to(self, group: Group) -> Self:
        terms = await self.protocols.hand_over(self.terms, self.holders, group)
        return replace(self, holders=group, terms=terms)

    async def sealed(self, like: Sealed) -> Sealed:
        shares = await self.protocols.deal_terms(self.terms, self.holders)
        return replace(like, shares=shares, doubled=False, recipe=None)


@dataclass(frozen=True)
class Permutation:
    groups: Sequence[Group]  # none for a peer outside the committee
    factors: Mapping[Group, Indices]  # of this member's groups

    @classmethod
    async def to(cls, places: Sealed) -> Self:
        """The one that takes row k to `places[k]`.

        The members shuffle the places and open them, which shows a uniform permutation. The last
        group then puts that right in its factor.
        """
        protocols, length = places.committee.protocols(places.ring), len(places)
        if not places.committee.is_member:
            return cls((), {})
        groups = _route(protocols.members, places.committee.threshold)
        keys = await protocols.group_keys(groups)
        factors = {group: _shuffled(length, key) for group, key in keys.items()}
        mixed = await cls(groups, factors).forward(Summands.of(places))
        opened = places.ring.decode(await protocols.open_terms(mixed.terms), 0)
        if not np.array_equal(opened[order := np.argsort(opened)], np.arange(length)):
            raise JobError(
                "the peers' rows do not fit together. Their folders must belong to one network."
            )
        if (last := groups[-1]) in factors:
            factors[last] = factors[last][order]
        return cls(groups, factors)

    async def apply(self, a: Sealed) -> Sealed:
        return await (await self.forward(Summands.of(a))).sealed(a)

    async def undo(self, a: Sealed) -> Sealed:
        return await (await self.backward(Summands.of(a))).sealed(a)

    async def entered(self, a: Summands) -> Summands:
        """At the group that `forward` begins with."""
        return await a.handed_to(self.groups[0]) if self.groups else a

    async def forward(self, a: Summands) -> Summands:
        return await _through(a, self.groups, self.factors)

    async def backward(self, a: Summands) -> Summands:
        return await _through(a, self.groups[::-1], self._inverses)

    @cached_property
    def _inverses(self) -> dict[Group, Indices]:
        inverses = {group: np.empty_like(factor) for group, factor in self.factors.items()}
        for group, factor in self.factors.items():
            inverses[group][factor] = np.arange(len(factor))
        return inverses


async def _through(
    a: Summands, groups: Sequence[Group], factors: Mapping[Group, Indices]
) -> Summands:
    for group in groups:
        a = await a.handed_to(group)
        if group in factors:
            a = replace(a, terms=a.terms.take(factors[group], axis=1))
    return a


@cache
def _route(members: Group, size: int) -> list[Group]:
    """Every group of that size, in revolving-door order: one member leaves as one comes in."""
    if size in (0, len(members)):
        return [members[:size]]
    with_last = [(*group, members[-1]) for group in _route(members[:-1], size - 1)]
    return [*_route(members[:-1], size), *reversed(with_last)]


def _shuffled(length: int, key: bytes) -> Indices:
    return np.argsort(np.frombuffer(Replayable(key).read(8 * length), "<u8"))
