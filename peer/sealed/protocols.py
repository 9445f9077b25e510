"""The steps that take messages: Shamir sharing, prime by prime, on flat arrays.

A member at place k of the committee holds each polynomial's value at k.
"""

import math
from collections.abc import Awaitable, Callable, Collection, Iterator, Mapping, Sequence
from functools import cache
from typing import TypeAlias

import numpy as np

from peer.arrays import Flags
from peer.crypto.residues import Residues, Ring, flat, low_bits, random_digits
from peer.crypto.streams import random_bytes
from peer.schemes.base import malformed
from peer.sealed.channels import Channels

Group: TypeAlias = tuple[int, ...]  # of members, in the committee's order

# The most residues in one message, and in all the messages that one total brings to a member.
CHUNK, _CHUNK_IN_ALL = 2**20, 2**24
NOWHERE = Ring(())
_KEY_BYTES = 32


class Protocols:
    def __init__(self, channels: Channels, ring: Ring) -> None:
        self._channels, self.ring = channels, ring
        self.held = ring if channels.is_member else NOWHERE  # where this peer's shares are
        self.members = members = channels.committee.members
        self._dealers = members[: channels.committee.threshold]
        # Those of all dealers add up to what the ring holds.
        self._mask_bits = ring.bits - len(self._dealers).bit_length()
        # Lagrange's weights for the value at 0, from all the points, are binomial coefficients.
        point = members.index(channels.peer) + 1 if channels.is_member else 1
        self._own_weight = (-1) ** (point + 1) * math.comb(len(members), point)
        self._weight = ring.from_integers(self._own_weight)[:, None]

    def chunks(self, length: int, growth: int = 1, *, to_all: bool = False) -> Iterator[slice]:
        """`growth` is how many values are sent for each of these."""
        most = min(CHUNK, _CHUNK_IN_ALL // self._channels.peers) if to_all else CHUNK
        most = max(most // len(self.ring) // max(growth, 1), 1)
        return (slice(at, min(at + most, length)) for at in range(0, length, most))

    async def by_members(
        self,
        step: Callable[[Residues], Awaitable[Residues]],
        shares: Residues,
        growth: int = 1,
        rows: tuple[int, ...] = (),
    ) -> Residues:
        """Shares in this ring, from a step among members. It may give `rows` for each value."""
        values = flat(shares)
        out = self.held.zeros((*rows, values.shape[1]))
        for at in self.chunks(values.shape[1], growth) if self._channels.is_member else ():
            out[..., at] = await step(values[:, at])
        return out.reshape(len(out), *rows, *shares.shape[1:])

    async def share(
        self, values: Residues, lengths: Mapping[int, int], *, paced: bool
    ) -> list[Residues]:
        """Every peer deals its `values`. A member knows their `lengths`, and gets its shares.

        A `paced` step also waits for those that it sends to, so that chunks do not pile up there.
        """
        got = await self._channels.up("share", self._deal(values) if values.size else {})
        if paced:
            await self._channels.down("taken", {})
        return [self._read(got, [peer], length)[0] for peer, length in lengths.items()]

    async def total(self, own: Residues) -> Residues:
        """Masks that cancel come first, so that even the whole committee gets only the total."""
        values = flat(own)
        out = self.held.zeros(values.shape[1:])
        for at in self.chunks(values.shape[1], to_all=True):
            masked = self.ring.reduce(values[:, at] + self.zero(at.stop - at.start, network=True))
            lengths = dict.fromkeys(self._channels.served, at.stop - at.start)
            if shares := await self.share(masked, lengths, paced=at.stop < values.shape[1]):
                out[:, at] = self.ring.add(shares)
        return out.reshape(len(out), *own.shape[1:])

    async def reshare(self, shares: Residues) -> Residues:
        """Bring a product's degree back to T − 1: the paper's section 4.4. For members."""
        weighted = self.weighted(flat(shares))
        got = await self._channels.across("reshare", self._deal(weighted))
        terms = self._read(got, self.members, weighted.shape[1])
        return self.ring.add(terms).reshape(shares.shape)

    def as_doubled(self, terms: Residues) -> Residues:
        """Shares of the sum of the members' `terms`, of twice the degree.

        Any 2T − 1 values lie on such a polynomial, so this takes no message.
        """
        return self._over(flat(terms), self._own_weight).reshape(terms.shape)

    async def truncate(self, shares: Residues, shift: int, to: "Protocols") -> Residues:
        """Divide x by 2**shift, to within T: the paper's section 4.5. For members.

        The first T members each add a wide mask r, and deal r / 2**shift. All learn x + Σr,
        divide that in the clear, and subtract what was dealt. This also lowers the degree, and
        gives the result in any ring. With no shift it is exact.
        """
        ring, length, term, dealt = self.ring, shares.shape[1], self.term(shares), {}
        if self._channels.peer in self._dealers:
            mask = random_digits((length,), self._mask_bits, random_bytes)
            term = ring.reduce(term + ring.from_digits(mask))
            dealt = to._deal(to.ring.from_digits(mask, shift))
        size = len(own := ring.pack(term))
        outgoing = {member: own + dealt.get(member, b"") for member in self.members}
        got = await self._channels.across("truncate", outgoing)
        terms = {m: memoryview(got[m])[: size if m in self._dealers else None] for m in got}
        masks = to._read({m: memoryview(got[m])[size:] for m in got}, self._dealers, length)
        masked = ring.digits(ring.add(self._read(terms, self.members, length)))
        return to.ring.add([to.ring.from_digits(masked, shift), *(-mask for mask in masks)])

    async def floor(self, shares: Residues, bits: int) -> Residues:
        """Shares of ⌊x / 2**bits⌋, exactly, as in Catrina and de Hoogh. For members."""
        ring = self.ring
        above, equal, difference = await self.masked_bits(shares, bits)
        # Each step joins pairs of rows, until one says whether the subtraction borrows.
        while pairs := above.shape[1] // 2:
            lower, upper = slice(0, 2 * pairs, 2), slice(1, 2 * pairs, 2)
            of_lower = np.stack([above[:, lower], equal[:, lower]], axis=1)
            both = await self.reshare(ring.multiply(equal[:, None, upper], of_lower))
            joined = ring.reduce(above[:, upper] + both[:, 0])
            above = np.concatenate([joined, above[:, 2 * pairs :]], axis=1)
            equal = np.concatenate([both[:, 1], equal[:, 2 * pairs :]], axis=1)
        whole = self._over(ring.reduce(shares - self._number(difference)), 1 << bits)
        return ring.reduce(whole - above[:, 0])

    async def masked_bits(self, shares: Residues, bits: int) -> tuple[Residues, Residues, Residues]:
        """All members learn c = x + r, for a wide r whose low bits are shared one by one.

        For each of those, lowest first, return whether r's is above c's, whether the two are
        equal, and c's less r's.
        """
        ring, length = self.ring, shares.shape[1]
        r = (await self.random_bits(bits * length)).reshape(len(ring), bits, length)
        term = self.term(ring.reduce(shares + self._number(r)))
        if self._channels.peer in self._dealers:
            high = ring.from_digits(random_digits((length,), self._mask_bits - bits, random_bytes))
            term = ring.reduce(term + ring.multiply(high, ring.from_integers([1 << bits])))
        got = await self._channels.across("compare", dict.fromkeys(self.members, ring.pack(term)))
        c: Flags = low_bits(ring.digits(ring.add(self._read(got, self.members, length))), bits)
        return np.where(c, 0, r), np.where(c, r, 1 - r), c - r

    async def random_bits(self, length: int) -> Residues:
        """Each is the product of T members' signs, so no fewer know it."""
        ring, dealt = self.ring, dict.fromkeys(self.members, b"")
        if self._channels.peer in self._dealers:
            signs = 1.0 - 2.0 * (np.frombuffer(random_bytes(length), np.uint8) & 1)
            dealt = self._deal(ring.encode(signs, 0))
        got = await self._channels.across("signs", dealt)
        product, *others = self._read(got, self._dealers, length)
        for other in others:
            product = await self.reshare(ring.multiply(product, other))
        return self._over(ring.reduce(1 - product), 2)

    async def open(
        self, shares: Residues, to: Mapping[int, slice], length: int, *, paced: bool
    ) -> Residues:
        """Members know which part of the secret each peer gets. This peer's has that `length`."""
        if paced:
            await self._channels.up("ready", {})
        term = self.term(shares) if self._channels.is_member else shares
        outgoing = {peer: self.ring.pack(term[:, part]) for peer, part in to.items()}
        got = await self._channels.down("open", outgoing)
        return self.ring.add(self._read(got, self.members, length))

    async def open_to_all(self, shares: Residues) -> Residues:
        values, to = flat(shares), dict.fromkeys(self._channels.served, slice(None))
        out = self.ring.zeros(values.shape[1:])
        for at in self.chunks(values.shape[1], to_all=True):
            out[:, at] = await self.open(values[:, at], to, at.stop - at.start, paced=at.start > 0)
        return out.reshape(len(out), *shares.shape[1:])

    async def hand_over(self, terms: Residues, holders: Group, to: Group) -> Residues:
        """The `holders`' terms add up to a secret. Return this peer's of the same sum among `to`.

        A member that leaves sends its term to one heir, under a pad from each of the others. No
        T − 1 members with the heir among them know all those pads. Terms stay unreduced.
        """
        ring, peer = self.ring, self._channels.peer
        if not (leaving := [member for member in holders if member not in to]):
            return terms
        heir = next((member for member in to if member not in holders), to[0])
        pads, values = self._channels.pads(), flat(terms)
        kept = (ring if peer in to else NOWHERE).zeros(values.shape[1:])
        for at in self.chunks(values.shape[1]):
            length, outgoing = at.stop - at.start, {}
            if peer in leaving:
                drawn = [ring.uniform((length,), pads[other]) for other in to if other != heir]
                outgoing[heir] = ring.pack(ring.reduce(sum(drawn, values[:, at])))
            got = await self._channels.between("hand over", outgoing, leaving * (peer == heir))
            if peer == heir:
                added = self._read(got, leaving, length)
                kept[:, at] = sum(added[1:], added[0] + values[:, at] if len(values) else added[0])
            elif peer in to:
                drawn = [ring.uniform((length,), pads[other]) for other in leaving]
                np.subtract(values[:, at], sum(drawn[1:], drawn[0]), out=kept[:, at])
        return kept.reshape(len(kept), *terms.shape[1:])

    async def deal_terms(self, terms: Residues, holders: Group) -> Residues:
        """Shares of the sum of the `holders`' terms."""

        async def step(own: Residues) -> Residues:
            dealt = self._deal(own) if len(own) else {}
            got = await self._channels.between("deal", dealt, holders)
            return self.ring.add(self._read(got, holders, own.shape[1]))

        return await self.by_members(step, terms)

    async def open_terms(self, terms: Residues) -> Residues:
        """Every member learns their sum, and nothing of any one."""

        async def step(own: Residues) -> Residues:
            mask = self.zero(own.shape[1], network=False)
            masked = self.ring.add([mask, own]) if len(own) else mask
            sent = dict.fromkeys(self.members, self.ring.pack(masked))
            got = await self._channels.across("shuffled", sent)
            return self.ring.add(self._read(got, self.members, own.shape[1]))

        return await self.by_members(step, terms)

    async def group_keys(self, groups: Sequence[Group]) -> dict[Group, bytes]:
        """A secret for each of those that this member is in, from the group's first."""
        peer = self._channels.peer
        drawn = {group: random_bytes(_KEY_BYTES) for group in groups if group[0] == peer}
        sent = {m: b"".join(drawn[group] for group in drawn if m in group) for m in self.members}
        keys: dict[Group, bytes] = {}
        for sender, joined in (await self._channels.across("group keys", sent)).items():
            led = [group for group in groups if group[0] == sender and peer in group]
            if len(joined) != _KEY_BYTES * len(led):
                raise malformed(sender)
            keys |= {g: joined[_KEY_BYTES * k :][:_KEY_BYTES] for k, g in enumerate(led)}
        return keys

    def weighted(self, shares: Residues) -> Residues:
        """The members' add up to the secret, whatever its degree."""
        weight = self._weight[: len(self.held)]
        return self.held.multiply(flat(shares), weight).reshape(shares.shape)

    def term(self, shares: Residues) -> Residues:
        """The same, but they say nothing else."""
        return self.ring.reduce(self.weighted(shares) + self.zero(shares.shape[1], network=False))

    def zero(self, length: int, *, network: bool) -> Residues:
        """This peer's term of a sum that is 0, over the whole network or over the committee."""
        masks = self._channels.masks(network=network)
        return self.ring.add(sign * self.ring.uniform((length,), draw) for sign, draw in masks)

    def _deal(self, secrets: Residues) -> dict[int, bytes]:
        ring = self.ring
        random = ring.uniform((len(self._dealers) - 1, secrets.shape[1]), random_bytes)
        coefficients = np.concatenate([secrets[:, None], random], axis=1)
        shares = ring.matmul(_powers(ring, len(self._dealers)), coefficients)
        return {member: ring.pack(shares[:, place]) for place, member in enumerate(self.members)}

    def _read(
        self, payloads: Mapping[int, bytes | memoryview], senders: Collection[int], length: int
    ) -> list[Residues]:
        size = self.ring.item_bytes * len(self.ring) * length
        if odd := [sender for sender in senders if len(payloads[sender]) != size]:
            raise malformed(odd[0])
        return [self.ring.unpack(payloads[sender], (length,)) for sender in senders]

    def _number(self, bits: Residues) -> Residues:
        powers = self.ring.from_integers([[1 << place for place in range(bits.shape[1])]])
        return self.ring.matmul(powers, bits)[:, 0]

    def _over(self, shares: Residues, divisor: int) -> Residues:
        inverse = self.held.from_integers(pow(divisor, -1, self.ring.modulus))[:, None]
        return self.held.multiply(shares, inverse)


@cache
def _powers(ring: Ring, threshold: int) -> Residues:
    return ring.from_integers([[x**e for e in range(threshold)] for x in range(1, 2 * threshold)])
