"""What a job uses. It sees secrets, but no shares, degrees or chunks.

Every peer makes the same calls in the same order, whether or not it is on the committee.
"""

import dataclasses
import math
import struct
from collections.abc import Awaitable, Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from itertools import accumulate
from typing import Any

import numpy as np
import trio

from peer.arrays import Flags, Floats, Indices
from peer.crypto.gram import gram_digits
from peer.crypto.residues import DIGIT_BITS, Residues, Ring, flat, random_digits
from peer.crypto.streams import normal, random_bytes
from peer.errors import JobError
from peer.schemes.base import malformed
from peer.sealed.addends import Addend, decode
from peer.sealed.channels import Channels, pack
from peer.sealed.protocols import Protocols
from peer.sealed.secret import Secret

# A truncation's masks are this many bits wider than what they hide.
_HIDING_BITS = 48
_MOST_COMPARED_BITS = 2 * DIGIT_BITS
_RELATIVE_BLUR, _ABSOLUTE_BLUR = 2.0**-54, 2.0**-100
# The most residues in one message, and in all the messages that one total brings to a member.
_CHUNK, _CHUNK_IN_ALL = 2**20, 2**24
# A product with more multiplications than this leaves the event loop free.
_LONG = 2**28
_COUNT, _SPAN = struct.Struct("<I"), struct.Struct("<QQ")
_NOWHERE = Ring(())


@dataclass(frozen=True)
class Stack:
    """The rows of one tall matrix, of which each peer owns a run."""

    height: int
    own: range
    owners: Mapping[int, range]  # known to members only

    def within(self, rows: range) -> "Stack":
        """Just those rows, numbered from 0."""

        def part(run: range) -> range:
            ends = (min(max(end - rows.start, 0), len(rows)) for end in (run.start, run.stop))
            return range(*ends)

        return Stack(len(rows), part(self.own), {p: part(run) for p, run in self.owners.items()})

    def own_rows(self, rows: range) -> slice:
        """Where those of `rows` that this peer owns are among all that it owns."""
        first = min(max(rows.start - self.own.start, 0), len(self.own))
        return slice(first, first + len(self.within(rows).own))

    def runs(self, most: int) -> Iterator[range]:
        step = max(most, 1)
        return (range(at, min(at + step, self.height)) for at in range(0, self.height, step))


class Committee:
    def __init__(self, channels: Channels) -> None:
        self._channels, self.peers = channels, channels.peers
        self.threshold, self.lanes = channels.committee.threshold, channels.lanes

    def sized(self, bits: int, *, truncates: bool = False) -> "Sealed":
        """Begin a computation on numbers of that many bits."""
        return Sealed(self._channels, bits, truncates=truncates)


