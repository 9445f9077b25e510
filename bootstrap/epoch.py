"""One attempt at a job: propose it, link the parties up, run its barriers, and commit."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, TypeVar

import trio

from bootstrap.carrier import Carrier
from bootstrap.failures import explain
from bootstrap.registry import Member, Registry
from bootstrap.routes import find_relays
from peer.catalogue import job_named
from peer.crypto import wide
from peer.daemon import veil
from peer.daemon.party import OUT_OF_STEP
from peer.errors import Interruption, JobError, PeersumError
from peer.ids import name_peers
from peer.logs import log
from peer.net import envelopes
from peer.net.link import HANDSHAKE_SECONDS
from peer.net.messages import (
    AWAITING_DEALER,
    Abort,
    Accept,
    Accuse,
    Answer,
    AskBox,
    Boxed,
    Commit,
    Committed,
    Contact,
    Deal,
    Dealing,
    Dealt,
    Done,
    Failure,
    Fetch,
    Fetched,
    Go,
    InEpoch,
    Linked,
    Message,
    Start,
)
from peer.net.question import Consent
from peer.net.round_messages import Contribution, Total
from peer.net.signatures import Keyring
from peer.schemes.committees import Topology, form_committees, proposals
from peer.schemes.verified.blame import Findings
from peer.schemes.verified.findings import Finding
from peer.store.bootstrap_folder import JobRecord

Reply = TypeVar("Reply", Accept, Dealt, Boxed, Fetched, Linked, Done, Committed)

# How long a job that needs keys waits for a dealer that may still be starting.
_DEALER_PATIENCE = 5.0


class Epoch:
    def __init__(
        self,
        record: JobRecord,
        registry: Registry,
        topology: Topology,
        absent: set[int],
        seal: Callable[[], None],
        note_round: Callable[[int, float, float], None],
        findings: Findings,
    ) -> None:
        """`seal` is called before any sum is opened that might have had other senders."""
        self._job, self._number, self._settings = record.id, record.epoch, record.settings
        self._ids: dict[str, Any] = {"job": record.id, "epoch": record.epoch}
        self._registry, self._topology, self._question = registry, topology, record.question
        self._seal, self._note_round = seal, note_round
        self._findings = findings
        self._hear: Callable[[Accuse], Finding] | None = None
        self._sealed = False
        self._dealer: Member | None = None
        self._asked: dict[Member, None] = {}
        self._step = 0
        self._standstills: dict[Member, int | None] = {}
        self._still: set[Member] = set()
        self._moved = 0.0
        self._contributions: dict[Member, bytes] = {}
        self._answers: dict[Member, InEpoch] = {}
        self._refusals: dict[Member, Failure] = {}
        self._awaited: type[InEpoch] | None = None
        self._wake = trio.Event()
        self._error: PeersumError | None = None
        self.absent = absent
        self.members = [
            m for m in registry.parties if absent.isdisjoint(m.peers) and m.peers[0] in topology
        ]
        self.answers: dict[int, Answer] = {}
        self.unfinished: set[int] = set()  # lost after their values were counted
        self.stage = "proposing"
        self.round = 0
        self.residual: float | None = None
        self.advanced = trio.current_time()
        self.running_since: float | None = None
        self.relayed = 0
        self.carrier = Carrier({}, self._settings)
        self._carried = 0  # by the last heartbeat

    @property
    def dealt(self) -> bool:
        return self._dealer is not None

    @property
    def committing(self) -> bool:
        return self._awaited is Committed

    async def run(self, consents: Mapping[int, Consent]) -> list[Done]:
        """Up to the commit. Raise Interruption if another epoch could do better."""
        party_of, ids = self._registry.party_of(), self._ids
        party_of = envelopes.read(self._question).members if self._question else party_of
        if {member.party for member in self.members} - {*party_of.values()}:
            raise JobError("a member has a new key since the question was asked. Ask again.")
        try:
            offers = proposals(
                self._job,
                self._number,
                self._topology,
                party_of,
                self._settings,
                self.absent,
                job_named(self._settings.job).needs_products,
            )
        except JobError as error:
            raise JobError(
                f"without {name_peers(self.absent)}, {error}. Start them, then submit again."
            ) from None
        if self._question:
            more = {"question": self._question, "consents": dict(consents)}
            offers = {p: offer.model_copy(update=more) for p, offer in offers.items()}
        accepted = await self.ask("proposing", lambda m: offers[m.party], Accept)
        contacts = {member.party: answer.contact for member, answer in accepted.items()}
        if self._settings.verify:
            whole = {s.peer: s.own for offer in offers.values() for s in offer.slices}
            keyring = Keyring(party_of, contacts, self._registry.identity)
            self._hear = partial(self._findings.hear, keyring, whole)
        keyset = offers[self.members[0].party].keyset
        deals = {answer.deal for answer in accepted.values()}
        if keyset and (len(deals) > 1 or None in deals):
            await self._deal(keyset, party_of, contacts)

        def start(member: Member) -> Start:
            offer = offers[member.party]
            known = {*offer.party_of.values(), *offer.sum_partners}
            return Start(**ids, contacts={p: contacts[p] for p in known})

        reports, own = await self.ask("linking up", start, Linked), self._registry.identity
        unreached = {member.party: said.unreached for member, said in reports.items()}
        relays = find_relays(offers, unreached, own.fingerprint)
        self.carrier = Carrier(
            {
                party: [other for other, via in ways.items() if via == own.fingerprint]
                for party, ways in relays.items()
            },
            self._settings,
        )
        self.relayed = sum(map(len, relays.values())) // 2
        self.running_since = trio.current_time()
        chain = veil.chains({member.party: said.bridge for member, said in reports.items()})
        ended = await self.ask(
            "running", lambda m: Go(**ids, relays=relays[m.party], chain=chain[m.party]), Done
        )
        self.answers = {m.peers[0]: done.answer for m, done in ended.items() if done.answer}
        done = list(ended.values())
        if any(other.facts != done[0].facts for other in done):
            raise JobError("the peers disagree about how the job ended. One of them is faulty.")
        return done

    async def commit(self) -> dict[Member, Committed]:
        return await self.ask("writing results", lambda _: Commit(**self._ids), Committed)

    def is_that_of(self, message: InEpoch | Contribution) -> bool:
        return (message.job, message.epoch) == (self._job, self._number)

    def abort(self, reason: str, *, final: bool) -> None:
        self.carrier.close()
        abort = Abort(**self._ids, reason=reason, final=final)
        for member in self._registry.online.values():
            member.link.send(abort)

    def deliver(self, member: Member, message: InEpoch | Contribution) -> None:
        if not self.is_that_of(message) or member not in self._asked:
            return
        try:
            self._take(member, message)
        except PeersumError as error:
            self.fail(error)
        if len(self._answers) == len(self._asked):
            self._wake.set()
        elif self._answers and len(self._answers) + len(self._contributions) == len(self._asked):
            first = next(iter(self._answers))
            self.fail(JobError(f"{first} is done, and the rest are not: {OUT_OF_STEP}"))

    def note_standstill(self, member: Member, mark: int | None) -> None:
        """End a job whose parties are all alive, but have only waited for a whole timeout."""
        now, timeout = trio.current_time(), self._settings.timeout
        if member not in self.members:
            return
        carried, self._carried = self._carried, self.carrier.bytes_carried
        if mark is None or self._standstills.get(member) != mark or carried != self._carried:
            self._standstills[member], self._moved = mark, now
            self._still.clear()
        elif now - self._moved > timeout and self._awaited is Done:
            self._still.add(member)
            if len(self._still) == len(self.members):
                advice = "If the network is just slow, raise --timeout."
                self.fail(JobError(f"nothing moved for {timeout:g} s: {OUT_OF_STEP} {advice}"))

    def lose(self, member: Member, how: str) -> None:
        dealing = member is self._dealer and self._awaited in (Dealt, Boxed, Fetched)
        self.carrier.drop(member.party, f"it {how}")
        if not (member in self.members or dealing) or (self.committing and member in self._answers):
            return
        # By now a question's answers are stored, and the queue will tell this member so.
        answered = self._question is not None and self.committing
        if (self._sealed or answered) and len(self.members) > 1:
            # Its shares are out, so the others may well finish. If not, they will say so.
            self.members = [other for other in self.members if other is not member]
            self._asked = dict.fromkeys(self.members)
            self.unfinished.update(member.peers)
            self._answers.pop(member, None)
            if len(self._answers) == len(self._asked):
                self._wake.set()
        else:
            when = f"in round {self.round}" if self.round else f"while {self.stage}"
            self.fail(Interruption(f"{member} {how} {when}."))

    def fail(self, error: PeersumError) -> None:
        # A job that must end is not to be tried again because something also broke.
        if self._error is None or (
            isinstance(self._error, Interruption) and not isinstance(error, Interruption)
        ):
            self._error = error
        self._wake.set()

    def waiting_for(self) -> list[Member]:
        """When one party stalls, its neighbours fall behind too. Name the likeliest cause."""
        late = [m for m in self._asked if m not in self._answers and m not in self._contributions]
        silent = [m for m in self._asked if m.link.silence(0) > 3 * self._settings.beat]
        return silent or [m for m in late if self._standstills.get(m) is None] or late

    async def _deal(
        self, keyset: str, party_of: dict[int, str], contacts: Mapping[str, Contact]
    ) -> None:
        self.stage = AWAITING_DEALER
        timeout = self._settings.timeout
        # After an interruption, it may be the dealer that is on its way back. After our own
        # restart, it may still be waiting for an answer from our last life.
        stuck = self._registry.open_since + HANDSHAKE_SECONDS - trio.current_time()
        patience = timeout if self._number > 1 else _DEALER_PATIENCE + max(stuck, 0)
        with trio.move_on_after(min(patience, timeout)):
            while self._registry.dealer is None and self._error is None:  # noqa: ASYNC110
                await trio.sleep(0.02)
        if (dealer := self._registry.dealer) is None:
            raise self._error or JobError(
                "the peers have no Paillier keys for these committees, and no key dealer is "
                "connected. Run `keydealer start --dir D/keydealer --bootstrap HOST:PORT`, "
                f"then submit again.{self._registry.other_versions}"
            )
        self._dealer = dealer
        order = Deal(
            **self._ids,
            keyset=keyset,
            bits=self._settings.key_bits,
            verifiable=self._settings.verify,
            committees=tuple(form_committees(self._topology, party_of, self._settings).values()),
            party_of={peer: party for peer, party in party_of.items() if peer not in self.absent},
        )
        dealt = await self.ask("dealing keys", lambda _: order, Dealt, whom=[dealer])
        fetch = Fetch(**self._ids, deal=dealt[dealer].deal, address=dealer.address)
        for member, said in (await self.ask("fetching keys", lambda _: fetch, Fetched)).items():
            if not said.stored:
                await self._bring_keys(dealer, member, contacts[member.party], fetch)

    async def _bring_keys(
        self, dealer: Member, member: Member, contact: Contact, fetch: Fetch
    ) -> None:
        """To one party at a time, so that the keys do not pile up here."""
        order = AskBox(**self._ids, deal=fetch.deal, contact=contact)
        boxed = await self.ask("fetching keys", lambda _: order, Boxed, whom=[dealer])
        filled = fetch.model_copy(update={"boxed": boxed[dealer].keys})
        await self.ask("fetching keys", lambda _: filled, Fetched, whom=[member])

    async def ask(
        self,
        stage: str,
        question: Callable[[Member], Message],
        kind: type[Reply],
        whom: list[Member] | None = None,
    ) -> dict[Member, Reply]:
        if self._error:
            raise self._error
        self._asked, self.advanced = dict.fromkeys(whom or self.members), trio.current_time()
        self.stage, self._awaited, self._answers, self._wake = stage, kind, {}, trio.Event()
        for member in self._asked:
            member.link.send(question(member))
        await self._wake.wait()
        if self._refusals:
            raise explain(self._refusals, self._settings.verify)
        if self._error:
            raise self._error
        return {member: a for member, a in self._answers.items() if isinstance(a, kind)}

    def _take(self, member: Member, message: InEpoch | Contribution) -> None:
        """Raise whatever must end the epoch."""
        fresh = member not in self._answers and member not in self._contributions
        if isinstance(message, Contribution):
            if not (fresh and self._awaited is Done):
                raise JobError(f"{member} sent a message out of turn.")
            self._contribute(member, message)
        elif isinstance(message, Accuse) and self._hear and message.receiver in member.peers:
            log.warning("a check failed", job=self._job, finding=str(self._hear(message)))
        elif isinstance(message, Failure) and self._awaited is not Accept:
            raise explain({member: message}, self._settings.verify)
        elif isinstance(message, Dealing) and self._awaited is Dealt:
            self.stage = f"dealing keys, {message.done} of {message.of} done"
        elif isinstance(message, Linked):
            if self._awaited is Linked:
                self._answers[member] = message
        elif not fresh:
            raise JobError(f"{member} answered twice.")
        elif isinstance(message, Failure):
            # Hear everyone out, so that all who refuse are named.
            self._answers[member] = self._refusals[member] = message
        elif type(message) is self._awaited:
            self._answers[member] = message
        else:
            raise JobError(f"{member} sent a message out of turn.")

    def _contribute(self, member: Member, message: Contribution) -> None:
        first, masked = next(iter(self._contributions.items()), (member, message.masked))
        if message.step != self._step:
            raise JobError(f"{member} is out of step with the others.")
        if len(message.masked) != len(masked):
            raise JobError(
                f"{first} and {member} gave a global sum different numbers of values. "
                "Check that all inputs have the same number of columns."
            )
        self._contributions[member] = message.masked
        if len(self._contributions) < len(self.members) or self._error:
            return
        if message.seals:
            self._seal()
            self._sealed = True
        total = wide.add(self._contributions.values(), len(masked))
        answer = Total(**self._ids, step=self._step, total=total)
        for waiting in self.members:
            waiting.link.send(answer)
        self._contributions = {}
        self._step += 1
        self.round, self.residual = message.round, message.residual
        if message.residual is not None:
            # The parties learnt it at the barrier before this one.
            self._note_round(message.round, message.residual, self.advanced)
        self.advanced = trio.current_time()
