"""How arrays get into the committee, and out of it.

Every peer makes the same calls in the same order, whether or not it is on the committee.
"""

import hashlib
import math
import struct
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import accumulate
from typing import Any

import numpy as np
import trio
from numpy.typing import ArrayLike, NDArray

from peer.arrays import Flags, Floats
from peer.crypto.gram import gram_digits
from peer.crypto.prime_ring import PRIME_RING
from peer.crypto.residues import DIGIT_BITS, Residues, Ring, flat, random_digits
from peer.crypto.streams import normal, random_bytes
from peer.errors import JobError, MethodError, RangeError
from peer.schemes.base import malformed
from peer.sealed.addends import Addend, decode
from peer.sealed.array import LONG, RESOLUTION, Sealed
from peer.sealed.channels import Channels
from peer.sealed.protocols import Protocols
from peer.sealed.shared import SPARE, Recipe, aligned
from peer.sealed.spans import (
    EXACT,
    MODULAR,
    SNUG,
    TOO_LARGE,
    Bound,
    Room,
    Span,
    encode,
    ends,
    numbers,
    places,
)

BOUND = 2.0**32
# Masks are this many bits wider than what they hide.
_HIDING_BITS = 48
# In the narrowest ring, a test takes another number for zero once in 2⁶³ times.
_LEAST_BITS, _MOST_BITS = 60, 2000
# An opening has this many to spare if it can, so that a faulty share is out of range.
_TELLING_BITS = 30
# No normal number that we draw is larger.
_DEVIATIONS = 10
_COUNT, _SPAN = struct.Struct("<I"), struct.Struct("<QQ")
_BEYOND = "a peer has a value that is not finite, or is beyond the bound that it is sealed with."


@dataclass(frozen=True)
class Stack:
    """The rows of one tall matrix, of which each peer owns a run."""

    height: int
    own: range
    owners: Mapping[int, range]  # known to members only

    def within(self, rows: range) -> "Stack":
        """Just those rows, numbered from 0."""

        def part(run: range) -> range:
            cuts = (min(max(end - rows.start, 0), len(rows)) for end in (run.start, run.stop))
            return range(*cuts)

        return Stack(len(rows), part(self.own), {p: part(run) for p, run in self.owners.items()})

    def own_rows(self, rows: range) -> slice:
        """Where those of `rows` that this peer owns are among all that it owns."""
        first = min(max(rows.start - self.own.start, 0), len(self.own))
        return slice(first, first + len(self.within(rows).own))

    def runs(self, most: int) -> Iterator[range]:
        step = max(most, 1)
        return (range(at, min(at + step, self.height)) for at in range(0, self.height, step))