class Sealed:
    def __init__(self, channels: Channels, bits: int, *, truncates: bool = False) -> None:
        """`bits` must hold any value that is opened or truncated, with those after the point.

        Other values may be larger, since all arithmetic is modular.
        """
        self._channels, self._bits = channels, bits
        self.threshold, self.lanes = channels.committee.threshold, channels.lanes
        self._mask_bits = bits + _HIDING_BITS + 1 if truncates else None
        self._room = self._mask_bits + self.threshold.bit_length() if self._mask_bits else bits
        self._ring = Ring.holding(self._room)
        self._held = self._ring if channels.is_member else _NOWHERE
        self._steps = Protocols(channels, self._ring)
        self._chunk = _CHUNK // len(self._ring)

    # Into the committee

    def constant(self, values: Floats, fraction: int = 0) -> Secret:
        return Secret(self._held, self._held.encode(values, fraction), fraction)

    def zeros(self, shape: tuple[int, int], fraction: int) -> Secret:
        return Secret(self._held, self._held.zeros(shape), fraction)

    async def total(self, values: Floats, fraction: int) -> Secret:
        """The sum of every peer's `values`."""
        return await self._total(self._ring.encode(values, fraction), fraction)

    async def total_of_integers(self, integers: Any) -> Secret:
        """The same for a matrix of Python's integers, of any size."""
        return await self._total(self._ring.from_integers(integers), 0)

    async def gram(self, blocks: Iterator[Floats], width: int, fraction: int) -> Secret:
        """RᵀR for the rows of all peers, with no rounding but that of R. Give this peer's rows."""
        own = self._ring.zeros((width, width))
        for block in blocks:
            if block.size * width < _LONG // 256:
                digits = gram_digits(block, fraction)
            else:
                digits = await trio.to_thread.run_sync(gram_digits, block, fraction)
            own = self._ring.reduce(own + self._ring.from_digits(digits))
        return await self._total(own, 2 * fraction)

    async def stack(self, rows: int) -> Stack:
        """Members learn each peer's number of `rows`, and all learn the total and their place."""
        channels = self._channels
        got = await channels.up(
            "rows", dict.fromkeys(channels.committee.members, _COUNT.pack(rows))
        )
        counts = [_read(_COUNT, peer, got[peer])[0] for peer in channels.served]
        ends = [0, *accumulate(counts)]
        owners = {peer: range(ends[k], ends[k + 1]) for k, peer in enumerate(channels.served)}
        places = {peer: _SPAN.pack(run.start, ends[-1]) for peer, run in owners.items()}
        told = {_read(_SPAN, m, its) for m, its in (await channels.down("place", places)).items()}
        if len(told) > 1:
            raise JobError("the committee's members count different rows. One of them is faulty.")
        first, height = told.pop()
        return Stack(height, range(first, first + rows), owners)

    async def rows(self, stack: Stack, own: Floats, fraction: int) -> Secret:
        """The whole matrix, given this peer's rows of it. T members together could read them."""
        width = own.shape[1]
        shares = self._held.zeros((stack.height, width))
        for rows in stack.runs(self._chunk // max(width, 1)):
            values = self._ring.encode(own[stack.own_rows(rows)].ravel(), fraction)
            lengths = {peer: len(run) * width for peer, run in stack.within(rows).owners.items()}
            if got := await self._steps.share(values, lengths, paced=rows.stop < stack.height):
                shape = (len(self._ring), len(rows), width)
                shares[:, rows.start : rows.stop] = np.hstack(got).reshape(shape)
        return Secret(self._held, shares, fraction)

    def noise(self, shape: tuple[int, int], size: float, fraction: int) -> Secret:
        """Normal noise with that standard deviation. T − 1 members know under half its variance."""
        return self._added_up(self._noise(math.prod(shape), size, fraction), shape, fraction)

    # Inside it

    async def multiply(self, a: Secret, b: Secret) -> Secret:
        """Entry by entry, with broadcasting. Nothing is rounded, so the fractions add up."""
        await self.lower(a, b)
        shares = self._held.multiply(a.shares, b.shares)
        return Secret(self._held, shares, a.fraction + b.fraction, doubled=True)

    async def matmul(self, a: Secret, b: Secret) -> Secret:
        await self.lower(a, b)
        shares = await _product(self._held, a.shares, b.shares)
        return Secret(self._held, shares, a.fraction + b.fraction, doubled=True)

    async def lower(self, *secrets: Secret) -> None:
        """Make products fit to be factors, in place and in one exchange. It only saves time."""
        if not (doubled := [*{id(its): its for its in secrets if its.doubled}.values()]):
            return
        parts = [flat(its.shares) for its in doubled]
        joined = np.hstack(parts) if parts[1:] else parts[0]
        lowered, end = await self._among_members(self._steps.reshare, joined), 0
        for its, part in zip(doubled, parts, strict=True):
            own = lowered[:, end : (end := end + part.shape[1])]
            its.shares, its.doubled = own.reshape(its.shares.shape), False

    async def truncate(self, a: Secret, fraction: int) -> Secret:
        """Keep fewer bits after the point. The result is off by up to T in the last of them."""
        if self._mask_bits is None:
            raise ValueError("this computation left no room for a truncation's masks")
        a = a.widened(max(a.fraction, fraction))
        step = partial(self._steps.truncate, shift=a.fraction - fraction, mask_bits=self._mask_bits)
        return Secret(self._held, await self._among_members(step, a.shares), fraction)

    async def is_negative(self, a: Secret, largest: int) -> Secret:
        """1 where a whole number is below zero, and 0 elsewhere. None may pass ±`largest`."""
        bits = max(largest, 1).bit_length()
        if self._mask_bits is None or bits > min(self._bits, _MOST_COMPARED_BITS) or a.fraction:
            raise ValueError("this computation has no room for that comparison")
        step = partial(self._steps.is_negative, bits=bits, mask_bits=self._mask_bits)
        shares = await self._among_members(step, a.shares, bits)
        return Secret(self._held, shares, 0, doubled=a.doubled)

    async def floor(self, a: Secret) -> Secret:
        """Round down to whole numbers, exactly. It costs a comparison for each 42 bits dropped."""
        if self._mask_bits is None:
            raise ValueError("this computation left no room for a comparison's masks")
        while bits := min(a.fraction, _MOST_COMPARED_BITS):
            step = partial(self._steps.is_negative, bits=bits, mask_bits=self._mask_bits)
            shares = await self._among_members(step, a.shares, bits)
            a = -Secret(self._held, shares, a.fraction - bits, a.doubled)
        return a

    async def blur(self, a: Secret, factor: Secret | None = None) -> Secret:
        """Hide the digits beyond a double's, which would show the exact terms behind a result.

        It doubles the bits after the point. A `blur_factor` that was made earlier saves time.
        """
        factor = factor or self.noise(a.shape, _RELATIVE_BLUR, a.fraction)
        relative = await self.multiply(a, factor)
        return a + relative + self.noise(a.shape, _ABSOLUTE_BLUR, relative.fraction)

    async def blur_factor(self, shape: tuple[int, int], fraction: int) -> Secret:
        await self.lower(factor := self.noise(shape, _RELATIVE_BLUR, fraction))
        return factor

    # Out of it

    async def open_rows(self, a: Secret, stack: Stack, noise: float = 0.0) -> Floats:
        """Each peer learns its own rows, with such noise as `noise` gives."""
        width = a.shape[1]
        own = np.empty((len(stack.own), width))
        for rows in stack.runs(self._chunk // max(width, 1)):
            part, shares = stack.within(rows), flat(a.shares[:, rows.start : rows.stop])
            to = {p: slice(run.start * width, run.stop * width) for p, run in part.owners.items()}
            blur = self._noise(shares.shape[1], noise, a.fraction) if noise else None
            length, paced = len(part.own) * width, rows.start > 0
            opened = await self._steps.open(shares, blur, to, length, paced=paced)
            own[stack.own_rows(rows)] = self._decode(opened, a).reshape(len(part.own), width)
        return own

    async def open_to_all(self, a: Secret, noise: float = 0.0) -> Floats:
        """Every peer learns the same values. The bootstrap does not."""
        blur = self._noise(math.prod(a.shape), noise, a.fraction) if noise else None
        return self._decode(await self._to_all(a, blur), a).reshape(a.shape)

    def addend(self, a: Secret) -> Addend:
        """This opens nothing, until someone is given every member's."""
        own = pack(self._steps.term(flat(a.shares))) if self._channels.is_member else b""
        return Addend(a.shape, a.fraction, self._bits, self._room, own)

    async def is_zero(self, a: Secret) -> Flags:
        """Every peer learns which entries are exactly zero, and nothing else of them."""
        return (await self._has_zero(a.reshaped(math.prod(a.shape), 1))).reshape(a.shape)

    async def has_zero(self, a: Secret) -> Flags:
        """Every peer learns which rows have a zero, but not where, or how many."""
        return await self._has_zero(a)

    async def total_is_zero(self, values: Floats) -> Flags:
        """`is_zero` of the `total` of whole numbers, with one exchange fewer."""
        blind = self._blind((values.shape[0], values.shape[1]))
        total, _ = await self.lanes.together(self.total(values, 0), self.lower(blind))
        return await self._opens_zero(await self.multiply(total, blind))

    async def open_ratios(self, a: Secret) -> Indices:
        """Every peer learns each row over its first entry, and nothing of that entry but 0 or not.

        The ratios must be whole numbers from 0 to 2²⁰.
        """
        blinded = await self.multiply(a, self._blind((a.shape[0], 1)))
        opened = (
            (await self._to_all(blinded, None)).reshape(len(self._ring), *a.shape).astype(np.int64)
        )
        ratios = np.zeros(a.shape, np.int64)
        for row, place in enumerate((opened[:, :, 0] != 0).argmax(axis=0)):
            residues, prime = opened[place, row], self._ring.primes[place]
            ratios[row] = residues * pow(int(residues[0]), prime - 2, prime) % prime
        return ratios[:, 1:]

    async def _opens_zero(self, blinded: Secret) -> Flags:
        return np.asarray(~(await self._to_all(blinded, None)).any(axis=0)).reshape(blinded.shape)

    async def _has_zero(self, a: Secret) -> Flags:
        """Open the product of each row and a uniform blind."""
        if not a.doubled:
            a = await self._halved(a)  # this much takes no exchange
        a = Secret.joined([a, self._blind((a.shape[0], 1))], axis=1)
        while a.shape[1] > 1:
            a = await self._halved(a)
        return (await self._opens_zero(a))[:, 0]

    async def _halved(self, a: Secret) -> Secret:
        """Half as many columns, with the same product. Only its zeros keep their meaning."""
        await self.lower(a)
        pairs, whole = a.shape[1] // 2, dataclasses.replace(a, fraction=0)
        products = await self.multiply(whole[:, :pairs], whole[:, pairs : 2 * pairs])
        return Secret.joined([products, whole[:, 2 * pairs :]], axis=1)

    def _blind(self, shape: tuple[int, int]) -> Secret:
        return self._added_up(self._held.uniform((math.prod(shape),), random_bytes), shape, 0)

    def _added_up(self, terms: Residues, shape: tuple[int, int], fraction: int) -> Secret:
        """The sum of the members' `terms`."""
        shares = self._steps.as_doubled(terms) if self._channels.is_member else terms
        return Secret(self._held, shares.reshape(len(self._held), *shape), fraction, doubled=True)

    async def _total(self, own: Residues, fraction: int) -> Secret:
        values = flat(own)
        shares = self._held.zeros(values.shape[1:])
        for at in self._chunks(values.shape[1], to_all=True):
            shares[:, at] = await self._steps.total(values[:, at], paced=at.stop < values.shape[1])
        return Secret(self._held, shares.reshape(len(self._held), *own.shape[1:]), fraction)

    async def _to_all(self, a: Secret, noise: Residues | None) -> Residues:
        shares, to = flat(a.shares), dict.fromkeys(self._channels.served, slice(None))
        opened = self._ring.zeros(shares.shape[1:])
        for at in self._chunks(shares.shape[1], to_all=True):
            blur = None if noise is None else noise[:, at]
            length, paced = at.stop - at.start, at.start > 0
            opened[:, at] = await self._steps.open(shares[:, at], blur, to, length, paced=paced)
        return opened

    async def _among_members(
        self, step: Callable[[Residues], Awaitable[Residues]], shares: Residues, growth: int = 1
    ) -> Residues:
        """`growth` is how many values the step sends for each of these."""
        if not self._channels.is_member:
            return shares
        values = flat(shares)
        out = np.empty(values.shape, np.int32)
        for at in self._chunks(values.shape[1], growth):
            out[:, at] = await step(values[:, at])
        return out.reshape(shares.shape)

    def _chunks(self, length: int, growth: int = 1, *, to_all: bool = False) -> Iterator[slice]:
        most = max(self._chunk // growth, 1)
        if to_all:
            most = max(min(most, _CHUNK_IN_ALL // len(self._ring) // self._channels.peers), 1)
        return (slice(at, min(at + most, length)) for at in range(0, length, most))

    def _noise(self, length: int, size: float, fraction: int) -> Residues:
        """One member's part."""
        if not self._channels.is_member:
            return self._held.zeros((length,))
        size /= math.sqrt(len(self._channels.committee.members))
        noise = self._ring.encode(size * normal((length,)), fraction)
        # A float has too few bits to reach the lowest ones, which would stay exact.
        if (bare := math.frexp(size)[1] + fraction - 32) > 0:
            low = self._ring.from_digits(random_digits((length,), bare, random_bytes))
            noise = self._ring.reduce(noise + low)
        return noise

    def _decode(self, opened: Residues, a: Secret) -> Floats:
        return decode(self._ring, opened, a.fraction, self._bits)


async def _product(ring: Ring, a: Residues, b: Residues) -> Residues:
    if a.size * b.shape[2] < _LONG:
        return ring.matmul(a, b)
    return await trio.to_thread.run_sync(ring.matmul, a, b, trio.from_thread.check_cancelled)


def _read(form: struct.Struct, sender: int, payload: bytes) -> tuple[int, ...]:
    if len(payload) != form.size:
        raise malformed(sender)
    return form.unpack(payload)
