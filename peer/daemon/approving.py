"""An operator's decision on a question. The daemon sees it in the record."""

from collections.abc import Collection

from peer.daemon import budget
from peer.daemon.offering import table_config
from peer.daemon.policy import TablePolicy
from peer.daemon.screening import having_columns
from peer.errors import InputError
from peer.net import envelopes
from peer.store import storage
from peer.store.books import Books
from peer.store.peer_folder import PeerFolder
from peer.store.record import ENDED, Entry, Request, Story
from peer.studies.own_table import OwnTable
from peer.studies.plans import columns_used, queries_of
from peer.studies.preview import Preview, preview
from peer.text import listed


def approve(folder: PeerFolder, job: str, by: str, release: Collection[str] = ()) -> None:
    """It fixes this site's rows. A `release` may also come later, for what was held."""
    with storage.in_turn(folder.key_file):
        story, request = _asked(folder, job, waiting=not release)
        config = table_config(folder)
        if config.id not in request.members:
            if release:
                raise InputError(f"{job} leaves this site out, so it has nothing here to release.")
            folder.record.add(Entry(job=job, event="agreed", by=by))
            return
        _check_release(job, story, request, release)
        if story.latest.event == "waiting" and request.table:
            _check_budget(folder, job, story, config.policy)
            folder.tables.approve(job, request.table, config.policy.guards.model_dump())
        approved = folder.tables.approved(job)
        data = approved.table.digest if approved else None
        released = tuple(release) or None
        folder.record.add(Entry(job=job, event="approved", by=by, data=data, released=released))


def reject(folder: PeerFolder, job: str, by: str, reason: str = "") -> None:
    """Analysts and the bootstrap are told the `reason`."""
    with storage.in_turn(folder.key_file):
        _asked(folder, job, waiting=True)
        folder.record.add(Entry(job=job, event="rejected", by=by, reason=reason[:1000] or None))


def preview_of(folder: PeerFolder, job: str) -> Preview | None:
    """Of the rows that were approved, or else of those that would be. It may raise InputError."""
    waiting, config = folder.record.story(job).last("waiting"), table_config(folder)
    if not (waiting and waiting.question):
        return None
    question, approved = envelopes.read(waiting.question), folder.tables.approved(job)
    assert question.dictionary
    version = approved.table if approved else folder.tables.get(question.table)
    version = having_columns(version, question.table, columns_used(queries_of(question)))
    table = OwnTable(folder.tables, question.table, version, question.dictionary)
    books = Books(folder.path, question.table)
    return preview(question, config.id, table, books, config.policy.min_cell)


def _asked(folder: PeerFolder, job: str, *, waiting: bool) -> tuple[Story, Request]:
    story = folder.record.story(job)
    if story.request and story.request.digest:
        event = story.latest.event
        if event == "waiting" or (not waiting and (story.held or event not in ENDED)):
            return story, story.request
    state = f"is {story.latest.event}" if story.entries else "is not in the record"
    raise InputError(f"{job[:70]!r} {state}, and waits for no decision. See `peer jobs`.")


def _check_budget(folder: PeerFolder, job: str, story: Story, policy: TablePolicy) -> None:
    """Others may have taken the budget while it waited, and its operator has yet to be told."""
    waiting, epsilon = story.latest, story.request and story.request.epsilon
    if not epsilon or any(budget.OVER in note for note in waiting.notes):
        return
    if over := budget.excess(job, epsilon, policy, folder.record):
        if policy.approval is not True:
            raise InputError(f"{over}. Raise that, or reject {job}.")
        notes = (*waiting.notes, f"{over}.")
        folder.record.add(Entry(job=job, event="waiting", notes=notes, question=waiting.question))
        raise InputError(f"since {job} was asked, {over}. To go past it, approve again.")


def _check_release(job: str, story: Story, request: Request, release: Collection[str]) -> None:
    names = [*request.plan.analyses] if request.plan else [str(request.settings["job"])]
    what = "held analysis" if story.verdicts else "analysis"
    names = [name for name in names if name in story.held or not story.verdicts]
    if unknown := [name for name in release if name not in names]:
        choice = f"Choose from {listed(names, 50)}." if names else "See `peer jobs`."
        raise InputError(f"{job} has no {what} {unknown[0][:70]!r} to release. {choice}")
