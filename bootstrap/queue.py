"""The questions that wait for operators, for members, or for their turn. It is all on disk."""

import time
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property

import trio

from bootstrap.failures import in_words
from bootstrap.registry import Member, Registry
from peer.errors import InputError, RefusedError
from peer.ids import DEALER, name_peers
from peer.logs import log
from peer.net import envelopes
from peer.net.messages import (
    AWAITING_APPROVAL,
    AWAITING_PEERS,
    Answer,
    Decision,
    Ended,
    Finished,
    Progress,
    Queued,
    Report,
    StudyStatus,
)
from peer.net.question import Consent, Exceptions, Question, SignedQuestion
from peer.store.bootstrap_folder import JobRecord
from peer.store.queue_folder import Filed, QueueFolder

_MOST_OPEN = 100  # of one analyst's


@dataclass
class Study:
    filed: Filed

    @property
    def record(self) -> JobRecord:
        return self.filed.record

    @property
    def signed(self) -> SignedQuestion:
        assert self.record.question
        return self.record.question

    @cached_property
    def question(self) -> Question:
        return envelopes.read(self.signed)

    @property
    def is_open(self) -> bool:
        return self.record.state == "running"

    @property
    def consents(self) -> dict[int, Consent]:
        return {peer: word.consent for peer, word in self.filed.decisions.items() if word.consent}

    @property
    def exceptions(self) -> Exceptions:
        return Exceptions.of(self.question.members, self.consents)

    @property
    def held(self) -> int:
        return held if isinstance(held := (self.record.report or {}).get("held"), int) else 0


