"""Carries parcels between peers, hosted here or elsewhere. It does no I/O of its own."""

from collections import defaultdict
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field

import trio

from peer.errors import ProtocolError, name_peers
from peer.net.messages import Batch, Parcel

# An honest peer is never more than a few exchanges ahead of those it sends to.
_MOST_STEPS_AHEAD = 16
_BATCH_BYTES = 2**24


@dataclass(slots=True)
class _Inbox:
    parcels: dict[int, tuple[str, bytes]] = field(default_factory=dict)
    wanted: int | None = None
    full: trio.Event = field(default_factory=trio.Event)


class Mesh:
    """One party's mailboxes for one epoch.

    Every peer makes the same sequence of exchanges, so an exchange is known by its number.
    Parcels for one party leave together, in one frame.
    """

    def __init__(
        self,
        contacts: Mapping[int, Collection[int]],
        party_of: Mapping[int, str],
        transmit: Callable[[str, Batch], None],
    ) -> None:
        """`contacts` lists, for each hosted peer, the peers that may send to it."""
        self._contacts = contacts
        self._party_of = party_of
        self._transmit = transmit
        self._steps = dict.fromkeys(contacts, 0)
        self._inboxes: defaultdict[tuple[int, int], _Inbox] = defaultdict(_Inbox)
        self._outboxes: defaultdict[str, list[Parcel]] = defaultdict(list)
        self.messages = 0

    async def exchange(
        self, peer: int, label: str, outgoing: Mapping[int, bytes], senders: Collection[int]
    ) -> dict[int, bytes]:
        """Send `outgoing` from `peer`, and return one payload from each of `senders`."""
        step = self._steps[peer]
        for receiver, payload in outgoing.items():
            parcel = (step, label, peer, receiver, payload)
            if receiver in self._contacts:
                self._file(parcel)
            else:
                self._outboxes[self._party_of[receiver]].append(parcel)
            self.messages += receiver != peer
        if len(self._contacts) > 1:
            await trio.lowlevel.checkpoint()  # the other hosted peers add theirs
        self._flush()

        inbox = self._inboxes[step, peer]
        if len(inbox.parcels) < len(senders):
            inbox.wanted = len(senders)
            await inbox.full.wait()
        del self._inboxes[step, peer]
        self._steps[peer] += 1
        expected = set(senders)
        for sender, (its_label, _) in inbox.parcels.items():
            if its_label != label or sender not in expected:
                raise ProtocolError(f"peer {sender} is out of step with peer {peer} at {label}.")
        return {sender: inbox.parcels[sender][1] for sender in senders}

    def deliver(self, party: str, batch: Batch) -> None:
        """File what arrived on the link to `party`, which may speak only for its own peers."""
        for parcel in batch.parcels:
            step, _, sender, receiver, _ = parcel
            if self._party_of.get(sender) != party:
                raise ProtocolError(f"it spoke for {name_peers([sender])}, which it does not host")
            if sender not in self._contacts.get(receiver, ()):
                raise ProtocolError(f"it wrote to peer {receiver}, which is not its contact here")
            if not 0 <= step - self._steps[receiver] <= _MOST_STEPS_AHEAD:
                raise ProtocolError("it sent a message for another round")
            self._file(parcel)

    def _file(self, parcel: Parcel) -> None:
        step, label, sender, receiver, payload = parcel
        inbox = self._inboxes[step, receiver]
        if sender in inbox.parcels:
            raise ProtocolError("it sent one message twice")
        inbox.parcels[sender] = (label, payload)
        if len(inbox.parcels) == inbox.wanted:
            inbox.full.set()

    def _flush(self) -> None:
        while self._outboxes:
            party, parcels = self._outboxes.popitem()
            first = size = 0
            for index, parcel in enumerate(parcels):
                if size and size + len(parcel[4]) > _BATCH_BYTES:
                    self._transmit(party, Batch(parcels=parcels[first:index]))
                    first, size = index, 0
                size += len(parcel[4])
            self._transmit(party, Batch(parcels=parcels[first:]))
