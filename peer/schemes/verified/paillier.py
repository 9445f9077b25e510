"""Steps H0–H6, with a proof beside each partial decryption."""

from collections.abc import Mapping, Sequence
from functools import partial

import msgspec

from peer.arrays import Floats
from peer.crypto import paillier, proofs
from peer.crypto.proofs import Statement
from peer.errors import JobError
from peer.net.messages import Committee
from peer.net.signatures import Place, Signed
from peer.schemes.base import SchemeContext, Terms
from peer.schemes.paillier import Paillier, compute, read_numbers, write_numbers
from peer.schemes.payloads import unpack
from peer.schemes.verified import partials
from peer.schemes.verified.accuser import Accuser
from peer.schemes.verified.findings import Decryption, Finding


class VerifiedPaillier(Paillier):
    def __init__(self, context: SchemeContext) -> None:
        super().__init__(context)
        self._accuser = Accuser(context)
        self._request = b""

    async def prepare(self) -> None:
        await super().prepare()

        def fits(receiver: int) -> bool:
            claim = self._statement(receiver, self._slice.peer, [], [])
            own = proofs.verification_key(claim.n, claim.v, self._shares[receiver])
            return own == claim.check and claim.n.bit_length() == self._context.settings.key_bits

        # Or this peer's honest proofs would fail, and it would be blamed.
        if not all(await compute([partial(fits, receiver) for receiver in self._shares])):
            raise JobError("its key shares are damaged. Delete its keys folder, and deal again.")

    async def add(self, terms: Terms, payloads: Mapping[int, bytes]) -> tuple[bytes, list[int]]:
        self._request, blinds = await super().add(terms, payloads)
        return self._request, blinds

    async def decrypt_partly(self, requests: Mapping[int, bytes]) -> dict[int, bytes]:
        def answer(receiver: int) -> bytes:
            key, share, peer = self._keys[receiver], self._shares[receiver], self._slice.peer
            asked = read_numbers(requests[receiver], key, self._layouts[receiver].outputs, receiver)
            found = [paillier.decrypt_partly(key, share, ciphertext) for ciphertext in asked]
            statement = self._statement(receiver, peer, asked, found)
            signed = partials.vouch(
                self._accuser.keyring, self._place(receiver, peer), statement, share
            )
            return msgspec.msgpack.encode(signed)

        answers = await compute([partial(answer, receiver) for receiver in requests])
        return dict(zip(requests, answers, strict=True))

    async def combine(
        self, terms: Terms, replies: Mapping[int, bytes], blinds: list[int]
    ) -> Floats:
        peer, accuser = self._slice.peer, self._accuser
        asked = read_numbers(self._request, key := self._keys[peer], len(blinds), peer)
        signed = {helper: unpack(reply, Signed) or Signed() for helper, reply in replies.items()}

        def check(helper: int) -> bytes | Finding:
            place, sizes = self._place(peer, helper), (key.n.bit_length(), self._slice.own.degree)
            try:
                proved = partials.examine(
                    accuser.keyring, place, signed[helper], *sizes, len(asked)
                )
            except Finding as finding:
                return finding
            if proved != self._statement(peer, helper, asked, proved.partials):
                return partials.unanswered(place)
            return write_numbers([number % key.square for number in proved.partials], key)

        helpers, passed = list(filter(accuser.trusts, replies)), {}
        results = await compute([partial(check, helper) for helper in helpers])
        for helper, result in zip(helpers, results, strict=True):
            if isinstance(result, Finding):
                accuser.report(self._round, result, Decryption(helper, signed[helper]))
            else:
                passed[helper] = result
        accuser.require(passed)
        enough = dict(list(passed.items())[: self._slice.own.threshold])
        return await super().combine(terms, enough, blinds)

    def _on_duty(self, committee: Committee) -> list[int]:
        """All, since which will pass is not known."""
        return list(committee.helpers)

    def _statement(
        self, receiver: int, helper: int, asked: Sequence[int], found: Sequence[int]
    ) -> Statement:
        key = self._dealt[receiver]
        v, check = (int(key.checks[k], 16) for k in (0, 1 + key.helpers.index(helper)))
        context = self._accuser.keyring.context(self._place(receiver, helper))
        return Statement(self._keys[receiver].n, v, check, asked, found, context)

    def _place(self, receiver: int, helper: int) -> Place:
        return Place(partials.LABEL, self._round, receiver, helper)