class Queue:
    def __init__(self, folder: QueueFolder, registry: Registry) -> None:
        self._folder, self._registry = folder, registry
        self.changed = trio.Event()
        # Those that are open, or that someone has yet to hear the end of. Oldest first.
        self._live: dict[str, Study] = {}
        self.latest: Study | None = None
        for filed in sorted(folder.all(), key=lambda filed: filed.record.submitted or 0):
            self.latest = study = Study(filed)
            if study.is_open or filed.untold:
                self._live[filed.record.id] = study

    def get(self, job: str) -> Study | None:
        if job in self._live:
            return self._live[job]
        return Study(filed) if (filed := self._folder.get(job)) else None

    def all(self) -> list[Study]:
        return sorted(map(Study, self._folder.all()), key=lambda study: study.question.asked)

    def open(self) -> list[Study]:
        return [study for study in self._live.values() if study.is_open]

    def add(self, signed: SignedQuestion) -> Study:
        question = envelopes.read(signed)
        if sum(study.question.analyst == question.analyst for study in self.open()) >= _MOST_OPEN:
            raise RefusedError(
                f"{question.analyst} has {_MOST_OPEN} questions in the queue. Wait for some, or "
                "end them with `bootstrap cancel ID`."
            )
        record = JobRecord(
            id=question.job, settings=question.settings, question=signed, submitted=time.time()
        )
        self._save(study := Study(Filed(record=record)))
        self.latest = study
        for member in self._registry.parties:
            member.link.send(Queued(question=signed))
        return study

    def greet(self, member: Member) -> None:
        for study in self._live.values() if DEALER not in member.peers else ():
            if study.is_open:
                member.link.send(Queued(question=study.signed))
            elif member.party in study.filed.untold:
                member.link.send(_ended(study))

    def hear(self, member: Member, word: Decision) -> None:
        """A release, or the word of a site that was left out, opens a study with held analyses."""
        study, peer = self.get(word.job), member.peers[0]
        if study is None or not (study.is_open or (study.held and word.consent)):
            return
        if word.consent and envelopes.consenter(word.consent, study.signed) != member.party:
            return
        if study.filed.decisions.get(peer) != word:
            self._save(study, decisions=study.filed.decisions | {peer: word})

    def noted(self, member: Member, job: str) -> None:
        if (study := self._live.get(job)) and member.party in study.filed.untold:
            self._save(study, untold=tuple({*study.filed.untold} - {member.party}))

    def revoked(self, study: Study) -> str | None:
        question, keys = study.question, self._registry.keys
        if not self._registry.may_ask(question.analyst):
            return f"the analyst {question.analyst} was revoked by the organiser."
        if gone := [peer for peer, key in question.members.items() if keys.get(peer) != key]:
            return f"the organiser has revoked {name_peers(gone)}. Ask again."
        return None

    def hindrance(self, study: Study) -> InputError | RefusedError | None:
        """Why it can never run. All who are there are heard out, so that each refusal is named."""
        members = study.question.members
        if revoked := self.revoked(study):
            return RefusedError(revoked)
        words = {peer: word for peer, word in study.filed.decisions.items() if peer in members}
        refusals = {peer: word for peer, word in words.items() if word.state == "refused"}
        if not refusals or members.keys() - words.keys() - self._registry.absent(members):
            return None
        causes = {peer: (word.cause, word.reason) for peer, word in refusals.items()}
        bad_input = all(word.cause == "input" for word in refusals.values())
        return (InputError if bad_input else RefusedError)(in_words(causes))

    def is_ready(self, study: Study) -> bool:
        waits = self._undecided(study) or self._away(study) or self.revoked(study)
        return study.is_open and not waits

    def next_up(self) -> Study | None:
        """One that is interrupted again and again lets the others by."""
        ready = (study for study in self.open() if self.is_ready(study))
        return min(ready, key=lambda s: s.record.epoch - s.filed.first_epoch, default=None)

    def keep(self, study: Study, record: JobRecord) -> None:
        self._save(study, record=record)

    def finish(
        self, study: Study, report: Report, answers: Mapping[int, Answer], ran_with: Exceptions
    ) -> None:
        self._folder.save_answers(study.record.id, answers)
        self._end(study, ran_with, state="done", report=report, error=None)

    def fail(self, study: Study, reason: str, *, bad_input: bool = False) -> None:
        """An earlier answer stands."""
        state = "done" if study.record.report else "failed"
        self._end(study, study.exceptions, state=state, error=reason, bad_input=bad_input)

    def announce(self, study: Study, committed: Collection[str] = ()) -> None:
        """Tell of its end, but not to those who have `committed` it."""
        if untold := {*study.filed.untold} - {*committed}:
            for party in untold & self._registry.online.keys():
                self._registry.online[party].link.send(_ended(study))
        if len(untold) < len(study.filed.untold):
            self._save(study, untold=tuple(untold))

    def finished(self, study: Study) -> Finished | None:
        if (report := study.record.report) is None:
            return None
        return Finished(report=report, answers=self._folder.answers(study.record.id))

    def progress(self, study: Study) -> Progress:
        if away := self._away(study):
            return Progress(stage=AWAITING_PEERS, waiting_for=away)
        words = study.filed.decisions
        if asked := tuple(peer for peer in self._undecided(study) if peer in words):
            return Progress(stage=AWAITING_APPROVAL, waiting_for=asked)
        return Progress(stage="in the queue")

    def status(self, study: Study, *, running: bool) -> StudyStatus:
        question, record = study.question, study.record
        return StudyStatus(
            id=record.id,
            title=question.plan.title if question.plan else question.settings.job,
            analyst=question.analyst,
            asked=question.asked,
            state="waiting" if study.is_open and not running else record.state,
            undecided=self._undecided(study) if study.is_open else (),
            away=self._away(study) if study.is_open else (),
            released={p: c.released for p, c in sorted(study.consents.items()) if c.released},
            held=study.held,
            error=record.error,
        )

    def _away(self, study: Study) -> tuple[int, ...]:
        return tuple(sorted(self._registry.absent(study.question.members)))

    def _undecided(self, study: Study) -> tuple[int, ...]:
        """With any site that is left out, if it is there to be asked and its word still matters."""
        question, words = study.question, study.filed.decisions
        found = question.members.keys() - study.consents.keys()
        if not study.record.report and question.planned.keys() - {*study.exceptions.released}:
            there = {member.peers[0] for member in self._registry.parties}
            found |= {p for p in there if p not in words or words[p].state == "waiting"}
        return tuple(sorted(found))

    def _end(self, study: Study, ran_with: Exceptions, **changes: object) -> None:
        everyone = tuple(key for peer, key in self._registry.keys.items() if peer != DEALER)
        record = study.record.model_copy(update=changes)
        self._save(study, record=record, ran_with=ran_with, untold=everyone)

    def _save(self, study: Study, **changes: object) -> None:
        """One that is to run again is opened in the same write, so no crash can come between."""
        now = Study(filed := study.filed.model_copy(update=changes))
        if again := not now.is_open and now.held and now.exceptions.go_beyond(filed.ran_with):
            record = filed.record.model_copy(update={"state": "running"})
            filed = filed.model_copy(update={"record": record, "first_epoch": record.epoch})
        self._folder.save(filed)
        if again:
            log.info("a study is to run again for what was held", job=filed.record.id)
        study.filed = filed
        if study.is_open or filed.untold:
            self._live[filed.record.id] = study
        else:
            self._live.pop(filed.record.id, None)
        if self.latest and self.latest.record.id == filed.record.id:
            self.latest = study
        self.stir()

    def stir(self) -> None:
        self.changed.set()
        self.changed = trio.Event()


def _ended(study: Study) -> Ended:
    answered = study.record.report is not None
    return Ended(question=study.signed, answered=answered, held=bool(study.held))
