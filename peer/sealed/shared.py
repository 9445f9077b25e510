"""How a sealed array is held: in shares, in a ring that follows from its span.

An array keeps room in its ring for the masks of a truncation, which can move it to any other. A
step with no message may use that room up. Its result then remembers the step, to do it again in a
wider ring. So no value that has wrapped round is ever read.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple, Self, TypeAlias, TypeVar

from peer.crypto.prime_ring import PRIME_RING
from peer.crypto.residues import Residues, Ring
from peer.errors import RangeError
from peer.sealed.spans import Span

if TYPE_CHECKING:
    from peer.sealed.computation import Committee

S = TypeVar("S", bound="Shared")
# Given a ring and the operands' shares in it.
Step: TypeAlias = Callable[..., Residues]
# When a product outgrows its ring, the next has room for a sum of this many such.
SPARE = 2**16


class Recipe(NamedTuple):
    step: Step
    operands: Sequence["Shared"] = ()


@dataclass(frozen=True, eq=False)
class Fault:
    """Something that must not have happened, if a result is to be opened."""

    what: str
    times: Any  # a sealed count


@dataclass(frozen=True, eq=False, repr=False)
class Shared:
    """Every peer has one of these, and only a member's holds anything."""

    committee: "Committee"
    span: Span
    precision: int  # the bits after the point that rounding keeps
    ring: Ring
    shares: Residues
    doubled: bool = False  # whether its polynomials have twice the degree, as a product's do
    exact: bool = False  # whether it stays in its ring, come what may
    faults: tuple[Fault, ...] = ()
    recipe: Recipe | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        return self.shares.shape[1:]

    def derived(self, span: Span, step: Step, *others: "Shared") -> Self:
        """The result of a linear `step` on this array and any `others`."""
        if not others and (self.exact or self.committee.bits_for(span) <= self.ring.bits):
            shares = step(self.committee.protocols(self.ring).held, self.shares)
            kind = self.precision, self.ring, shares, self.doubled, self.exact, self.faults
            return type(self)(self.committee, span, *kind)
        operands: list[Shared] = [self, *others]
        ring, exact = narrowest(*operands), any(a.exact for a in operands)
        roomy = exact or self.committee.bits_for(span) <= ring.bits
        return type(self)(
            self.committee,
            span,
            max(a.precision for a in operands),
            ring,
            step(self.committee.protocols(ring).held, *(a.shares[: len(ring)] for a in operands)),
            any(a.doubled for a in operands),
            exact,
            tuple(dict.fromkeys(fault for a in operands for fault in a.faults)),
            None if roomy else Recipe(step, operands),
        )

    def narrowed(self, ring: Ring) -> Self:
        if (ring is PRIME_RING) != (self.ring is PRIME_RING) or ring.bits > self.ring.bits:
            raise RangeError("a sealed value has outgrown the room that it was given.")
        return (
            self if ring is self.ring else replace(self, ring=ring, shares=self.shares[: len(ring)])
        )

    async def in_ring(self, ring: Ring) -> Self:
        """The same values. A loop can make a chain of recipes that is too long for recursion."""
        moved: dict[int, Any] = {}
        waiting: list[Shared] = [self]
        while id(self) not in moved:
            a = waiting.pop()
            if id(a) in moved:
                continue
            if ring is a.ring or (ring is not PRIME_RING and ring.bits <= a.ring.bits):
                moved[id(a)] = a.narrowed(ring)
            elif a.recipe is None or ring is PRIME_RING:
                moved[id(a)] = await a._truncated(ring, a.span.fraction)
            elif missing := [b for b in a.recipe.operands if id(b) not in moved]:
                waiting += [a, *missing]
            else:
                step, operands = a.recipe.step, [moved[id(b)] for b in a.recipe.operands]
                shares = step(a.committee.protocols(ring).held, *(b.shares for b in operands))
                doubled = any(b.doubled for b in operands) if operands else a.doubled
                moved[id(a)] = replace(a, ring=ring, shares=shares, doubled=doubled)
        result: Self = moved[id(self)]
        return result

    async def as_factor(self, ring: Ring, fraction: int) -> Self:
        """In that ring, with at most that many bits after the point, and of the lower degree."""
        if fraction < self.span.fraction:
            return await self._truncated(ring, fraction)
        if not (moved := await self.in_ring(ring)).doubled:
            return moved
        protocols = self.committee.protocols(ring)
        shares = await protocols.by_members(protocols.reshare, moved.shares)
        return replace(moved, shares=shares, doubled=False, recipe=None)

    async def maskable(self, bits: int = 0) -> Self:
        """In a ring with room for masks on its values, and on others of that many bits."""
        ring = self.committee.ring_for(self.span | Span(0, (1 << bits) - 1, self.span.fraction))
        if self.ring is PRIME_RING or self.exact:
            return self.narrowed(ring)
        return self if ring.bits <= self.ring.bits else await self.in_ring(ring)

    async def _truncated(self, ring: Ring, fraction: int) -> Self:
        committee, least = self.committee, self.committee.ring_for(self.span)
        source = await self.in_ring(least) if self.recipe else self.narrowed(least)
        to, shift = committee.protocols(ring), self.span.fraction - fraction
        step = partial(committee.protocols(least).truncate, shift=shift, to=to)
        shares = await to.by_members(step, source.shares, -(-len(least) // len(ring)))
        span = self.span.at(fraction, committee.threshold)
        return replace(self, span=span, ring=ring, shares=shares, doubled=False, recipe=None)


async def factors(a: S, b: S, terms: int) -> Sequence[S]:
    """Make them fit for a sum of that many products, in one exchange at most, as a rule.

    Each is rounded to its precision only if it would have taken an exchange anyway.
    """
    committee, ring, exact = a.committee, narrowest(a, b), a.exact or b.exact
    tight = not exact and committee.bits_for(a.span * b.span * terms) > ring.bits

    def kept(x: Shared) -> Span:
        rounds = not exact and (tight or x.doubled) and x.precision < x.span.fraction
        return x.span.at(x.precision, committee.threshold) if rounds else x.span

    if tight and committee.bits_for(span := kept(a) * kept(b) * terms) > ring.bits:
        ring = committee.ring_for(span * SPARE)
    distinct = [a] if a is b else [a, b]
    works = [x.as_factor(ring, kept(x).fraction) for x in distinct]
    if sum(tight or x.doubled for x in distinct) > 1:
        return await committee.lanes.together(*works)
    first = await works[0]
    return first, await works[1] if works[1:] else first


def narrowest(*arrays: Shared) -> Ring:
    if len(rings := {a.ring for a in arrays}) > 1 and PRIME_RING in rings:
        raise ValueError("a modular array goes only with other modular ones")
    return min(rings, key=len)


def aligned(*arrays: Residues) -> list[Residues]:
    """With equally many axes after the primes', so that they broadcast."""
    most = max([a.ndim for a in arrays])
    return [a[:, *[None] * (most - a.ndim)] for a in arrays]


def multiply(ring: Ring, a: Residues, b: Residues) -> Residues:
    return ring.multiply(*aligned(a, b))


def matmul(
    ring: Ring, a: Residues, b: Residues, pause: Callable[[], None] | None = None
) -> Residues:
    """By NumPy's rules for vectors and for stacks of matrices."""
    left, right = a[:, None] if a.ndim == 2 else a, b[..., None] if b.ndim == 2 else b
    if min(a.ndim, b.ndim) < 2 or left.shape[-1] != right.shape[-2]:
        raise ValueError(f"the shapes {a.shape[1:]} and {b.shape[1:]} have no matrix product")
    if left.ndim == right.ndim == 3:
        out = ring.matmul(left, right, pause)
    else:
        out = ring.reduce(multiply(ring, left[..., None], right[..., None, :, :]).sum(axis=-2))
    return out.squeeze((-2,) * (a.ndim == 2) + (-1,) * (b.ndim == 2))
