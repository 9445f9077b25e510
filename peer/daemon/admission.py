"""What a member of a network of tables checks in a question, before it sends anything."""

import time
from collections.abc import Mapping
from dataclasses import replace

from peer.catalogue import analysis_for, job_named
from peer.daemon import vetting
from peer.daemon.budget import check_budget
from peer.daemon.config import TableConfig, read_config
from peer.daemon.offering import stamps
from peer.daemon.policy import TablePolicy
from peer.daemon.vetting import Admission
from peer.errors import PeersumError, RefusedError
from peer.ids import DEALER, name_peers
from peer.job_settings import check_received, make_query
from peer.jobs.lstsq.guards import UNGUARDED
from peer.jobs.lstsq.options import SEALING, too_wide
from peer.jobs.lstsq.query import LeastSquaresQuery
from peer.jobs.lstsq.sealed import sealed_memory
from peer.jobs.part import Code, Work
from peer.jobs.queries import PartQuery, Query, TableSite, public_error
from peer.net import envelopes
from peer.net.dictionary import Dictionary
from peer.net.messages import Propose
from peer.net.question import Question, Roster, SignedQuestion, all_linked
from peer.net.settings import Settings
from peer.schemes.committees import proposals
from peer.sealed.seats import Seats, committee_among, committee_seen
from peer.stats.guards import Guards
from peer.store.peer_folder import PeerFolder
from peer.store.record import ENDED, Story
from peer.store.registered import Registered
from peer.studies.answering import Answering
from peer.text import Say, count, listed

# Should the record be lost, this still ends an old question's life.
_DAYS = 30
# Each start lets a cheating bootstrap try one more false total.
_MOST_STARTS = 10
_MOST_SHOWN = 15_000


class Replayed(RefusedError):
    """The question's id has been used."""


def admit(proposal: Propose, own: str, folders: Mapping[int, PeerFolder]) -> Admission:
    """On either kind of network."""
    folder = folders[min(folders)]
    seen = stamps(folder)
    if not isinstance(config := read_config(folder), TableConfig):
        return vetting.admit(proposal, own, folders)
    if len(folders) > 1:
        raise RefusedError("its daemon hosts several members. Start one for each.")
    if (signed := proposal.question) is None:
        raise RefusedError("it answers only signed questions, and the job came with none.")
    question, notes, policy = envelopes.read(signed), list[str](), config.policy
    story = folder.record.story(proposal.job)
    _check_fresh(question, signed, story)
    if roster := vetting.pinned(folder, policy):
        _check_keys(question, envelopes.signer(signed), roster)
    _check_proposal(proposal, question, own, config.id, folder)
    if objection := policy.objection_to(question):
        raise vetting.refusal(objection)

    job = job_named(question.settings.job)
    if job.takes_neighbour_sums(question.settings):
        vetting.vet_sums(proposal, proposal.slices[0], policy)
    notes += vetting.vet_settings(question.settings, config)
    committee = committee_seen(proposal, proposal.slices[0])
    vetting.vet_committee(committee, policy)
    query = make_query(job, question.query)
    if question.dictionary is None:
        raise RefusedError("the question has no dictionary. Ask it again, with this release.")
    query.check(question.dictionary, question.members)
    dictionary = question.dictionary.only(query.used())
    table = folder.tables.get(question.table)
    _check_offered(table, question.table, query, config)
    notes += _change_of_members(question, folder)
    lowered = _lowered_threshold(question, committee, roster)
    covered, spending = check_budget(query.spends(), policy, folder.record)
    changed = _changes(table, dictionary)
    notes += [*lowered, *spending, *changed]
    try:
        having = _having_columns(table, question.table, query)
        doubts = list[str]()
        site = _site(question, dictionary, having, folder, config, doubts.append)
        work, needed = _work(question, query, site, policy, committee)
        vetting.check_room(proposal, own, needed)
        found = Admission({config.id: work}, doubts, having.digest, query.spends())
    except PeersumError as error:
        found = Admission({}, [f"once all have approved, it fails: {error}"], fault=error)
    if (started := story.first("started")) and not found.fault and started.data != found.data:
        raise RefusedError("its table has changed since this question began. Ask it again.")
    # A budget covers noisy answers. A refusal would have no noise, and whether a question about
    # an unlisted table or by a new dictionary waits would tell what that table has.
    plain = table is not None and table.listed and not (lowered or changed or found.fault)
    unattended = covered and plain and policy.approval != "always"
    return replace(
        found,
        notes=[*notes, *found.notes],
        needs_approval=bool(policy.approval) and not (unattended or story.first("approved")),
        is_stale=lambda: stamps(folder) != seen,
    )


def _changes(table: Registered | None, dictionary: Dictionary) -> list[str]:
    """A dictionary can drop rows as a filter does, so the operator must see what is new in it."""
    if not (table and (names := table.departures(dictionary))):
        return []
    entries = dictionary.only(names).model_dump_json()[:_MOST_SHOWN]
    return [f"the table was not added under this dictionary, which has: {entries}"]


def _site(
    question: Question,
    dictionary: Dictionary,
    table: Registered,
    folder: PeerFolder,
    config: TableConfig,
    say: Say,
) -> TableSite:
    from peer.stats.dictionary.stored_tables import stored_frame  # it loads Arrow

    custom = config.policy.custom.get(question.settings.job)
    code = Code(folder.path / custom.file, custom.function) if custom else None
    file, members = folder.tables.sound_file(question.table, table), sorted(question.members)
    frame = stored_frame(question.table, table, file, dictionary)
    return TableSite(config.id, members, frame, say, code, config.policy.strict)


