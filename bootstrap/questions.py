"""On a network of tables: what analysts ask of the queue, and running its questions in turn."""

from typing import NoReturn

import trio

from bootstrap.question_checks import check_question
from bootstrap.question_run import QuestionRun
from bootstrap.queue import Queue, Study
from bootstrap.registry import Member, Registry
from peer.errors import InputError, RefusedError
from peer.job_settings import check_received
from peer.logs import log
from peer.net.link import Link
from peer.net.messages import (
    Cancel,
    Decision,
    Failed,
    JobStatus,
    Noted,
    Progress,
    Studies,
    Submit,
)
from peer.net.question import ORGANISER
from peer.store.bootstrap_folder import BootstrapFolder
from peer.store.queue_folder import QueueFolder
from peer.tasks import open_nursery
from peer.text import listed

_TICK, _KEEP_ALIVE, _RETRY = 0.1, 1.0, 2.0
_CANCELLED = "the job was cancelled."


class Questions:
    def __init__(
        self, registry: Registry, folder: BootstrapFolder, endings: dict[str, int]
    ) -> None:
        """It counts the `endings` by their state."""
        self._registry, self._folder, self._endings = registry, folder, endings
        self.queue = Queue(QueueFolder(folder.path), registry)
        self.current: QuestionRun | None = None
        self._unsaved: dict[tuple[str, str, str], tuple[Member, Decision | Noted]] = {}

    async def run(self) -> NoReturn:
        async with open_nursery() as nursery:
            nursery.start_soon(self._weed)
            while True:
                if (study := self.queue.next_up()) is None:
                    await self._news()
                    continue
                for member in self._registry.online.values():
                    member.link.reset_silence()
                self.current = QuestionRun(study, self.queue, self._registry, self._folder)
                try:
                    await self.current.run()
                except InputError as error:
                    log.error("cannot go on with a question", reason=str(error))
                    await trio.sleep(_RETRY)
                finally:
                    self.current = None
                    self.queue.stir()
                if not study.is_open:
                    self._endings[study.record.state] += 1
        raise AssertionError("unreachable")

    def hear(self, member: Member, word: Decision | Noted) -> None:
        """What the disk cannot take now is tried again, unless a later word has replaced it."""
        earlier = self._unsaved.pop(key := (member.party, word.job, word.kind), None)
        try:
            if isinstance(word, Noted):
                self.queue.noted(member, word.job)
            else:
                self.queue.hear(member, word)
        except InputError as error:
            if not earlier:
                log.error("cannot record a member's word", reason=str(error))
            self._unsaved[key] = member, word

    async def submit(self, link: Link, request: Submit, asker: str) -> None:
        if (study := self.queue.get(request.job)) is None:
            study = self._added(request, asker)
        elif (study.question.analyst, study.signed) != (asker, request.question):
            raise RefusedError(
                f"question {request.job} is a replay: it was asked before. Ask anew."
            )
        if request.follows:
            await self._follow(link, request.job)
        else:
            await link.part(self.studies(asker, request.job))

    def studies(self, asker: str, job: str | None) -> Studies:
        """The organiser sees how all of them stand."""
        if job is None:
            found = [s for s in self.queue.all() if asker in (ORGANISER, s.question.analyst)]
        else:
            found = [self._own(asker, job)]
        each = tuple(self.queue.status(study, running=self._runs(study)) for study in found)
        if job is None or found[0].question.analyst != asker:
            return Studies(studies=each)
        try:
            finished = self.queue.finished(found[0])
        except InputError as error:
            raise RefusedError(str(error)) from None
        return Studies(studies=each, question=found[0].signed, finished=finished)

    def latest(self, study: Study | None = None) -> JobStatus | None:
        if (study := study or self.queue.latest) is None:
            return None
        record, now = study.record, self._progress(study)
        rounds = (record.report or {}).get("rounds")
        return JobStatus(
            id=record.id,
            state=record.state,
            stage=now.stage if study.is_open else record.state,
            round=rounds if isinstance(rounds, int) else 0,
            residual=None,
            epoch=record.epoch,
            waiting_for=now.waiting_for if study.is_open else (),
            error=record.error,
        )

    async def cancel(self, asker: str, job: str | None) -> JobStatus:
        if job is None:
            waiting = self.queue.open()
            own = [s for s in waiting if asker in (ORGANISER, s.question.analyst)] or waiting[:1]
            if len(own) != 1:
                ids = listed([study.record.id for study in own] or [""], joint="or")
                raise RefusedError(f"give the id of one: {ids}." if own else "no job is running.")
            job = own[0].record.id
        if not (study := self._own(asker, job, "cancel")).is_open:
            raise RefusedError(f"job {job} has ended already.")
        if (run := self.current) and self._runs(study):
            run.cancel()
            await run.ended.wait()
        try:
            self._end(study, _CANCELLED)
        except InputError as error:
            raise RefusedError(str(error)) from None
        status = self.latest(study)
        assert status
        return status

    def _own(self, asker: str, job: str, verb: str = "see") -> Study:
        if (study := self.queue.get(job)) is None:
            raise RefusedError(f"it has no study {job}. See `peer study status`.")
        if asker not in (ORGANISER, analyst := study.question.analyst):
            raise RefusedError(f"only {analyst} or the organiser can {verb} job {job}.")
        return study

    def _added(self, request: Submit, asker: str) -> Study:
        if request.started:
            raise RefusedError(f"it no longer knows job {request.job}. Submit it again.")
        check_received(request.settings)
        check_question(request, asker, self._registry, self._folder)
        assert request.question
        try:
            study = self.queue.add(request.question)
        except InputError as error:
            raise RefusedError(str(error)) from None
        said = study.question.for_report()
        log.info("job submitted", job=request.job, scheme=request.settings.scheme, **said)
        return study

    def _runs(self, study: Study) -> bool:
        return bool(self.current and self.current.record.id == study.record.id)

    def _progress(self, study: Study) -> Progress:
        if self.current and self._runs(study):
            return self.current.progress()
        return self.queue.progress(study)

    def _end(self, study: Study, reason: str, *, bad_input: bool = False) -> None:
        """Of one that does not run."""
        if study.is_open:
            self.queue.fail(study, reason, bad_input=bad_input)
            self.queue.announce(study)
            self._endings["failed"] += 1
            log.warning("job failed", job=study.record.id, reason=reason)

    async def _news(self) -> None:
        with trio.move_on_after(_TICK):
            await self.queue.changed.wait()

    async def _weed(self) -> NoReturn:
        """End the questions that can never run."""
        while True:
            await self._news()
            for member, word in [*self._unsaved.values()]:
                self.hear(member, word)
            try:
                for study in self.queue.open():
                    if (why := self.queue.hindrance(study)) is None:
                        continue
                    if not (self.current and self._runs(study)):
                        self._end(study, str(why), bad_input=isinstance(why, InputError))
                    elif self.queue.revoked(study):  # a refusal comes through its epoch
                        self.current.cancel(str(why))
            except InputError as error:
                log.error("cannot record a question's end", reason=str(error))
                await trio.sleep(_RETRY)
            if self._unsaved:
                await trio.sleep(_RETRY)

    async def _follow(self, analyst: Link, job: str) -> None:
        """Show it until it ends. It outlives an analyst who vanishes, and who may come back."""

        async def listen() -> None:
            await analyst.expect(Cancel)
            await self.cancel(ORGANISER, job)

        analyst.keep_alive(_KEEP_ALIVE)
        async with open_nursery() as nursery:
            nursery.start_soon(listen)
            while (study := self.queue.get(job)) and (study.is_open or self._runs(study)):
                analyst.offer(self._progress(study))
                await self._news()
            nursery.cancel_scope.cancel()
        try:
            finished = self.queue.finished(study) if study else None
        except InputError as error:
            raise RefusedError(str(error)) from None
        reason, bad_input = (study.record.error, study.record.bad_input) if study else ("", False)
        await analyst.part(finished or Failed(reason=reason or "", bad_input=bad_input))
