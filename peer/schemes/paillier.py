"""Threshold Paillier encryption: the paper's steps H0–H6."""

import contextlib
import secrets
from collections.abc import AsyncIterator, Callable, Mapping, Sequence
from functools import partial
from itertools import islice
from typing import TypeVar

import numpy as np
from gmpy2 import gcd, mpz

from peer.arrays import Floats
from peer.crypto import paillier, proofs
from peer.crypto.paillier import Encryptor, PublicKey
from peer.errors import JobError
from peer.ids import name_peers
from peer.net.messages import Committee, DealtKey
from peer.schemes.base import Scheme, SchemeContext, Terms, malformed
from peer.schemes.paillier_slots import Layout
from peer.tasks import in_threads, open_nursery

T = TypeVar("T")


def deal_for(committee: Committee, bits: int, verifiable: bool = False) -> dict[int, DealtKey]:
    """H0: what the receiver and each of its senders get of a new key."""
    if not committee.helpers:
        return {}
    public, shares = paillier.deal(
        bits, committee.threshold, len(committee.helpers), safe=verifiable
    )
    checks = proofs.verification_keys(public.n, shares) if verifiable else []
    share_of = {
        helper: f"{share:x}" for helper, share in zip(committee.helpers, shares, strict=True)
    }
    return {
        peer: DealtKey(
            receiver=committee.receiver,
            threshold=committee.threshold,
            helpers=committee.helpers,
            modulus=f"{public.n:x}",
            base=f"{public.base:x}",
            share=share_of.get(peer),
            checks=tuple(f"{check:x}" for check in checks),
        )
        for peer in (committee.receiver, *committee.senders)
    }