def _work(
    question: Question, query: Query, site: TableSite, policy: TablePolicy, committee: Seats | None
) -> tuple[Work, int]:
    """With the least memory that it takes, in bytes."""
    settings = question.settings
    if (analysis := analysis_for(query, settings)) is None:
        assert isinstance(query, PartQuery)
        part = policy.limits_of(job_named(settings.job)).applied_to(query.part(site))
        part.check(settings)
        return part, part.memory(part.choose(settings, committee))
    guards, needed, frame = policy.guards, 0, site.frame
    if isinstance(query, LeastSquaresQuery):
        width = len(query.columns) + query.intercept
        SEALING.choose(settings, committee, too_wide(width, table=True))
        frame = site.complete_rows(drop_missing=query.drop_missing)
        needed = sealed_memory(width + 1, member=bool(committee and site.peer in committee.members))
        if not policy.model_dump()["guard_lstsq"]:
            guards = Guards(**dict(UNGUARDED), min_sites=2)
    elif committee is None:
        raise public_error(f"{settings.job} runs only sealed, which takes three members. Use more.")
    needed += 16 * len(frame) * (1 + len(frame.columns) + len(analysis.derive))
    return Answering(analysis, frame, guards, question.share), needed


def _check_fresh(question: Question, signed: SignedQuestion, story: Story) -> None:
    """A job that was interrupted may go on, as just the same question."""
    subject = f"question {question.job}, in the name of {question.analyst},"
    if story.first(*ENDED) or (story.request and story.request.digest != signed.digest):
        raise Replayed(f"{subject} is a replay: its record has that question already. Ask anew.")
    if not -1 < (days := (time.time() - question.asked) / 86400) < _DAYS:
        when = f"over {_DAYS} days old" if days > 0 else "dated in the future"
        raise RefusedError(f"{subject} is {when}. Check the clocks, and ask anew.")
    if sum(entry.event == "started" for entry in story.entries) >= _MOST_STARTS:
        raise RefusedError(f"{subject} was interrupted {_MOST_STARTS} times. Ask anew.")


def _check_keys(question: Question, signer: str, roster: Roster) -> None:
    advice = vetting.PIN_ADVICE
    if strangers := [p for p, key in question.members.items() if roster.keys.get(p) != key]:
        raise RefusedError(f"it has not pinned the key of {name_peers(strangers)}. {advice}")
    if question.analyst not in roster.analysts:
        raise RefusedError(f"it has not pinned the analyst {question.analyst}. {advice}")
    if roster.analysts[question.analyst] != signer:
        raise RefusedError(
            f"the question in the name of {question.analyst} may be forged: it has pinned another "
            f"key for them. {advice}"
        )


def _check_proposal(
    proposal: Propose, question: Question, own: str, peer: int, folder: PeerFolder
) -> None:
    """All of it follows from the question, so the bootstrap has no choice of its own."""
    members, settings = question.members, question.settings
    check_received(settings)
    if question.network != folder.authority() or members.get(peer) != own:
        raise RefusedError("the question is for another network, or for other members.")
    if len(set(members.values())) < len(members):
        raise RefusedError("some members share a key. Each needs a folder and a daemon of its own.")
    expected = proposals(question.job, proposal.epoch, all_linked(members), members, settings)[own]
    if expected.model_dump(exclude={"question"}) != proposal.model_dump(exclude={"question"}):
        raise RefusedError(
            f"the bootstrap's job is not the one that {question.analyst} signed: its members or "
            "settings differ."
        )


def _check_offered(table: Registered | None, name: str, query: Query, config: TableConfig) -> None:
    """As far as `bootstrap status` shows it anyway."""
    allowed = config.policy.columns
    if barred := [repr(c) for c in query.used() if allowed is not None and c not in allowed]:
        raise vetting.refusal(f"its columns do not include {listed(barred)}")
    if table and table.listed:
        _having_columns(table, name, query)


def _having_columns(table: Registered | None, name: str, query: Query) -> Registered:
    advice = "See `bootstrap status`, or leave it out with --without."
    if table is None:
        raise public_error(f"it has no table {name}. {advice}")
    if lacking := [repr(column) for column in query.used() if not table.heading_of(column)]:
        raise public_error(f"its table {name} offers no column {listed(lacking)}. {advice}")
    return table


def _lowered_threshold(
    question: Question, committee: Seats | None, roster: Roster | None
) -> list[str]:
    """Leaving members out must not be a way to lower it unseen."""
    everyone = {p: key for p, key in (roster.keys if roster else {}).items() if p != DEALER}
    usual = committee_among(everyone, everyone, Settings())
    if not (committee and usual and committee.threshold < usual.threshold):
        return []
    return [
        f"without {name_peers(everyone.keys() - question.members)}, {committee.threshold} members "
        f"together could read the sealed sums. With all, that takes {usual.threshold}."
    ]


def _change_of_members(question: Question, folder: PeerFolder) -> list[str]:
    last = folder.record.last_on(question.table, other_than=question.job)
    if last is None or last.request is None:
        absent = (folder.roster() or {}).keys() - {DEALER, *question.members}
        without = f", and it is without {name_peers(absent)}" if absent else ""
        return [
            f"this is its first question on this table{without}. If the others have answered it "
            "before, the difference can show this peer's sums."
        ]
    if last.request.members == question.members:
        return []
    before, now = last.request.members.items(), question.members.items()
    changes = [
        f"{word} {name_peers(dict(members))}"
        for word, members in (("with", now - before), ("without", before - now))
        if members
    ]
    return [
        f"the members have changed since job {last.job} on this table: it is now "
        f"{' and '.join(changes)}, {count(len(now), 'member')} in all. The difference between two "
        "answers can show the sums of those who came or went."
    ]
