"""A party's links to the other parties for one epoch. New links keep old messages out."""

import contextlib
import math
from collections.abc import Callable, Mapping
from functools import partial

import trio

from peer.crypto.streams import EpochKey
from peer.daemon.membership import Membership
from peer.daemon.relay import Relay
from peer.errors import Interruption, JobError, LinkError, ProtocolError, RefusedError, Stranded
from peer.ids import name_peers
from peer.logs import log
from peer.net.line import Line
from peer.net.link import Link, ask
from peer.net.messages import Contact, Gone, Heartbeat, Hello, Message, Moved, Propose
from peer.net.polling import Poller
from peer.net.round_messages import Batch, Posts, Relayed
from peer.schemes.committees import parties_to_reach

_FIRST_PAUSE, _LONGEST_PAUSE = 0.05, 1.0
# Seconds with no new link before the higher fingerprint dials too, and before relays are asked for.
_CALL_BACK_AFTER, _RELAY_AFTER = 1.0, 3.0


class Links:
    def __init__(
        self,
        member: Membership,
        proposal: Propose,
        contacts: Mapping[str, Contact],
        key: EpochKey,
        deliver: Callable[[str, Batch | Posts], None],
        fail: Callable[[JobError], None],
        poller: Poller,
    ) -> None:
        self._member = member
        self._own = own = member.identity.fingerprint
        self._proposal = proposal
        self._settings = proposal.settings
        self._contacts = contacts
        self._deliver = deliver
        self._fail = fail
        self._poller = poller
        self._hello = Hello(job=proposal.job, epoch=proposal.epoch)
        self._wanted, near = parties_to_reach(proposal, own)
        self._direct = near if self._settings.relay == "always" else self._wanted
        self._relay = Relay(own, key, {party: contacts[party].epoch_key for party in self._wanted})
        self._links: dict[str, Line] = {}
        self._sent_on: list[Line] = []  # lost ones too, so that the count never falls
        self._problems: dict[str, str] = {}
        self._dials: dict[str, trio.CancelScope] = {}
        self._redialling: set[str] = set()
        self._worn, self._next_worn = trio.open_memory_channel[tuple[str, Line]](math.inf)
        self._change = trio.Event()
        self._relays: Mapping[str, str] | None = None  # None until the bootstrap says to go
        self._closed = False

    @property
    def bytes_sent(self) -> int:
        return sum(link.bytes_sent for link in self._sent_on)

    async def open(self, nursery: trio.Nursery, report: Callable[[tuple[str, ...]], None]) -> None:
        """Link up as far as possible, and `report` the rest until they are given relays."""
        nursery.start_soon(self._replace_worn, nursery)
        ways = self._member.ways
        hopeless = {party for party in self._direct if ways.get(self._contacts[party]) == "neither"}
        unsound = {party for party in self._direct if ways.is_unsound(self._contacts[party])}
        hurry = min(1.0, self._settings.timeout / (2 * _RELAY_AFTER))
        quiet, told = 0.0, None
        while self._relays is None:
            missing = self._direct - hopeless - self._links.keys()
            for party in missing - self._dials.keys():
                first = self._own < party or ways.get(self._contacts[party]) == "we dial"
                if first or quiet >= _CALL_BACK_AFTER * hurry:
                    self._dials[party] = trio.CancelScope()
                    nursery.start_soon(self._dial, party)
            settled = not missing or quiet >= _RELAY_AFTER * hurry
            unreached = tuple(sorted((self._wanted - self._links.keys()) | unsound))
            if (settled or told is not None) and unreached != told:
                told = unreached
                report(told)
            self._change = trio.Event()
            with trio.move_on_after(hurry / 4):
                await self._change.wait()
            quiet = 0.0 if self._change.is_set() else quiet + hurry / 4
        for scope in self._dials.values():
            scope.cancel()
        self._remember(hopeless)
        for party in hopeless - self._links.keys():
            nursery.start_soon(self._try_again, party)
        if self._member.authority in self._relays.values():
            await self._open_carried(nursery)
        if lost := {self._relays.get(party, party) for party in self._wanted} - self._links.keys():
            raise Interruption(f"it lost {self._name(min(lost))} as the job began.")

    def go(self, relays: Mapping[str, str]) -> None:
        between = {*relays.values()} - {self._member.authority}
        if self._relays is not None or not {*relays, *between} <= self._wanted:
            raise ProtocolError("the bootstrap gave it impossible relays.")
        self._relays = relays
        self._change.set()

    async def answer(self, link: Link, hello: Hello) -> None:
        """Serve a link that another party dialled, until the epoch ends."""
        party = str(link.party)
        if self._closed or party not in self._direct:
            raise RefusedError("its key is not one that this peer is waiting for")
        link.trust()
        if hello.again:
            if line := self._links.get(party):
                link.send(self._hello)
                await line.hold(link)
            return
        if self._own > party:
            link.send(self._hello)
            await link.expect_soon(Hello)
        if line := self._choose(party, link, dialled=False):
            await self._serve(party, line)

    def send(self, party: str, message: Batch | Posts) -> None:
        if self._relays and party in self._relays:
            for piece in self._relay.seal(party, message):
                self._pass_on(self._relays[party], piece)
        else:
            self._pass_on(party, message)

    def beat(self, tick: float) -> None:
        # Half the timeout, so that a new epoch can find another way in time.
        patience = self._settings.timeout / 2
        for party, link in list(self._links.items()):
            link.beat()
            if link.silence(tick) > patience:
                if party in self._direct:
                    self._member.ways.note_silence(self._contacts[party])
                self._lose(party, link, f"the link has been silent for {patience:g} s")
            elif link.needs_link and party not in self._redialling:
                self._redialling.add(party)
                self._worn.send_nowait((party, link))

    def close(self) -> None:
        self._closed = True
        for link in self._links.values():
            link.close()

    async def _call(self, party: str) -> Link:
        if party == self._member.authority:
            return await self._member.call_bootstrap()
        return await self._member.call(self._contacts[party].address, party)

    async def _greet(self, party: str, hello: Hello) -> Link:
        link = await self._call(party)
        try:
            link.send(hello)
            await link.expect_soon(Hello)
        except BaseException:
            link.close()
            raise
        return link

    async def _dial(self, party: str) -> None:
        pause = _FIRST_PAUSE
        with contextlib.ExitStack() as held:
            chosen = None
            with self._dials[party]:
                while party not in self._links:
                    try:
                        link = await self._greet(party, self._hello)
                        held.callback(link.close)
                        if chosen := self._choose(party, link, dialled=True):
                            break
                    except (LinkError, RefusedError) as error:
                        self._problems[party] = str(error)
                    held.close()
                    await trio.sleep(pause)
                    pause = min(2 * pause, _LONGEST_PAUSE)
            del self._dials[party]
            if chosen:
                await self._serve(party, chosen)

    def _remember(self, hopeless: set[str]) -> None:
        for party in self._direct:
            contact = self._contacts[party]
            if line := self._links.get(party):
                self._member.ways.note(contact, "we dial" if line.dialled else "it dials")
            elif party not in hopeless and party in (self._relays or ()):
                self._member.ways.note(contact, "neither")
                why = self._problems.get(party, "no answer")
                log.info("relaying", to=self._name(party), reason=why)

    async def _try_again(self, party: str) -> None:
        """Beside the job, so that the next one finds a door that has been opened since."""
        with contextlib.suppress(LinkError, RefusedError):
            await ask(await self._call(party), Heartbeat(), Heartbeat)
            self._member.ways.note(self._contacts[party], "we dial")

    async def _open_carried(self, nursery: trio.Nursery) -> None:
        """All dial at once, and the bootstrap turns away a crowd, so one failure is not final."""
        bootstrap, pause = self._member.authority, _FIRST_PAUSE
        while True:
            try:
                link = await self._greet(bootstrap, self._hello)
                break
            except (LinkError, RefusedError) as error:
                if pause > _LONGEST_PAUSE:
                    problem = "it cannot reach the bootstrap's relay"
                    raise Stranded(
                        f"{problem}: {str(error).rstrip('.')}.",
                        public=f"{problem}. Its own log says why.",  # which may name its proxy
                    ) from None
            await trio.sleep(pause)
            pause *= 2
        nursery.start_soon(self._serve, bootstrap, self._add(bootstrap, link, dialled=True))

    async def _replace_worn(self, nursery: trio.Nursery) -> None:
        async for party, line in self._next_worn:
            nursery.start_soon(self._redial, party, line)

    async def _redial(self, party: str, line: Line) -> None:
        """If this fails, the worn link goes on, and a later beat tries again."""
        with contextlib.suppress(LinkError, RefusedError):
            line.move_to(await self._greet(party, self._hello.model_copy(update={"again": True})))
        self._redialling.remove(party)

    def _choose(self, party: str, link: Link, *, dialled: bool) -> Line | None:
        """Both ends may dial at once. The lower fingerprint picks one link, with a last hello."""
        if self._closed or self._relays is not None:
            return None
        if self._own < party:
            if party in self._links:
                return None
            link.send(self._hello)
        elif earlier := self._links.get(party):
            earlier.close()
        return self._add(party, link, dialled=dialled)

    def _add(self, party: str, link: Link, *, dialled: bool) -> Line:
        line = self._links[party] = Line(link, 2 * self._settings.beat, dialled=dialled)
        self._sent_on.append(line)
        self._change.set()
        return line

    async def _serve(self, party: str, line: Line) -> None:
        try:
            line.poll_with(self._poller, partial(self._take, party))
            while True:
                self._take(party, await line.receive())
        except ProtocolError as error:
            self._fail(JobError(f"{self._name(party)} broke the protocol: {error}."))
        except (LinkError, RefusedError) as error:
            self._lose(party, line, str(error))

    def _take(self, party: str, message: Message) -> bool:
        if isinstance(message, (Batch, Posts)):
            self._deliver(party, message)
        elif isinstance(message, Relayed) and message.target == self._own:
            if (whole := self._relay.unseal(message)) is not None:
                self._deliver(message.source, whole)
        elif isinstance(message, Relayed) and message.source == party in self._wanted:
            self._pass_on(message.target, message)
        elif isinstance(message, Gone) and party == self._member.authority:
            self._fail(Interruption(f"it lost {self._name(message.party)}: {message.how}."))
        elif isinstance(message, Moved):
            return False
        elif not isinstance(message, Heartbeat):
            raise ProtocolError(f"it sent {message.kind!r} out of turn")
        return True

    def _pass_on(self, party: str, message: Message) -> None:
        if link := self._links.get(party):  # if not, its loss has been reported
            link.send(message)

    def _lose(self, party: str, link: Line, how: str) -> None:
        link.close()
        if self._links.get(party) is not link:
            return
        del self._links[party]
        self._problems[party] = how
        self._change.set()
        if self._relays is not None and party not in self._relays:
            self._fail(Interruption(f"it lost {self._name(party)}: {how}."))

    def _name(self, party: str) -> str:
        if party not in self._wanted:
            return "the bootstrap's relay"
        peers = [peer for peer, host in self._proposal.party_of.items() if host == party]
        return f"{name_peers(peers)} ({self._contacts[party].address})"