class Paillier(Scheme):
    uses_helpers = True
    uses_dealer = True
    keeps_weights = True

    def __init__(self, context: SchemeContext) -> None:
        super().__init__(context)
        self._keys = {
            key.receiver: PublicKey(int(key.modulus, 16), int(key.base, 16)) for key in context.keys
        }
        self._shares = {key.receiver: int(key.share, 16) for key in context.keys if key.share}
        self._encryptors: dict[int, Encryptor] = {}
        self._dealt = {key.receiver: key for key in context.keys}
        self._layouts: dict[int, Layout] = {}
        self._round = 0

    async def prepare(self) -> None:
        own = self._keys.get(self._slice.peer)
        theirs = await self._tell("H0", repr(own).encode())
        if strangers := [p for p, key in theirs.items() if key != repr(self._keys[p]).encode()]:
            raise JobError(
                f"it and {name_peers(strangers)} hold keys from different deals. "
                "Delete their keys folders, and submit again with the dealer running."
            )
        made = await compute([partial(Encryptor, key) for key in self._keys.values()])
        self._encryptors = dict(zip(self._keys, made, strict=True))

    async def neighbour_sum(self, terms: Terms) -> Floats:
        self._round += 1
        await self._agree_on_layouts(terms)
        if not self._slice.neighbours:
            return np.zeros(terms.shape)
        peer, asked = self._slice.peer, self._on_duty(self._slice.own)
        helped = [c.receiver for c in self._slice.around if peer in self._on_duty(c)]

        # H1: encrypt each message under its receiver's key.
        sent = await self.encrypt(terms, self._slice.around)
        # H2: send it to the receiver.
        received = await self._exchange("H2", sent, self._slice.neighbours)
        # H3: weight and add the ciphertexts, and blind the sum so that no helper learns it.
        request, blinds = await self.add(terms, received)
        async with self._precomputing(sent):
            # H4: send that to T helpers. Each answers once a round, and for one sum only.
            requests = await self._exchange("H4", dict.fromkeys(asked, request), helped)
            # H5: as a helper, send back a partial decryption.
            replies = await self._exchange("H5", await self.decrypt_partly(requests), asked)
            # H6: combine the partial decryptions, and take the blind off.
            return await self.combine(terms, replies, blinds)

    async def encrypt(self, terms: Terms, committees: Sequence[Committee]) -> dict[int, bytes]:
        work = {}
        for committee in committees:
            r = committee.receiver
            plaintexts = self._layouts[r].encode(terms.messages[r] / terms.scale, committee.degree)
            work[r] = [partial(self._encryptors[r].encrypt, plaintext) for plaintext in plaintexts]
        return await self._compute_each(work)

    async def add(self, terms: Terms, payloads: Mapping[int, bytes]) -> tuple[bytes, list[int]]:
        """The blinded sums, and their blinds."""
        encryptor, layout = self._encryptors[self._slice.peer], self._layouts[self._slice.peer]
        key = encryptor.key
        ciphertexts = {
            sender: read_numbers(payload, key, layout.inputs(terms, sender), sender)
            for sender, payload in payloads.items()
        }

        def output(rows: list[list[tuple[mpz, int]]], blind: int) -> mpz:
            total = mpz(1)
            for row in reversed(rows):  # Horner's rule moves each row to its own slots
                total = paillier.weighted_sum(key, [(total, 1 << layout.row_bits), *row])
            return total * encryptor.encrypt(blind) % key.square

        blinds = [secrets.randbelow(key.n) for _ in range(layout.outputs)]
        recipes = zip(layout.recipes(terms, ciphertexts), blinds, strict=True)
        blinded = await compute([partial(output, rows, blind) for rows, blind in recipes])
        return write_numbers(blinded, key), blinds

    async def decrypt_partly(self, requests: Mapping[int, bytes]) -> dict[int, bytes]:
        """As a helper of each receiver in `requests`."""
        work = {}
        for receiver, request in requests.items():
            key, share = self._keys[receiver], self._shares[receiver]
            asked = read_numbers(request, key, self._layouts[receiver].outputs, receiver)
            work[receiver] = [partial(paillier.decrypt_partly, key, share, c) for c in asked]
        return await self._compute_each(work)

    async def combine(
        self, terms: Terms, replies: Mapping[int, bytes], blinds: list[int]
    ) -> Floats:
        peer = self._slice.peer
        # As dealt: a share keeps its place when other helpers are missing.
        key, holders = self._keys[peer], self._dealt[peer].helpers
        partials = {
            holders.index(h): read_numbers(reply, key, len(blinds), h)
            for h, reply in replies.items()
        }
        columns = [{h: partials[h][k] for h in partials} for k in range(len(blinds))]
        try:
            opened = await compute(
                [partial(paillier.combine, key, column, len(holders)) for column in columns]
            )
        except paillier.WrongPartials:
            raise JobError(
                f"one of {name_peers(replies)} sent a wrong partial decryption. If its key share "
                "is damaged, delete their keys folders, and submit again with the dealer running."
            ) from None
        try:
            sums = [m - blind for m, blind in zip(opened, blinds, strict=True)]
            return self._layouts[peer].decode(sums, terms)
        except ValueError:
            senders = name_peers(self._slice.neighbours)
            raise JobError(f"its sum is out of range, so one of {senders} is faulty.") from None

    def _on_duty(self, committee: Committee) -> list[int]:
        """Only T helpers are needed, so they take turns."""
        first = self._round * committee.threshold
        return [
            committee.helpers[(first + k) % len(committee.helpers)]
            for k in range(committee.threshold)
        ]

    async def _agree_on_layouts(self, terms: Terms) -> None:
        own, weighted = terms.shape[0].to_bytes(8), terms.weights is not None
        if not (heights := await self._tell("H1", own)):
            return
        for receiver, height in (heights | {self._slice.peer: own}).items():
            shape = int.from_bytes(height), terms.shape[1]
            self._layouts[receiver] = Layout.fit(self._keys[receiver].n, shape, weighted=weighted)

    @contextlib.asynccontextmanager
    async def _precomputing(self, sent: Mapping[int, bytes]) -> AsyncIterator[None]:
        """Make the next round's randomness while the helpers are busy."""
        counts = {r: len(data) // self._keys[r].ciphertext_bytes for r, data in sent.items()}
        work = [self._encryptors[r].precompute for r in counts for _ in range(counts[r])]
        async with open_nursery() as nursery:
            nursery.start_soon(compute, work)
            yield

    async def _tell(self, label: str, note: bytes) -> dict[int, bytes]:
        neighbours = self._slice.neighbours
        return await self._exchange(label, dict.fromkeys(neighbours, note), neighbours)

    async def _compute_each(
        self, work: Mapping[int, Sequence[Callable[[], mpz]]]
    ) -> dict[int, bytes]:
        results = iter(await compute([item for items in work.values() for item in items]))
        return {r: write_numbers([*islice(results, len(work[r]))], self._keys[r]) for r in work}


async def compute(work: Sequence[Callable[[], T]]) -> list[T]:
    return await in_threads(work, paillier.use_all_cores)


def write_numbers(numbers: Sequence[mpz], key: PublicKey) -> bytes:
    return b"".join(int(number).to_bytes(key.ciphertext_bytes, "big") for number in numbers)


def read_numbers(payload: bytes, key: PublicKey, count: int, sender: int) -> list[mpz]:
    size = key.ciphertext_bytes
    numbers = [mpz(int.from_bytes(payload[at : at + size])) for at in range(0, len(payload), size)]
    units = all(n < key.square and gcd(n, key.n) == 1 for n in numbers)
    if len(payload) != count * size or not units:
        raise malformed(sender)
    return numbers
