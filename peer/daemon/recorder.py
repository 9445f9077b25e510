"""One epoch's entries in the records of the peers that a daemon hosts."""

import contextlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from peer.catalogue import opened_by
from peer.daemon.screening import Closed, Referred, Replayed
from peer.daemon.vetting import Admission
from peer.errors import InputError, Interruption, MethodError, PeersumError, RefusedError
from peer.logs import log
from peer.net import envelopes
from peer.net.messages import Abort, Cause, Openings, Propose
from peer.net.question import ORGANISER, SignedQuestion, Values, Verdict
from peer.net.settings import Settings
from peer.store.peer_folder import PeerFolder
from peer.store.record import ENDED, Entry, Event, Request, now, timestamp

_CAUSES: dict[type[PeersumError], Cause] = {
    RefusedError: "policy",
    InputError: "input",
    MethodError: "method",
    Interruption: "link",
}


class Recorder:
    def __init__(self, proposal: Propose, folders: Mapping[int, PeerFolder]) -> None:
        self._proposal, self._folders = proposal, folders
        self._request = _request(proposal)
        self._neighbours = {slice_.peer: slice_.neighbours for slice_ in proposal.slices}
        self._started = self._ended = False
        self._last_end: Event | None = None

    @property
    def for_log(self) -> Values:
        return self._request.model_dump(
            mode="json", include={"asked_by", "table", "query", "settings"}, exclude_none=True
        )

    def start(self, admission: Admission) -> None:
        """Before any value moves."""
        self._add(
            "started",
            notes=admission.notes,
            opened=openings(self._proposal.settings, self._proposal.question),
            data=admission.data,
            epsilon=admission.epsilon,
            exceptions=admission.exceptions,
        )
        self._started = True

    def answered(self, verdicts: Mapping[str, Verdict], files: Sequence[str]) -> None:
        """Before its part of the answer leaves."""
        kept: dict[str, Any] = {"result": files[0]} if files else {}
        if files and self._request.plan:
            kept = {"results": tuple(files)}
        self._add("answered", verdicts=dict(verdicts), **kept)

    def done(self, results: Mapping[int, str]) -> bool:
        """Return whether every record has it."""
        self._ended, recorded = True, 0
        for peer, folder in self._folders.items():
            with told():
                if self._proposal.question:
                    note_done(folder, self._proposal.job)
                else:
                    entry = Entry(job=self._proposal.job, event="done", result=results.get(peer))
                    folder.record.add(entry)
                recorded += 1
        return recorded == len(self._folders)

    def fail(self, error: BaseException) -> None:
        event: Event = "failed" if self._started else "refused"
        if isinstance(error, Replayed | Interruption):
            event = "replayed" if isinstance(error, Replayed) else "interrupted"
        if isinstance(error, Closed | Referred):  # the record says so already
            self._ended = True
            return
        reason = public = f"it met {type(error).__name__}."
        if isinstance(error, PeersumError):
            reason, public = str(error), error.public
        cause = cause_of(error) if self._proposal.question else None
        self.end(event, reason, told=None if public == reason else public, cause=cause)

    def end(self, event: Event, reason: str, **fields: Any) -> None:
        """Only the first end counts, except that a job may fail after it was interrupted."""
        if not self._ended and event != self._last_end:
            self._ended, self._last_end = event != "interrupted", event
            with told():
                self._add(event, reason=reason, **fields)

    def _add(self, event: Event, **fields: Any) -> None:
        request = None if self._started else self._request
        for peer, folder in self._folders.items():
            own = request
            if request and not self._proposal.question and len(self._folders) > 1:
                own = request.model_copy(update={"members": self._around(peer)})
            folder.record.add(Entry(job=self._proposal.job, event=event, request=own, **fields))

    def _around(self, peer: int) -> dict[int, str]:
        """Or many peers in one process would each list all the others."""
        near = (peer, *self._neighbours.get(peer, ()))
        return {p: self._request.members[p] for p in sorted(near) if p in self._request.members}


def cause_of(error: BaseException) -> Cause:
    if isinstance(error, Closed):
        return error.cause
    return next((cause for kind, cause in _CAUSES.items() if isinstance(error, kind)), "other")


def openings(settings: Settings, signed: SignedQuestion | None) -> Openings:
    opened = opened_by(settings, envelopes.read(signed) if signed else None)
    return [opening._asdict() for opening in opened]


@contextlib.contextmanager
def told() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        log.error("cannot add to the record", reason=str(error))


def note_given_up(folders: Iterable[PeerFolder], abort: Abort) -> None:
    for folder in folders:
        with told():
            folder.record.close_interrupted(abort.job, abort.reason)


def note_done(folder: PeerFolder, job: str) -> None:
    """The bootstrap has stored the answers. The rows are kept for any that are held."""
    story = folder.record.story(job)
    if (answered := story.last("answered")) and story.latest.event not in ENDED:
        kept = answered.model_dump(include={"result", "results", "verdicts"})
        started = story.before(answered).last("started")
        exceptions = started.exceptions if started else None
        folder.record.add(Entry(job=job, event="done", exceptions=exceptions, **kept))
    if not story.held:
        folder.tables.forget(job)


def _request(proposal: Propose) -> Request:
    with contextlib.suppress(RefusedError):
        if proposal.question:
            return request_of(proposal.question)
    return Request(
        asked_by="unknown" if proposal.question else ORGANISER,
        asked_at=now(),
        settings=proposal.settings.model_dump(mode="json"),
        peers=proposal.peers,
        members=dict(sorted(proposal.party_of.items())),
    )


def request_of(signed: SignedQuestion) -> Request:
    question = envelopes.read(signed)
    return Request(
        asked_by=question.analyst,
        asked_at=timestamp(question.asked),
        settings=question.settings.model_dump(mode="json"),
        peers=len(question.members),
        members=question.members,
        table=question.table,
        query=question.query,
        plan=question.plan,
        share=question.share,
        digest=signed.digest,
    )
