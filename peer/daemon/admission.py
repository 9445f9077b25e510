"""What a member checks when a question is to run, and the work that it then has."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path

from peer.catalogue import job_named
from peer.daemon import screening, vetting
from peer.daemon.config import TableConfig, read_config
from peer.daemon.screening import Closed, Referred, Screened
from peer.daemon.vetting import Admission
from peer.errors import RefusedError
from peer.ids import name_peers
from peer.jobs.lstsq.guards import UNGUARDED
from peer.jobs.lstsq.options import SEALING, too_wide
from peer.jobs.lstsq.query import LeastSquaresQuery
from peer.jobs.lstsq.sealed import sealed_memory
from peer.jobs.part import Code, Part
from peer.jobs.queries import PartQuery, TableSite, public_error
from peer.net import envelopes
from peer.net.messages import Propose
from peer.net.question import Exceptions, Question, SignedQuestion
from peer.stats.guards import Guards
from peer.store import storage
from peer.store.books import Books
from peer.store.peer_folder import PeerFolder
from peer.store.record import ENDED, Entry, Story
from peer.store.registered import Approved
from peer.studies.answering import Answering
from peer.studies.bookkeeping import Keeper, left_out
from peer.studies.own_table import OwnTable
from peer.studies.plans import analyses_of

# In a job on the links, each start lets a cheating bootstrap try one more false total.
_MOST_STARTS = 10


def admit(proposal: Propose, own: str, folders: Mapping[int, PeerFolder]) -> Admission:
    """On either kind of network."""
    folder = folders[min(folders)]
    if not isinstance(config := read_config(folder), TableConfig):
        return vetting.admit(proposal, own, folders)
    if len(folders) > 1:
        raise RefusedError("its daemon hosts several members. Start one for each.")
    if (signed := proposal.question) is None:
        raise RefusedError("it answers only signed questions, and the job came with none.")
    question, story = envelopes.read(signed), folder.record.story(proposal.job)
    screening.check_fresh(signed, story)
    expected = screening.proposal_for(question, proposal.epoch, own, config.id, folder)
    if expected != proposal.model_copy(update={"question": None, "consents": {}}):
        raise RefusedError(
            f"the bootstrap's job is not the one that {question.analyst} signed: its members or "
            "settings differ."
        )
    _check_open(question, story, Exceptions.of(question.members, proposal.consents))
    screened = screening.screen(signed, own, folder, config)
    agreed = _consenters(proposal, signed, question)
    if not (screened.unattended or story.first("approved", "started")):
        if not story.entries or story.latest.event != "waiting":
            said = tuple(screened.notes)
            folder.record.add(Entry(job=question.job, event="waiting", notes=said, question=signed))
        raise Referred("its policy or budget has changed, so its operator must now decide.")

    # From here on a fault may tell of its data, but all have consented.
    if (approved := folder.tables.approved(question.job)) is None:
        screening.having_columns(folder.tables.get(question.table), question.table, ())
        raise public_error("it does not have the table that its operator approved. Ask anew.")
    screening.having_columns(approved.table, question.table, [*screened.dictionary.variables])
    assert question.dictionary
    table = OwnTable(folder.tables, question.table, approved.table, question.dictionary)
    notes = [*screened.notes]
    code = config.policy.custom.get(question.settings.job)
    site = TableSite(
        config.id,
        sorted(question.members),
        table.frame(screened.dictionary),
        notes.append,
        Code(folder.path / code.file, code.function) if code else None,
        config.policy.strict,
    )
    # The noise is the same at every attempt, so only the first spends.
    epsilon = None if any(entry.epsilon for entry in story.entries) else screened.epsilon
    admission = partial(Admission, notes=notes, data=approved.table.digest, epsilon=epsilon)
    if not analyses_of(question):
        part, needed = _part(screened, site, config, story)
        vetting.check_room(proposal, own, needed)
        return admission({config.id: part})
    guards, needed = _needs(screened, site, approved, config)
    vetting.check_room(proposal, own, needed)
    books = Books(folder.path, question.table)
    missed = left_out(books, question.job, question.members, pinned := folder.roster() or {})
    # A bootstrap could sign for a site that is left out, with a key of its own.
    known = pinned | missed | question.members
    sound = {p: given for p, given in proposal.consents.items() if known.get(p) == agreed[p]}
    exceptions = Exceptions.of(question.members, sound)
    answering = Answering(
        analyses_of(question),
        site.frame,
        guards,
        question.share,
        Keeper(
            books,
            question.job,
            question.asked,
            question.members,
            approved.table.digest,
            table.marks,
        ),
        config.policy.one_operator,
        table.people(),
        exceptions.released,
        [peer for peer in missed if peer not in exceptions.agreed],
        bytes.fromhex(approved.seed),
        single=question.plan is None,
    )
    return admission({}, exceptions=exceptions, answering=answering)


def _check_open(question: Question, story: Story, exceptions: Exceptions) -> None:
    """One that is done runs again only to let out what was held. The rest comes out the same."""
    if done := story.last("done"):
        # A later attempt may have answered what was held, and its answer have been lost.
        held = story.before(done).held
        if not (held and exceptions.go_beyond(done.exceptions or Exceptions())):
            raise screening.replay(question)
    elif ended := story.first(*ENDED):
        raise Closed(reason_of(ended), ended.cause)


def reason_of(ended: Entry) -> str:
    """As others may be told it."""
    if ended.event == "rejected":
        return "its operator rejected the question" + (f": {ended.reason}" if ended.reason else ".")
    return ended.told or ended.reason or "it has that question as ended. Ask anew."


def _consenters(proposal: Propose, signed: SignedQuestion, question: Question) -> dict[int, str]:
    """The key behind each consent. Every member's must be there."""
    keys = {p: envelopes.consenter(given, signed) or "" for p, given in proposal.consents.items()}
    if lacking := [peer for peer, key in question.members.items() if keys.get(peer) != key]:
        raise RefusedError(f"the bootstrap has not shown the consent of {name_peers(lacking)}.")
    return keys


