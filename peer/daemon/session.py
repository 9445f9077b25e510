"""One epoch of one job, from the bootstrap's proposal to the committed result."""

import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Literal

import trio

from peer.crypto.streams import EpochKey
from peer.daemon import key_shares
from peer.daemon.admission import admit
from peer.daemon.findings import answer_of, keep_findings
from peer.daemon.links import Links
from peer.daemon.membership import Membership
from peer.daemon.party import Party
from peer.daemon.recorder import Recorder, cause_of
from peer.daemon.vetting import Admission
from peer.errors import (
    InputError,
    Interruption,
    JobError,
    PeersumError,
    ProtocolError,
    RefusedError,
    Stranded,
    is_transient,
)
from peer.jobs.part import Outcome
from peer.logs import log, log_bug
from peer.methods.checkpoint import Checkpoint
from peer.net.identity import is_signed_by
from peer.net.link import Link
from peer.net.messages import (
    Abort,
    Accept,
    Commit,
    Committed,
    Done,
    Failure,
    Fetch,
    Fetched,
    Go,
    Heartbeat,
    Hello,
    KeyBundle,
    Linked,
    Propose,
    Start,
)
from peer.net.polling import Poller
from peer.net.round_messages import Total
from peer.net.signatures import Keyring
from peer.schemes.by_name import SCHEMES
from peer.store.peer_folder import PeerFolder
from peer.store.storage import Staged
from peer.studies.answering import Findings
from peer.tasks import open_nursery


