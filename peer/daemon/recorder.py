"""One epoch's entries in the records of the peers that a daemon hosts."""

import contextlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import trio

from peer.catalogue import opened_by
from peer.daemon.admission import Replayed
from peer.daemon.vetting import Admission
from peer.errors import InputError, Interruption, PeersumError, RefusedError
from peer.logs import log
from peer.net import envelopes
from peer.net.messages import Abort, Propose
from peer.net.question import ORGANISER, SignedQuestion, Values
from peer.store.peer_folder import PeerFolder
from peer.store.record import Entry, Event, Request, now, timestamp

_TICK = 0.2
_LEFT_OUT = (
    "a question was asked without this peer. Beside an answer that it had a part in, that can show "
    "its sums."
)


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

    async def await_approval(self, admission: Admission, tell: Callable[[], None]) -> None:
        """`peer approve` and `peer reject` answer by adding to the record."""
        (folder,), job = self._folders.values(), self._proposal.job
        self._add("waiting", notes=admission.notes, opened=self._openings())
        log.warning("a question waits for approval: see `peer jobs`", job=job, **self.for_log)
        tell()
        size = None
        while True:
            if size != (size := folder.record.file.stat().st_size):
                story = await trio.to_thread.run_sync(folder.record.story, job)
                if rejected := story.first("rejected"):
                    self._ended = True
                    why = f": {rejected.reason}" if rejected.reason else "."
                    raise RefusedError(f"its operator rejected the question{why}")
                if story.first("approved"):
                    return
            await trio.sleep(_TICK)

    def accept(self, admission: Admission) -> None:
        """A question may then wait for other operators for days."""
        if self._proposal.question:
            self._add("accepted", notes=admission.notes, opened=self._openings())

    def start(self, admission: Admission) -> None:
        """Before any value moves."""
        opened, data, epsilon = self._openings(), admission.data, admission.epsilon
        self._add("started", notes=admission.notes, opened=opened, data=data, epsilon=epsilon)
        self._started = True

    def done(self, results: Mapping[int, str]) -> None:
        self._ended = True
        for peer, folder in self._folders.items():
            with _told():
                folder.record.add(
                    Entry(job=self._proposal.job, event="done", result=results.get(peer))
                )

    def fail(self, error: BaseException) -> None:
        event: Event = "failed" if self._started else "refused"
        if isinstance(error, Replayed | Interruption):
            event = "replayed" if isinstance(error, Replayed) else "interrupted"
        if isinstance(error, PeersumError):
            self.end(event, str(error), None if error.public == str(error) else error.public)
        else:
            self.end(event, f"it met {type(error).__name__}.")

    def end(self, event: Event, reason: str, told: str | None = None) -> None:
        """Only the first end counts, except that a job may fail after it was interrupted."""
        if not self._ended and event != self._last_end:
            self._ended, self._last_end = event != "interrupted", event
            with _told():
                self._add(event, reason=reason, told=told)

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

    def _openings(self) -> list[dict[str, str]]:
        signed = self._proposal.question
        opened = opened_by(self._proposal.settings, envelopes.read(signed) if signed else None)
        return [opening._asdict() for opening in opened]


@contextlib.contextmanager
def _told() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        log.error("cannot add to the record", reason=str(error))


def note_given_up(folders: Iterable[PeerFolder], abort: Abort) -> None:
    for folder in folders:
        with _told():
            folder.record.close_interrupted(abort.job, abort.reason)


def note_left_out(folder: PeerFolder, own: str, signed: SignedQuestion) -> None:
    """The bootstrap tells of it again at each join."""
    with _told(), contextlib.suppress(RefusedError):
        question, signer, pins = envelopes.read(signed), envelopes.signer(signed), folder.pins()
        if own in question.members.values() or folder.record.story(question.job).entries:
            return
        notes = [_LEFT_OUT]
        if pins and pins.analysts.get(question.analyst) != signer:
            notes.append(f"it is not signed with a key that is pinned for {question.analyst}.")
        entry = Entry(
            job=question.job, event="left-out", request=_asked(signed), notes=tuple(notes)
        )
        folder.record.add(entry)
        log.warning(_LEFT_OUT, job=question.job)


def _request(proposal: Propose) -> Request:
    with contextlib.suppress(RefusedError):
        if proposal.question:
            return _asked(proposal.question)
    return Request(
        asked_by="unknown" if proposal.question else ORGANISER,
        asked_at=now(),
        settings=proposal.settings.model_dump(mode="json"),
        peers=proposal.peers,
        members=dict(sorted(proposal.party_of.items())),
    )


def _asked(signed: SignedQuestion) -> Request:
    question = envelopes.read(signed)
    return Request(
        asked_by=question.analyst,
        asked_at=timestamp(question.asked),
        settings=question.settings.model_dump(mode="json"),
        peers=len(question.members),
        members=question.members,
        table=question.table,
        query=question.query,
        share=question.share,
        digest=signed.digest,
    )
