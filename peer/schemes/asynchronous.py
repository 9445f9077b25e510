"""Neighbour sums with no common rounds: each is over every sender's latest message.

A sender numbers the versions of its message. The receiver names the versions that a sum is over,
so shares of two never mix. It waits rather than use one version more than `max_staleness` times,
and a sender holds back when the receiver or a helper is that far behind. These two rules bound
what any peer can be made to hold.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence

import numpy as np

from peer.arrays import Floats
from peer.crypto import field
from peer.crypto.field import Elements
from peer.errors import ProtocolError
from peer.net.messages import Committee
from peer.schemes.arithmetic import vector_shares
from peer.schemes.arithmetic.encoding import read_elements
from peer.schemes.arithmetic.shares import interpolate
from peer.schemes.base import Scheme, SchemeContext, Terms, malformed
from peer.schemes.paillier import Paillier
from peer.schemes.plain import Plain


class AsyncSums(ABC):
    """One peer as sender, receiver and helper. The scale and the shapes must stay as they are."""

    def __init__(self, context: SchemeContext, terms: Terms) -> None:
        self._context, self._own, self._terms = context, context.slice.own, terms
        self._around = {committee.receiver: committee for committee in context.slice.around}
        self._helped = {committee.receiver for committee in context.slice.helped}
        # As a sender
        self._sent = dict.fromkeys(self._around, 0)
        self._taken = dict.fromkeys(self._around, 0)
        self._behind = set(self._around)
        self._bound = context.settings.max_staleness
        # As a receiver
        self._versions = dict.fromkeys(self._own.senders, 0)
        self._payloads: dict[int, bytes] = {}
        self._uses = dict.fromkeys(self._own.senders, 0)
        self._asked = 0
        self._caught_up = True
        self._replies: dict[int, bytes] | None = None  # while a sum is being opened
        # As a helper
        self._requests: dict[int, bytes] = {}
        self._last_request = dict.fromkeys(self._helped, 0)

    def offer(self, messages: Mapping[int, Floats]) -> None:
        self._terms = self._terms._replace(messages=messages)
        self._behind = set(self._around)

    async def turn(self, *, want_sum: bool) -> Floats | None:
        """Do what can be done, wait for news if that gave no sum, and return any new sum."""
        await self._send()
        # After a step, newer versions may be waiting, so look before choosing any.
        if want_sum and self._caught_up and self._replies is None and self.may_take():
            await self.take()
        posts = await self._context.collect(self._caught_up and not self._open)
        self._caught_up = True
        for _, label, sender, _, about, number, body in posts:
            self._read(label, sender, about, number, body)
        for receiver, reply in (await self.answer(self._requests)).items():
            del self._requests[receiver]
            self._context.post("reply", receiver, receiver, self._last_request[receiver], reply)
        if self._replies is None or not self._open:
            return None
        replies, self._replies, self._caught_up = self._replies, None, False
        return await self._sum(replies) if self._versions else np.zeros(self._terms.shape)

    @property
    def _open(self) -> bool:
        needed = self._own.threshold if self._own.helpers else 0
        return self._replies is not None and len(self._replies) >= needed

    async def _send(self) -> None:
        if due := sorted(filter(self._has_room, self._behind)):
            for receiver in due:
                self._sent[receiver] += 1
            self._behind.difference_update(due)
            for receiver, body in (await self._encode([self._around[r] for r in due])).items():
                self._context.post("version", receiver, receiver, self._sent[receiver], body)

    def _has_room(self, receiver: int) -> bool:
        return self._sent[receiver] - self._taken[receiver] < self._bound

    def may_take(self) -> bool:
        """No sum leaves a sender out, and none is over the same versions as an earlier one."""
        uses = self._uses.values()
        fresh_enough = all(count < self._bound for count in uses)
        return not uses or (all(self._versions.values()) and 0 in uses and fresh_enough)

    async def take(self) -> None:
        peer = self._own.receiver
        self._asked += 1
        self._replies = {}
        request = await self._request() if self._versions else b""
        for helper in self._own.helpers:
            self._context.post("request", helper, peer, self._asked, request)
        for sender, version in self._versions.items():
            if not self._uses[sender]:
                self._context.post("taken", sender, peer, version, b"")
            self._uses[sender] += 1

    def _read(self, label: str, sender: int, about: int, number: int, body: bytes) -> None:
        if label == "version" and number == self._versions.get(sender, -1) + 1 > 0:
            self._versions[sender], self._payloads[sender], self._uses[sender] = number, body, 0
        elif label == "taken" and number <= self._sent.get(sender, -1):
            self._taken[sender] = number
        elif label == "request" and number > self._last_request.get(sender, number):
            # An earlier request that is still waiting has had T answers from others.
            self._requests[sender], self._last_request[sender] = body, number
        elif label == "reply" and sender in self._own.helpers and number <= self._asked:
            if number == self._asked and self._replies is not None:
                self._replies[sender] = body
        elif not self._read_own(label, sender, about, number, body):
            raise ProtocolError(f"peer {sender} sent {label[:20]!r} out of turn.")

    @abstractmethod
    async def _encode(self, committees: Sequence[Committee]) -> dict[int, bytes]:
        """What each receiver itself gets of a new version."""

    @abstractmethod
    async def _request(self) -> bytes:
        """Fix the latest versions as the next sum, and say what to ask of the helpers."""

    @abstractmethod
    async def _sum(self, replies: Mapping[int, bytes]) -> Floats: ...

    async def answer(self, requests: Mapping[int, bytes]) -> dict[int, bytes]:
        """Replies to those requests that can be answered yet."""
        return {}

    def _read_own(self, label: str, sender: int, about: int, number: int, body: bytes) -> bool:
        """Take a post that only this scheme has, and say whether it was one."""
        return False


class PlainSums(AsyncSums):
    def __init__(self, scheme: Plain, context: SchemeContext, terms: Terms) -> None:
        super().__init__(context, terms)
        self._scheme = scheme
        self._chosen: dict[int, bytes] = {}

    async def _encode(self, committees: Sequence[Committee]) -> dict[int, bytes]:
        return self._scheme.encode(self._terms, committees)

    async def _request(self) -> bytes:
        self._chosen = dict(self._payloads)
        return b""

    async def _sum(self, replies: Mapping[int, bytes]) -> Floats:
        return self._scheme.add(self._terms, self._chosen)


class PaillierSums(AsyncSums):
    """Every helper is asked, since which T will be the quickest is not known."""

    def __init__(self, scheme: Paillier, context: SchemeContext, terms: Terms) -> None:
        super().__init__(context, terms)
        self._scheme = scheme
        self._blinds: list[int] = []

    async def _encode(self, committees: Sequence[Committee]) -> dict[int, bytes]:
        return await self._scheme.encrypt(self._terms, committees)

    async def _request(self) -> bytes:
        request, self._blinds = await self._scheme.add(self._terms, self._payloads)
        return request

    async def answer(self, requests: Mapping[int, bytes]) -> dict[int, bytes]:
        return await self._scheme.decrypt_partly(requests) if requests else {}

    async def _sum(self, replies: Mapping[int, bytes]) -> Floats:
        return await self._scheme.combine(self._terms, replies, self._blinds)


class ShamirSums(AsyncSums):
    def __init__(self, context: SchemeContext, terms: Terms) -> None:
        super().__init__(context, terms)
        # By receiver, sender and version.
        self._shares: dict[int, dict[int, dict[int, Elements]]] = {
            r: {sender: {} for sender in self._around[r].senders} for r in self._helped
        }
        # The last version that each helper has confirmed, so that a slow link to one cannot fill.
        self._held = {
            r: dict.fromkeys(committee.helpers, 0) for r, committee in self._around.items()
        }

    def _has_room(self, receiver: int) -> bool:
        lag = self._sent[receiver] - min(self._held[receiver].values())
        return lag < 2 * self._bound and super()._has_room(receiver)

    async def _encode(self, committees: Sequence[Committee]) -> dict[int, bytes]:
        for receiver, shares in vector_shares.split(self._terms, committees).items():
            for helper, share in zip(self._around[receiver].helpers, shares, strict=True):
                self._context.post("share", helper, receiver, self._sent[receiver], share.tobytes())
        return {committee.receiver: b"" for committee in committees}

    def _read_own(self, label: str, sender: int, about: int, number: int, body: bytes) -> bool:
        if label == "held" and sender in self._held.get(about, ()):
            self._held[about][sender] = number
            return True
        shares = self._shares.get(about, {}).get(sender)
        # The receiver cannot get further ahead of this helper, which is one of its senders.
        if label != "share" or shares is None or len(shares) > (2 * self._bound + 2) ** 2:
            return False
        shares[number] = read_elements(body, self._terms.messages[about].size, sender)
        if number % self._bound == 0:
            self._context.post("held", sender, about, number, b"")
        return True

    async def _request(self) -> bytes:
        return np.array(list(self._versions.values()), "<i8").tobytes()

    async def answer(self, requests: Mapping[int, bytes]) -> dict[int, bytes]:
        replies = {}
        for receiver, request in requests.items():
            held = self._shares[receiver].values()
            if len(request) != 8 * len(held):
                raise malformed(receiver)
            wanted = list(zip(held, np.frombuffer(request, "<i8").tolist(), strict=True))
            for shares, version in wanted:
                for old in [number for number in shares if number < version]:
                    del shares[old]
            if all(version in shares for shares, version in wanted):
                replies[receiver] = field.total(
                    [kept[version] for kept, version in wanted]
                ).tobytes()
        return replies

    async def _sum(self, replies: Mapping[int, bytes]) -> Floats:
        return interpolate(self._terms, self._own, replies)


def open_async(scheme: Scheme, context: SchemeContext, terms: Terms) -> AsyncSums:
    """`scheme` must just have taken a sum of the same shapes."""
    if isinstance(scheme, Plain):
        return PlainSums(scheme, context, terms)
    if isinstance(scheme, Paillier):
        return PaillierSums(scheme, context, terms)
    return ShamirSums(context, terms)