def _part(
    screened: Screened, site: TableSite, config: TableConfig, story: Story
) -> tuple[Part, int]:
    """Of a job on the members' links, with the least memory that it takes, in bytes."""
    settings, (query,) = screened.question.settings, screened.queries.values()
    assert isinstance(query, PartQuery)
    if sum(entry.event == "started" for entry in story.entries) >= _MOST_STARTS:
        raise RefusedError(f"the question was interrupted {_MOST_STARTS} times. Ask anew.")
    part = config.policy.limits_of(job_named(settings.job)).applied_to(query.part(site))
    part.check(settings)
    return part, part.memory(part.choose(settings, screened.committee))


def _needs(
    screened: Screened, site: TableSite, approved: Approved, config: TableConfig
) -> tuple[Guards, int]:
    """Its guards in some analyses, and the least memory that those take."""
    settings, committee, frame = screened.question.settings, screened.committee, site.frame
    guards, needed = storage.checked(Path("the approval"), approved.guards, Guards), 0
    if isinstance(query := screened.queries.get(settings.job), LeastSquaresQuery):
        width = len(query.columns) + query.intercept
        SEALING.choose(settings, committee, too_wide(width, table=True))
        site.complete_rows(drop_missing=query.drop_missing)
        needed = sealed_memory(width + 1, member=bool(committee and site.peer in committee.members))
        if not config.policy.model_dump()["guard_lstsq"]:
            guards = Guards(**dict(UNGUARDED), min_sites=2)
    elif committee is None:
        raise public_error(f"{settings.job} runs only sealed, which takes three members. Use more.")
    each = analyses_of(screened.question).values()
    return guards, needed + 16 * len(frame) * sum(1 + len(a.used()) + len(a.derive) for a in each)
