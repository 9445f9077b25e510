"""A party's links to the other parties for one epoch. New links keep old messages out."""

import ssl
from collections.abc import Callable, Mapping
from typing import NoReturn

import trio

from peer.errors import JobError, LinkError, ProtocolError, RefusedError, name_peers
from peer.net.address import Address
from peer.net.link import Link, dial
from peer.net.messages import Batch, Contact, Heartbeat, Hello, Propose
from peer.schemes.table import SCHEMES


class Links:
    def __init__(
        self,
        own: str,
        proposal: Propose,
        contacts: Mapping[str, Contact],
        deliver: Callable[[str, Batch], None],
        fail: Callable[[JobError], None],
    ) -> None:
        self._own = own
        self._proposal = proposal
        self._contacts = contacts
        self._deliver = deliver
        self._fail = fail
        self._timeout = proposal.settings.timeout
        self._hello = Hello(job=proposal.job, epoch=proposal.epoch)
        contacts_of = SCHEMES[proposal.settings.scheme].contacts
        self._wanted = {proposal.party_of[p] for s in proposal.slices for p in contacts_of(s)} - {
            own
        }
        self._links: dict[str, Link] = {}
        self._problems: dict[str, str] = {}
        self._complete = trio.Event()
        self._closed = False

    @property
    def bytes_sent(self) -> int:
        return sum(link.bytes_sent for link in self._links.values())

    async def open(self, nursery: trio.Nursery, context: ssl.SSLContext) -> None:
        """Return once every link is up. Of two parties, the lower fingerprint dials."""
        for party in self._wanted:
            if self._own < party:
                nursery.start_soon(self._dial, party, context)
        with trio.move_on_after(self._timeout):
            if self._wanted:
                await self._complete.wait()
        if missing := self._wanted - self._links.keys():
            party = min(missing, key=lambda party: party not in self._problems)
            raise JobError(
                f"it could not link up with {self._name(party)} in {self._timeout:g} s: "
                f"{self._problems.get(party, 'no call came')}. Check --advertise and firewalls."
            )

    async def answer(self, link: Link) -> None:
        """Serve a link that another party dialled, until the epoch ends."""
        party = str(link.party)
        if self._closed or party not in self._wanted or party > self._own or party in self._links:
            raise RefusedError("its key is not one that this peer is waiting for")
        link.trust()
        link.send(self._hello)
        await self._serve(party, link)

    def send(self, party: str, batch: Batch) -> None:
        self._links[party].send(batch)

    def beat(self, tick: float) -> None:
        for party, link in self._links.items():
            link.send(Heartbeat())
            if link.silence(tick) > self._timeout:
                self._fail(
                    JobError(
                        f"its link to {self._name(party)} has been silent for {self._timeout:g} s. "
                        "Check that peer and the network, or raise --timeout."
                    )
                )

    def close(self) -> None:
        self._closed = True
        for link in self._links.values():
            link.close()

    async def _dial(self, party: str, context: ssl.SSLContext) -> None:
        address = Address.parse(self._contacts[party].address)
        while True:
            try:
                link = await self._greet(await dial(address, context, party))
                break
            except (LinkError, RefusedError) as error:
                self._problems[party] = str(error)
                await trio.sleep(0.25)
        await self._serve(party, link)

    async def _greet(self, link: Link) -> Link:
        try:
            link.send(self._hello)
            await link.expect(Hello)
        except BaseException:
            link.close()
            raise
        return link

    async def _serve(self, party: str, link: Link) -> None:
        self._links[party] = link
        if len(self._links) == len(self._wanted):
            self._complete.set()
        try:
            await self._read(party, link)
        except LinkError as error:
            self._fail(
                JobError(
                    f"it lost {self._name(party)}: {error}. Check that peer, then submit again."
                )
            )

    async def _read(self, party: str, link: Link) -> NoReturn:
        while True:
            message = await link.receive()
            if isinstance(message, Batch):
                self._deliver(party, message)
            elif not isinstance(message, Heartbeat):
                raise ProtocolError(f"it sent {message.kind!r} out of turn")

    def _name(self, party: str) -> str:
        peers = [peer for peer, its in self._proposal.party_of.items() if its == party]
        return f"{name_peers(peers)} ({self._contacts[party].address})"