class Committee:
    """An input has a public `bound`, which each peer holds its own values to, and is rounded to a
    `resolution`. Unless it is given other `room`, it has enough for a sum of products of such.
    """

    def __init__(self, channels: Channels) -> None:
        self._channels, self.peer, self.peers = channels, channels.peer, channels.peers
        self.threshold, self.lanes = channels.committee.threshold, channels.lanes
        self.is_member = channels.is_member
        self.protocols = cache(partial(Protocols, channels))
        # Whether to make sure, before `Sealed.open`, that all peers used the same public numbers.
        self.checks_agreement, self._digest = False, hashlib.sha256()

    def bits_for(self, span: Span) -> int:
        """With its masks."""
        return span.bits + _HIDING_BITS + 1 + self.threshold.bit_length()

    def ring_for(self, span: Span, room: Room | None = SNUG) -> Ring:
        if room is None:
            span, room = span * span * SPARE, SNUG
        if room.modular:
            return PRIME_RING
        if room is not SNUG:
            span = Span(0, max(span.most, Span.of(room.bound, places(room.resolution)).most))
        bits = span.bits if room.exact else self.bits_for(span)
        if bits > _MOST_BITS:
            raise RangeError(TOO_LARGE)
        return Ring.holding(max(bits, _LEAST_BITS))

    # Into the committee

    async def total(
        self,
        own: ArrayLike,
        bound: Bound = BOUND,
        resolution: float = RESOLUTION,
        room: Room | None = None,
    ) -> Sealed:
        """The sum of every peer's `own`."""
        values, span = _checked(own, bound), Span.of(bound, places(resolution)) * self.peers
        ring = self.ring_for(span, room)
        shares = await self.protocols(ring).total(encode(ring, values, span.fraction))
        return self._sealed(span, ring, shares, room)

    async def gram(
        self,
        blocks: Iterator[Floats],
        shape: tuple[int, int],
        bound: float,
        resolution: float = RESOLUTION**2,
        room: Room | None = None,
    ) -> Sealed:
        """The first rows of RᵀR, for the rows of all peers. Give this peer's rows of R.

        Nothing is rounded but R, to the root of the resolution. The bound is on each peer's part.
        """
        half = -(-places(resolution) // 2)
        ring = self.ring_for(span := Span.of(bound, 2 * half) * self.peers, room)
        own, rough = ring.zeros(shape), np.zeros(shape)
        for block in blocks:
            work, long = partial(gram_digits, block, half), block.size * shape[1] >= LONG // 256
            try:
                digits = (await trio.to_thread.run_sync(work) if long else work())[:, : shape[0]]
            except OverflowError:
                raise RangeError(_BEYOND) from None
            own = ring.reduce(own + ring.from_digits(digits))
            rough += sum(np.ldexp(row, DIGIT_BITS * k - 2 * half) for k, row in enumerate(digits))
        _checked(rough, bound)
        return self._sealed(span, ring, await self.protocols(ring).total(own), room)

    async def stack(self, rows: int) -> Stack:
        """Members learn each peer's number of `rows`, and all learn the total and their place."""
        channels = self._channels
        members = channels.committee.members
        got = await channels.up("rows", dict.fromkeys(members, _COUNT.pack(rows)))
        cuts = [0, *accumulate(_read(_COUNT, peer, got[peer])[0] for peer in channels.served)]
        owners = {peer: range(cuts[k], cuts[k + 1]) for k, peer in enumerate(channels.served)}
        notes = {peer: _SPAN.pack(run.start, cuts[-1]) for peer, run in owners.items()}
        told = {_read(_SPAN, *note) for note in (await channels.down("place", notes)).items()}
        if len(told) > 1:
            raise JobError("the committee's members count different rows. One of them is faulty.")
        first, height = told.pop()
        return Stack(height, range(first, first + rows), owners)

    async def rows(
        self,
        stack: Stack,
        own: ArrayLike,
        bound: Bound = BOUND,
        resolution: float = RESOLUTION,
        room: Room | None = None,
    ) -> Sealed:
        """The whole matrix, given this peer's rows of it. T members together could read them."""
        values, span = _checked(own, bound), Span.of(bound, places(resolution))
        protocols, width = self.protocols(ring := self.ring_for(span, room)), values.shape[1]
        shares = protocols.held.zeros((stack.height, width))
        for at in protocols.chunks(stack.height, width):
            rows = range(at.start, at.stop)
            part = encode(ring, values[stack.own_rows(rows)].ravel(), span.fraction)
            lengths = {peer: len(run) * width for peer, run in stack.within(rows).owners.items()}
            if got := await protocols.share(part, lengths, paced=at.stop < stack.height):
                shares[:, at] = np.hstack(got).reshape(len(ring), len(rows), width)
        return self._sealed(span, ring, shares, room)

    def noise_like(self, like: Sealed, size: float, fraction: int, mean: int = 0) -> Sealed:
        """Normal noise with that standard deviation. T − 1 members know under half its variance."""
        members = len(self._channels.committee.members)
        shape, size = like.shape, size / math.sqrt(members)
        drawn = shape if self.is_member else (0,)
        # A float has too few bits to reach the lowest ones, which would stay exact.
        bare = math.frexp(size)[1] + fraction - 32 if size else 0
        high, low = size * normal(drawn), random_digits(drawn, max(bare, 0), random_bytes)

        def step(ring: Ring) -> Residues:
            if not self.is_member:
                return ring.zeros(shape)
            terms = encode(ring, high, fraction)
            terms = ring.reduce(terms + ring.from_digits(low)) if bare > 0 else terms
            shares = self.protocols(ring).as_doubled(terms)
            if mean:
                shares = ring.reduce(np.add(*aligned(shares, ring.from_integers(mean << fraction))))
            return shares

        span = Span.of(_DEVIATIONS * size, fraction) * members + Span(mean, mean)
        shares, recipe = step(self.protocols(like.ring).held), None if like.exact else Recipe(step)
        return Sealed(
            self, span, like.precision, like.ring, shares, True, like.exact, recipe=recipe
        )

    # Out of it

    async def open_to_all(self, a: Sealed) -> Floats:
        """Every peer learns the same values, with no blur. The bootstrap does not."""
        a = await self._openable(a)
        return _decoded(a, await self.protocols(a.ring).open_to_all(a.shares))

    async def open_rows(self, a: Sealed, stack: Stack) -> Floats:
        """Each peer learns its own rows."""
        a, width = await self._openable(a), math.prod(a.shape[1:])
        protocols, own = self.protocols(a.ring), np.empty((len(stack.own), width))
        for at in protocols.chunks(stack.height, width):
            part = stack.within(rows := range(at.start, at.stop))
            to = {p: slice(run.start * width, run.stop * width) for p, run in part.owners.items()}
            length, paced = len(part.own) * width, at.start > 0
            opened = await protocols.open(flat(a.shares[:, at]), to, length, paced=paced)
            own[stack.own_rows(rows)] = _decoded(a, opened).reshape(len(part.own), width)
        return own.reshape(len(own), *a.shape[1:])

    async def addend(self, a: Sealed) -> Addend:
        """This opens no value, until someone is given every member's."""
        a, own = await self._openable(a), b""
        if self.is_member:
            own = a.ring.pack(self.protocols(a.ring).term(flat(a.shares)))
        return Addend(a.shape, a.span.fraction, a.span.bits + 1, a.ring.bits, own)

    async def is_zero(self, a: Sealed) -> Flags:
        """Every peer learns which entries are exactly zero, and nothing else of them."""
        return await self._has_zero(a[..., None])

    async def has_zero(self, a: Sealed) -> Flags:
        """Every peer learns which rows have a zero, but not where, or how many."""
        return await self._has_zero(a)

    async def total_is_zero(self, own: Flags) -> Flags:
        """Which flags are raised at no peer. It takes one exchange fewer than `is_zero`."""
        blind = self._blind(own.shape, self.ring_for(Span(0, self.peers), EXACT))
        total, blind = await self.lanes.together(self.total(own, (0, 1), 1, EXACT), blind.rounded())
        return np.asarray(~(await self._residues(await (total * blind))).any(axis=0))

    def note_public(self, *given: Any) -> None:
        for part in map(np.asarray, given) if self.checks_agreement else ():
            data = repr(part.tolist()).encode() if part.dtype == object else (part + 0.0).tobytes()
            self._digest.update(hashlib.sha256(data).digest())

    async def check_agreement(self) -> None:
        """Open whether the peers' public numbers were the same: then their digests do not vary."""
        if not self.checks_agreement:
            return
        digest = int.from_bytes(self._digest.digest()[:12])
        own = np.array([digest, digest**2], object)
        first, second = await self.total(own, 2**192, 1, MODULAR)
        if not await self.is_zero(second * self.peers - await (first * first)):
            raise JobError(
                "the peers put different numbers into sealed arithmetic. A number that is not "
                "sealed must be the same at all of them."
            )

    async def _openable(self, a: Sealed) -> Sealed:
        await self._check_faults(a)
        a.span.size()  # it must fit a float
        telling = self.ring_for(a.span * 2**_TELLING_BITS, EXACT)
        fits = a.span.bits <= a.ring.bits and a.ring is not PRIME_RING
        return await a.in_ring(min(a.ring, telling, key=len) if fits else telling)

    async def _check_faults(self, a: Sealed) -> None:
        times = [fault.times for fault in a.faults]
        if times and not await self.is_zero(sum(times[1:], times[0])):
            causes = ", or ".join(dict.fromkeys(fault.what for fault in a.faults))
            raise MethodError(f"under seal, {causes}. Guard that step with `where`.")

    async def _testable(self, a: Sealed) -> Sealed:
        """In a ring where no entry but 0 is a multiple of a prime, which a blind would not hide.

        From here on, only its zeros and ratios have any meaning.
        """
        await self._check_faults(a)
        if a.ring is not PRIME_RING:
            if a.span.bits > PRIME_RING.bits:
                raise RangeError("a sealed value could be too large to test for zero.")
            narrow = Ring.holding(_LEAST_BITS)
            a = await a.in_ring(narrow if a.span.most < min(narrow.primes) else PRIME_RING)
        return replace(a, span=Span(0, 1), exact=True, faults=(), recipe=None)

    async def _has_zero(self, a: Sealed) -> Flags:
        """Open the product of each row and a uniform blind."""
        if not (a := await self._testable(a)).doubled and a.shape[-1] > 1:
            a = await _halved(a)  # this much takes no exchange
        a = a.joined(self._blind((*a.shape[:-1], 1), a.ring), axis=-1)
        while a.shape[-1] > 1:
            a = await _halved(a)
        return np.asarray((await self._residues(a[..., 0]) == 0).all(axis=0))

    async def _residues(self, a: Sealed) -> Residues:
        return await self.protocols(a.ring).open_to_all(a.shares)

    def _blind(self, shape: tuple[int, ...], ring: Ring) -> Sealed:
        protocols = self.protocols(ring)
        shares = protocols.held.uniform(shape, random_bytes)
        return Sealed(self, Span(0, 1), 0, ring, shares, doubled=True, exact=True)

    def _sealed(self, span: Span, ring: Ring, shares: Residues, room: Room | None) -> Sealed:
        precision = max(span.fraction, places(RESOLUTION))
        return Sealed(self, span, precision, ring, shares, exact=room is not None and room.exact)


async def _halved(a: Sealed) -> Sealed:
    """Half as many columns, with the same product."""
    a, pairs = await a.rounded(), a.shape[-1] // 2
    products = await (a[..., :pairs] * a[..., pairs : 2 * pairs])
    return products.joined(a[..., 2 * pairs :], axis=-1)


def _checked(own: ArrayLike, bound: Bound) -> NDArray[Any]:
    values, (low, high) = numbers(own), ends(bound)
    if values.size and not all(low <= end <= high for end in ends((values.min(), values.max()))):
        raise RangeError(_BEYOND)
    return values


def _decoded(a: Sealed, opened: Residues) -> Floats:
    return decode(a.ring, opened, a.span.fraction, a.span.bits + 1)


def _read(form: struct.Struct, sender: int, payload: bytes) -> tuple[int, ...]:
    if len(payload) != form.size:
        raise malformed(sender)
    return form.unpack(payload)
