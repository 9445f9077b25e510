"""Carries parcels between peers, hosted here or elsewhere. It does no I/O of its own."""

from collections import defaultdict
from collections.abc import Awaitable, Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field
from typing import TypeVar

import trio

from peer.errors import ProtocolError
from peer.ids import name_peers
from peer.net.round_messages import Batch, LaneStep, Parcel, Post, Posts

# An honest peer is never more than a few exchanges ahead of those it sends to.
_MOST_STEPS_AHEAD = 16
# Nor does it have this many exchanges under way in all its lanes.
_MOST_OPEN = 4096
_BATCH_BYTES = 2**24

_Item = TypeVar("_Item", Parcel, Post)


@dataclass(slots=True)
class _Inbox:
    parcels: dict[int, tuple[str, bytes]] = field(default_factory=dict)
    wanted: int | None = None
    full: trio.Event = field(default_factory=trio.Event)


@dataclass(slots=True)
class _Tray:
    posts: list[Post] = field(default_factory=list)
    news: trio.Event = field(default_factory=trio.Event)


class Mesh:
    """One party's mailboxes for one epoch.

    Every peer makes the same sequence of exchanges, so an exchange is known by its number, or
    by its place in a lane. Parcels for one party leave together, in one frame. Between two
    numbered exchanges, peers may also post to each other freely; what is left unread is dropped.
    """

    def __init__(
        self,
        contacts: Mapping[int, Collection[int]],
        party_of: Mapping[int, str],
        transmit: Callable[[str, Batch | Posts], None],
        wait: Callable[[trio.Event], Awaitable[None]] = trio.Event.wait,
    ) -> None:
        """`contacts` lists, for each hosted peer, the peers that may send to it."""
        self._contacts = contacts
        self._party_of = party_of
        self._transmit, self._wait = transmit, wait
        self._steps = dict.fromkeys(contacts, 0)
        self._inboxes: defaultdict[tuple[int | LaneStep, int], _Inbox] = defaultdict(_Inbox)
        self._outboxes: defaultdict[str, list[Parcel]] = defaultdict(list)
        self._trays = {peer: _Tray() for peer in contacts}
        self._posted: defaultdict[str, list[Post]] = defaultdict(list)
        self._cut_short: set[tuple[int | LaneStep, int]] = set()
        self.messages = 0

    async def exchange(
        self,
        peer: int,
        label: str,
        outgoing: Mapping[int, bytes],
        senders: Collection[int],
        enough: int | None = None,
    ) -> dict[int, bytes]:
        """Send `outgoing` from `peer`, and return a payload from all `senders`, or `enough`."""
        arrived = await self.exchange_at(peer, self._steps[peer], label, outgoing, senders, enough)
        self._steps[peer] += 1
        return arrived

    async def exchange_at(
        self,
        peer: int,
        step: int | LaneStep,
        label: str,
        outgoing: Mapping[int, bytes],
        senders: Collection[int],
        enough: int | None = None,
    ) -> dict[int, bytes]:
        self.messages += len(outgoing) - (peer in outgoing)
        for receiver, payload in outgoing.items():
            parcel = (step, label, peer, receiver, payload)
            if receiver in self._contacts:
                self.file_parcel(parcel)
            else:
                self._outboxes[self._party_of[receiver]].append(parcel)
        if len(self._contacts) > 1:
            await trio.lowlevel.checkpoint()  # the other hosted peers add theirs
        outboxes, self._outboxes = self._outboxes, defaultdict(list)
        for party, parcels in outboxes.items():
            for run in _runs(parcels):
                self._transmit(party, Batch(run))

        inbox = self._inboxes[step, peer]
        inbox.wanted = len(senders) if enough is None else enough
        if len(inbox.parcels) < inbox.wanted:
            await self._wait(inbox.full)
        if len(inbox.parcels) < len(senders):
            self._cut_short.add((step, peer))
        del self._inboxes[step, peer]
        expected = set(senders)
        for sender, (sent_label, _) in inbox.parcels.items():
            if sent_label != label or sender not in expected:
                raise ProtocolError(f"peer {sender} is out of step with peer {peer} at {label}.")
        return {sender: inbox.parcels[sender][1] for sender in senders if sender in inbox.parcels}

    def post(self, peer: int, label: str, to: int, about: int, number: int, body: bytes) -> None:
        """It leaves at the next `collect`."""
        post = (self._steps[peer], label, peer, to, about, number, body)
        if to in self._contacts:
            self.file_post(post)
        else:
            self._posted[self._party_of[to]].append(post)
        self.messages += to != peer

    async def collect(self, peer: int, wait: bool) -> list[Post]:
        """Return the posts for `peer`. With `wait`, not before there are some, or a `wake`."""
        while self._posted:
            party, posts = self._posted.popitem()
            for run in _runs(posts):
                self._transmit(party, Posts(run))
        tray, step = self._trays[peer], self._steps[peer]
        if wait and not any(post[0] == step for post in tray.posts):
            await tray.news.wait()
        else:
            await trio.lowlevel.checkpoint()
        self._trays[peer] = _Tray([post for post in tray.posts if post[0] > step])
        return [post for post in tray.posts if post[0] == step]

    def wake(self) -> None:
        for tray in self._trays.values():
            tray.news.set()

    def deliver(self, party: str, batch: Batch | Posts) -> None:
        """File what arrived on the link to `party`, which may speak only for its own peers."""
        if batch.kind == "batch":
            for parcel in batch.parcels:
                self._admit(party, parcel[0], parcel[2], parcel[3])
                self.file_parcel(parcel)
        else:
            for post in batch.posts:
                self._admit(party, post[0], post[2], post[3])
                self.file_post(post)

    def _admit(self, party: str, step: int | LaneStep, sender: int, receiver: int) -> None:
        if self._party_of.get(sender) != party:
            raise ProtocolError(f"it spoke for {name_peers([sender])}, which it does not host")
        if sender not in self._contacts.get(receiver, ()):
            raise ProtocolError(f"it wrote to peer {receiver}, which is not its contact here")
        if isinstance(step, int):
            early = step - self._steps[receiver] > _MOST_STEPS_AHEAD
        else:
            early = len(self._inboxes) > _MOST_OPEN * len(self._contacts)
        if early:
            raise _another_round(sender, receiver)

    def file_post(self, post: Post) -> None:
        if post[0] >= self._steps[post[3]]:
            tray = self._trays[post[3]]
            tray.posts.append(post)
            tray.news.set()

    def file_parcel(self, parcel: Parcel) -> None:
        step, label, sender, receiver, payload = parcel
        if isinstance(step, int) and step < self._steps[receiver]:
            if (step, receiver) in self._cut_short:
                return
            raise _another_round(sender, receiver)
        inbox = self._inboxes[step, receiver]
        if sender in inbox.parcels:
            raise ProtocolError("it sent one message twice")
        inbox.parcels[sender] = (label, payload)
        if len(inbox.parcels) == inbox.wanted:
            inbox.full.set()


def _another_round(sender: int, receiver: int) -> ProtocolError:
    """Named here, since an honest job's mistake can cause it where no link would add a name."""
    return ProtocolError(
        f"peer {sender} is out of step with peer {receiver}: it sent a message for another round"
    )


def _runs(items: list[_Item]) -> Iterator[list[_Item]]:
    """Cut a list into frames."""
    first = total = 0
    for index, item in enumerate(items):
        if total and total + len(item[-1]) > _BATCH_BYTES:
            yield items[first:index]
            first, total = index, 0
        total += len(item[-1])
    yield items[first:]