class Session:
    def __init__(
        self,
        proposal: Propose,
        control: Link,
        member: Membership,
        folders: Mapping[int, PeerFolder],
        checkpoint: Checkpoint,
        poller: Poller,
        stall: Callable[[str], None],
    ) -> None:
        """`stall` is given a question that must wait until the disk has room."""
        self.proposal = proposal
        self.scope = trio.CancelScope()
        self.ending: Literal["done", "failed", "interrupted"] = "interrupted"
        self._job, self._epoch = proposal.job, proposal.epoch
        self._control = control
        self._member = member
        self._folders = folders
        self._checkpoint = checkpoint
        self._poller, self._stall = poller, stall
        self._key = EpochKey(self._job, self._epoch)
        self._started, self._committed = trio.Event(), trio.Event()
        self._orders, self._next_order = trio.open_memory_channel[Fetch | Start](2)
        self._bundles: dict[int, KeyBundle] = {}
        self._party: Party | None = None
        self._links: Links | None = None
        self._staged: list[Staged] = []
        self._working = trio.CancelScope()
        self._error: BaseException | None = None
        self._abort: Abort | None = None
        self._done = False
        self._recorder = Recorder(proposal, folders)
        self._results: dict[int, str] = {}
        self._put_off: tuple[float, Interruption] | None = None

    @property
    def round(self) -> int:
        return self._party.shared.progress.round if self._party else 0

    @property
    def bytes_sent(self) -> int:
        return self._links.bytes_sent if self._links else 0

    async def run(self) -> None:
        """Run until the result is committed, or until `scope` is cancelled."""
        try:
            with self.scope:
                async with open_nursery() as nursery:
                    nursery.start_soon(self._beat)
                    await self._attempt()
                    if self._error is not None:
                        self._report(self._error)
                        # Hold the links until the abort, so that no one blames their closing.
                        await trio.sleep_forever()
                    nursery.cancel_scope.cancel()
        finally:
            if self.ending == "interrupted" and self._error is None and self._abort is None:
                self._recorder.end("interrupted", "it lost the bootstrap, or was stopped.")
            self._started.set()
            if self._links:
                self._links.close()
            for staged in self._staged:
                staged.discard()

    def abort(self, order: Abort) -> None:
        self._abort, self.ending = order, "failed" if order.final else "interrupted"
        event = "job aborted" if order.final else "job interrupted"
        log.warning(event, job=self._job, reason=order.reason)
        self._recorder.end(self.ending, order.reason)
        self.scope.cancel()

    def deliver(self, message: Fetch | Start | Go | Total | Commit) -> None:
        try:
            match message:
                case Total() if self._party:
                    self._party.deliver_total(message.step, message.total)
                case Fetch() | Start() if not self._started.is_set():
                    self._orders.send_nowait(message)
                case Go() if self._links and self._party:
                    self._links.go(message.relays)
                    self._party.take_chain(message.chain)
                case Commit() if self._done:
                    self._committed.set()
                case _:
                    raise ProtocolError(f"the bootstrap sent {message.kind!r} out of turn.")
        except Exception as error:
            self._fail(error)

    async def answer(self, link: Link, hello: Hello) -> None:
        await self._started.wait()  # the caller may have had its Start before ours
        if self._links:
            await self._links.answer(link, hello)

    async def _attempt(self) -> None:
        try:
            with self._working:
                admission = await self._admit()
                contact = self._member.identity.contact(
                    str(self._member.address), self._job, self._epoch, self._key.public
                )
                deal = next((bundle.deal for bundle in self._bundles.values()), None)
                self._control.send(
                    Accept(job=self._job, epoch=self._epoch, contact=contact, deal=deal)
                )
                while isinstance(order := await self._next_order.receive(), Fetch):
                    self._bundles = await key_shares.fetch(
                        order, self.proposal, self._folders, self._member, self._key
                    )
                    stored = bool(self._bundles)
                    self._control.send(Fetched(job=self._job, epoch=self._epoch, stored=stored))
                if not self.proposal.question:
                    await trio.to_thread.run_sync(self._recorder.start, admission)
                party, links = self._start(order)
                async with open_nursery() as nursery:
                    await self._compute(admission, party, links, nursery)
                    nursery.cancel_scope.cancel()
        except Exception as error:
            self._error = self._error or error

    async def _admit(self) -> Admission:
        admission = await trio.to_thread.run_sync(self._prepare, abandon_on_cancel=True)
        for note in admission.notes:
            log.warning(note, job=self._job)
        return admission

    def _prepare(self) -> Admission:
        if self._checkpoint.sealed not in (None, self.proposal.absent):
            raise RefusedError("it has helped to open this job's sums over other senders.")
        admission = admit(self.proposal, self._member.identity.fingerprint, self._folders)
        self._bundles = key_shares.stored(self.proposal, self._folders)
        return admission

    def _start(self, start: Start) -> tuple[Party, Links]:
        if SCHEMES[self.proposal.settings.scheme].uses_dealer and not self._bundles:
            raise ProtocolError("the bootstrap started the job before its keys were dealt.")
        for party in {*self.proposal.party_of.values(), *self.proposal.sum_partners}:
            contact = start.contacts.get(party)
            if contact is None or not is_signed_by(contact, party, self._job, self._epoch):
                raise ProtocolError("the bootstrap passed on a key that its owner has not signed.")
        # Other hosted peers, and Paillier's threads, need trio to run while one peer waits.
        alone = len(self._folders) == 1 and not self._bundles
        self._party = party_ = Party(
            self.proposal,
            self._key,
            {party: contact.epoch_key for party, contact in start.contacts.items()},
            {peer: bundle.keys for peer, bundle in self._bundles.items()},
            transmit=lambda party, batch: links.send(party, batch),
            tell=self._control.send,
            checkpoint=self._checkpoint,
            wait=self._poller.wait if alone else trio.Event.wait,
            keyring=Keyring(self.proposal.party_of, start.contacts, self._member.identity),
        )
        self._links = links = Links(
            self._member,
            self.proposal,
            start.contacts,
            self._key,
            party_.mesh.deliver,
            self._fail,
            self._poller,
        )
        self._started.set()
        return party_, links

    async def _compute(
        self, admission: Admission, party: Party, links: Links, nursery: trio.Nursery
    ) -> None:
        settings = self.proposal.settings
        linked = partial(Linked, job=self._job, epoch=self._epoch, bridge=party.veil.bridge)
        await links.open(nursery, lambda rest: self._control.send(linked(unreached=rest)))
        log.info(
            "job started",
            job=self._job,
            epoch=self._epoch,
            scheme=settings.scheme,
            method=settings.method,
            **self._recorder.for_log,
        )
        if signed := self.proposal.question:
            (folder,), found = self._folders.values(), await self._answered(admission, party)
            seconds, facts = time.monotonic() - party.shared.progress.solving_since, found.facts
            files = await trio.to_thread.run_sync(keep_findings, folder, self.proposal, found)
            verdicts = {name: finding.verdict for name, finding in found.each.items()}
            await trio.to_thread.run_sync(self._recorder.answered, verdicts, files)
            answer = answer_of(found, signed, self._member.identity)
        else:
            outcomes = await party.run(lambda peer, node: admission.parts[peer].run(node, settings))
            seconds = time.monotonic() - party.shared.progress.solving_since
            # Results replace the old ones only once every peer has written its own.
            await trio.to_thread.run_sync(self._stage, outcomes)
            facts, answer = outcomes[min(outcomes)].facts, None
        await trio.lowlevel.checkpoint()
        self._done = True
        self._control.send(
            Done(
                job=self._job,
                epoch=self._epoch,
                facts=facts,
                solve_seconds=seconds,
                messages=party.mesh.messages,
                bytes_sent=links.bytes_sent,
                steps=party.shared.progress.steps,
                answer=answer,
            )
        )
        await self._committed.wait()
        for staged in self._staged:
            staged.commit()
        self._checkpoint.forget()
        self.ending = "done"
        recorded = self._recorder.done(self._results)
        self._control.send(Committed(job=self._job, epoch=self._epoch, recorded=recorded))
        log.info("job done", job=self._job, rounds=party.shared.progress.round)

    async def _answered(self, admission: Admission, party: Party) -> Findings:
        """A question has started, and spends its ε, only once values can move."""
        settings = self.proposal.settings
        begin = partial(trio.to_thread.run_sync, self._recorder.start, admission)
        if admission.answering:
            answering = replace(admission.answering, begin=begin)
            (found,) = (await party.run(lambda _, node: answering.run(node, settings))).values()
            return found
        await begin()
        ran = await party.run(lambda peer, node: admission.parts[peer].run(node, settings))
        return Findings.of_outcome(settings.job, *ran.values())

    def _stage(self, outcomes: Mapping[int, Outcome]) -> None:
        for peer, outcome in outcomes.items():
            folder = self._folders[peer]
            staged = folder.stage_result(self._job, outcome.result, again=self._epoch > 1)
            self._staged += staged
            self._results[peer] = str(staged[0].path.relative_to(folder.path))
            for warning in outcome.warnings:
                log.warning(warning, peer=peer)
            for caution in outcome.cautions:
                log.warning(caution, job=self._job)

    async def _beat(self) -> None:
        tick = self.proposal.settings.beat
        self._control.keep_alive(2 * tick)
        while True:
            await trio.sleep(tick)
            self._control.offer(
                Heartbeat(standstill=self._party.standstill if self._party else None)
            )
            if self._links:
                self._links.beat(tick)
            if self._put_off and trio.current_time() > self._put_off[0]:
                self._stop(self._put_off[1])

    def _fail(self, error: Exception) -> None:
        if isinstance(error, Interruption) and self._party and self._party.shared.at_gate:
            # What is left to do may not need the party that was lost.
            deadline = trio.current_time() + self.proposal.settings.timeout / 4
            self._put_off = self._put_off or (deadline, error)
        else:
            self._stop(error)

    def _stop(self, error: Exception) -> None:
        # Once this party is done, the others may close their links at any time.
        if not self._done:
            self._error = self._error or error
            self._working.cancel()

    def _report(self, error: BaseException) -> None:
        if isinstance(error, MemoryError):
            error = JobError("it ran out of memory. Use less data, or a machine with more memory.")
        if self.proposal.question and isinstance(error, InputError) and is_transient(error):
            # Every operator's approval would be lost with it.
            log.error("a question must wait", job=self._job, reason=str(error))
            self._stall(self._job)
            error = Interruption(error.public)
        self._recorder.fail(error)
        cause = cause_of(error)
        if isinstance(error, PeersumError):
            if cause != "link":
                withheld = {"told": error.public} if error.public != str(error) else {}
                log.error("job failed", job=self._job, reason=str(error), **withheld)
            reason = error.public
        else:
            reason = f"it met {log_bug(error)}"
        self._control.send(Failure(job=self._job, epoch=self._epoch, cause=cause, reason=reason))
        if isinstance(error, Stranded):
            # As while a proxy restarts. It must count as away, or every epoch would fail at once.
            log.warning("leaving the bootstrap", job=self._job, reason=str(error))
            self._control.close()
