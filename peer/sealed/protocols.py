"""The steps that take messages, each on one flat chunk: Shamir sharing, prime by prime.

A member at place k of the committee holds each polynomial's value at k.
"""

import math
from collections.abc import Iterable, Mapping

import numpy as np

from peer.arrays import Indices
from peer.crypto.residues import DIGIT_BITS, Residues, Ring, flat, random_digits
from peer.crypto.streams import random_bytes
from peer.sealed.channels import Channels, pack, unpack


class Protocols:
    def __init__(self, channels: Channels, ring: Ring) -> None:
        self._channels, self._ring = channels, ring
        self._members = members = channels.committee.members
        self._threshold = channels.committee.threshold
        points = range(1, len(members) + 1)
        self._powers = ring.from_integers([[x**e for e in range(self._threshold)] for x in points])
        # Lagrange's weights for the value at 0, from all the points, are binomial coefficients.
        weights = [(-1) ** (x + 1) * math.comb(len(members), x) for x in points]
        self._own_weight = dict(zip(members, weights, strict=True)).get(channels.peer, 0)
        self._weight = ring.from_integers([self._own_weight])

    async def share(
        self, values: Residues, lengths: Mapping[int, int], *, paced: bool
    ) -> list[Residues]:
        """Every peer deals its `values`. A member knows their `lengths`, and gets its shares.

        A `paced` step also waits for those that it sends to, so that chunks do not pile up there.
        """
        dealt = {m: pack(its) for m, its in self._deal(values).items()} if values.size else {}
        got = await self._channels.up("share", dealt)
        if paced:
            await self._channels.down("taken", {})
        return [unpack(got, [peer], (len(self._ring), n))[0] for peer, n in lengths.items()]

    async def total(self, values: Residues, *, paced: bool) -> Residues:
        """Masks that cancel come first, so that even the whole committee gets only the total."""
        masked = self._ring.reduce(values + self._zero(values.shape[1], network=True))
        lengths = dict.fromkeys(self._channels.served, int(values.shape[1]))
        shares = await self.share(masked, lengths, paced=paced)
        return self._sum(shares) if shares else values[:0]

    async def reshare(self, shares: Residues) -> Residues:
        """Bring a product's degree back to T − 1: the paper's section 4.4. For members."""
        dealt = self._deal(self._ring.multiply(shares, self._weight))
        got = await self._channels.across("reshare", {m: pack(its) for m, its in dealt.items()})
        return self._sum(unpack(got, self._members, shares.shape))

    def as_doubled(self, terms: Residues) -> Residues:
        """Shares of the sum of the members' `terms`, of twice the degree. For members.

        Any 2T − 1 values lie on such a polynomial, so this takes no message.
        """
        return self._ring.multiply(terms, self._inverse(self._own_weight))

    async def truncate(self, shares: Residues, shift: int, mask_bits: int) -> Residues:
        """Divide x by 2**shift, to within T: the paper's section 4.5. For members.

        The first T members each add a wide mask r, and deal r / 2**shift. All learn x + Σr,
        divide that in the clear, and subtract what was dealt. This also lowers the degree.
        """
        ring, dealers = self._ring, self._members[: self._threshold]
        term, dealt = self.term(shares), {}
        if self._channels.peer in dealers:
            mask = random_digits(shares.shape[1:], mask_bits, random_bytes)
            term = ring.reduce(term + ring.from_digits(mask))
            dealt = self._deal(ring.from_digits(mask, shift))
        outgoing = {m: pack(term, dealt[m]) if dealt else pack(term) for m in self._members}
        got = await self._channels.across("truncate", outgoing)
        pairs = unpack(got, dealers, (2, *shares.shape))
        rest = unpack(got, self._members[self._threshold :], shares.shape)
        masked = self._sum([*(pair[0] for pair in pairs), *rest])
        return self._sum([ring.from_digits(ring.digits(masked), shift), *(-p[1] for p in pairs)])

    async def is_negative(self, shares: Residues, bits: int, mask_bits: int) -> Residues:
        """Shares of 1 where x < 0, for whole x from −2**bits to 2**bits − 1. For members.

        As in Catrina and de Hoogh: all learn c = x + r, for a wide r whose low bits are shared one
        by one. Comparing those with c's gives x mod 2**bits exactly, and the sign is what is left.
        For any other x that the masks hide, the result is −⌊x / 2**bits⌋.
        """
        ring, length = self._ring, shares.shape[1]
        r = (await self._random_bits(bits * length)).reshape(len(ring), bits, length)
        low = ring.matmul(ring.from_integers([[1 << k for k in range(bits)]]), r)[:, 0]
        term, whole = self.term(ring.reduce(shares + low)), ring.from_integers([1 << bits])
        if self._channels.peer in self._members[: self._threshold]:
            high = ring.from_digits(random_digits((length,), mask_bits - bits, random_bytes))
            term = ring.reduce(term + ring.multiply(high, whole))
        got = await self._channels.across("compare", dict.fromkeys(self._members, pack(term)))
        digits = ring.digits(self._sum(unpack(got, self._members, term.shape))).astype(np.int64)
        c = (digits[0] + (digits[1] << DIGIT_BITS)) % (1 << bits)
        borrow = await self._exceeds(r, c >> np.arange(bits)[:, None] & 1)
        remainder = self._sum([ring.encode(c, 0), -low, ring.multiply(borrow, whole)])
        return ring.multiply(ring.reduce(remainder - shares), self._inverse(1 << bits))

    async def _random_bits(self, length: int) -> Residues:
        """Each is the product of T members' signs, so no fewer know it."""
        ring, dealers, dealt = self._ring, self._members[: self._threshold], {}
        if self._channels.peer in dealers:
            signs = 1.0 - 2.0 * (np.frombuffer(random_bytes(length), np.uint8) & 1)
            dealt = self._deal(ring.encode(signs, 0))
        outgoing = {member: pack(dealt[member]) if dealt else b"" for member in self._members}
        got = await self._channels.across("signs", outgoing)
        product, *others = unpack(got, dealers, (len(ring), length))
        for other in others:
            product = await self.reshare(ring.multiply(product, other))
        return ring.multiply(ring.reduce(1 - product), self._inverse(2))

    async def _exceeds(self, secret: Residues, public: Indices) -> Residues:
        """Compare numbers given as rows of bits, lowest first. Each step joins pairs of rows."""
        above, equal = np.where(public, 0, secret), np.where(public, secret, 1 - secret)
        while pairs := above.shape[1] // 2:
            lower, upper = slice(0, 2 * pairs, 2), slice(1, 2 * pairs, 2)
            of_lower = np.stack([above[:, lower], equal[:, lower]], axis=1)
            both = self._ring.multiply(equal[:, None, upper], of_lower)
            both = (await self.reshare(flat(both))).reshape(both.shape)
            joined = self._ring.reduce(above[:, upper] + both[:, 0])
            above = np.concatenate([joined, above[:, 2 * pairs :]], axis=1)
            equal = np.concatenate([both[:, 1], equal[:, 2 * pairs :]], axis=1)
        return above[:, 0]

    def _inverse(self, integer: int) -> Residues:
        return self._ring.from_integers([pow(integer, -1, self._ring.modulus)])

    async def open(
        self,
        shares: Residues,
        noise: Residues | None,
        to: Mapping[int, slice],
        length: int,
        *,
        paced: bool,
    ) -> Residues:
        """Each peer gets its span of the secret, with every member's `noise` in it.

        Members know the spans. This peer's has that `length`.
        """
        if paced:
            await self._channels.up("ready", {})
        outgoing = {}
        if self._channels.is_member:
            term = self.term(shares)
            term = term if noise is None else self._ring.reduce(term + noise)
            outgoing = {peer: pack(term[:, span]) for peer, span in to.items()}
        got = await self._channels.down("open", outgoing)
        return self._sum(unpack(got, self._members, (len(self._ring), length)))

    def _deal(self, secrets: Residues) -> dict[int, Residues]:
        random = self._ring.uniform((self._threshold - 1, secrets.shape[1]), random_bytes)
        shares = self._ring.matmul(self._powers, np.concatenate([secrets[:, None], random], axis=1))
        return {member: shares[:, place] for place, member in enumerate(self._members)}

    def term(self, shares: Residues) -> Residues:
        """The members' terms add up to the secret, and say nothing else, whatever its degree."""
        weighted = self._ring.multiply(shares, self._weight)
        return self._ring.reduce(weighted + self._zero(shares.shape[1], network=False))

    def _zero(self, length: int, *, network: bool) -> Residues:
        masks = self._channels.masks(network=network)
        return self._sum(sign * self._ring.uniform((length,), draw) for sign, draw in masks)

    def _sum(self, terms: Iterable[Residues]) -> Residues:
        each = iter(terms)
        total = next(each).astype(np.int64)
        for term in each:
            total += term
        return self._ring.reduce(total)
