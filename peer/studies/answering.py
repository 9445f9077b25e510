"""A member's side of a study: each analysis chooses its rows, is checked, and is then answered."""

from collections.abc import Awaitable, Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import count
from typing import NamedTuple

import numpy as np
import trio
from pydantic import ValidationError

from peer.arrays import Floats, Indices
from peer.crypto.streams import Replayable, random_bytes
from peer.errors import MethodError
from peer.ids import name_peers
from peer.jobs.part import Outcome, direct_facts
from peer.jobs.sealing import Choice
from peer.methods.node import Node
from peer.net.dictionary import SITE, ColumnType, Heading
from peer.net.messages import Facts
from peer.net.model import Model, PeerId
from peer.net.question import Verdict
from peer.net.settings import Settings
from peer.schemes.base import malformed
from peer.sealed.array import Sealed
from peer.stats.analysis import Analysis, Prepared, with_sites
from peer.stats.cohort import Cohort, Withheld
from peer.stats.derived import with_derived
from peer.stats.disclosure.check import Answered, Check, Held, Passed
from peer.stats.disclosure.digits import Blur, Digits
from peer.stats.disclosure.exposure import Seen
from peer.stats.disclosure.own_rows import people_alone
from peer.stats.disclosure.pages import filter_pages
from peer.stats.drafts import Draft
from peer.stats.guards import Guards
from peer.store.frames import Frame, common_zones
from peer.store.pages import Entry, Page
from peer.store.results import Result
from peer.studies.bookkeeping import Keeper
from peer.studies.plans import FLOW, columns_used


class Finding(NamedTuple):
    verdict: Verdict
    result: Result | bytes | None = None  # or a draft of it, which only the analyst can finish
    cautions: Sequence[str] = ()  # about the pooled data, for the analyst and not the bootstrap


class Findings(NamedTuple):
    each: Mapping[str, Finding]
    facts: Facts
    pooled: bool = True  # if so, a member keeps the results only of a question that shares them
    warnings: Sequence[str] = ()  # for this peer's operator alone

    @classmethod
    def of_outcome(cls, name: str, outcome: Outcome) -> "Findings":
        """Of a job on the members' links."""
        finding = Finding(Verdict(state="exact"), outcome.result, outcome.cautions)
        return cls({name: finding}, outcome.facts, outcome.pooled, outcome.warnings)


class _Terms(Model):
    guards: Guards
    zoned: dict[Heading, bool]
    one_operator: bool
    has_people: bool
    entries: tuple[Entry, ...]
    left_out: tuple[PeerId, ...]


@dataclass(frozen=True)
class Answering:
    analyses: Mapping[str, Analysis]
    frame: Frame
    guards: Guards  # this member's own
    share: bool  # whether the members get the results too
    keeper: Keeper | None = None  # None only if there is `one_operator`
    one_operator: bool = True
    people: Indices | None = None  # each row's, if the dictionary names them
    released: Collection[str] = ()
    left_out: Collection[int] = ()  # whose sums the answers would show, and who have not agreed
    seed: bytes = field(default_factory=lambda: random_bytes(32))
    single: bool = True  # if so, the analysis's failure is the job's
    begin: Callable[[], Awaitable[None]] = trio.lowlevel.checkpoint  # before any value moves

    async def run(self, node: Node, settings: Settings) -> Findings:
        each = await self._agreed_terms(node)
        await self.begin()
        node.progress.report(0, None)
        sitting = _Sitting(self, node, each)
        await sitting.prepare()
        await sitting.check()
        await sitting.answer()
        found = {name: sitting.found[name] for name in self.analyses}
        held = sum(one.verdict.state == "held" for name, one in found.items() if name != FLOW)
        facts = direct_facts(next(sitting.rounds)) | Choice(settings, node.seats).facts()
        return Findings(found, facts | {"held": held, "blurred": sitting.keeps_books})

    async def _agreed_terms(self, node: Node) -> list[_Terms]:
        """This member's come first."""
        keeper, entries = self.keeper, list[Entry]()
        if keeper and not self.one_operator:
            columns = [*columns_used(self.analyses), SITE]
            entries = await trio.to_thread.run_sync(keeper.open, columns)
        own = _Terms(
            guards=self.guards,
            zoned=dict(self.frame.zoned),
            one_operator=self.one_operator,
            has_people=self.people is not None or bool(keeper and keeper.books.has_people),
            entries=tuple(entries),
            left_out=tuple(self.left_out),
        )
        each = [own]
        for peer, told in (await _tell_all(node, "terms", own.model_dump_json().encode())).items():
            try:
                each.append(_Terms.model_validate_json(told))
            except ValidationError:
                raise malformed(peer) from None
        common_zones([terms.zoned for terms in each])
        if keeper and self.one_operator and not all(terms.one_operator for terms in each):
            await trio.to_thread.run_sync(keeper.open, ())
        return each


class _Sitting:
    """One attempt at a study, on the terms that the members have agreed."""

    def __init__(self, own: Answering, node: Node, each: Sequence[_Terms]) -> None:
        self._own, self._node, self.rounds = own, node, count(1)
        self._guards = Guards.strictest(terms.guards for terms in each)
        self._has_people = any(terms.has_people for terms in each)
        # On one machine there are no books, and all digits are given.
        self._keeper = None if all(terms.one_operator for terms in each) else own.keeper
        self._entries = [terms.entries for terms in each]
        self._settled = self._keeper.settled(self._entries) if self._keeper else {}
        self._left_out = {peer for terms in each for peer in terms.left_out}
        sites = ColumnType.of_sites([node.id, *node.neighbours])
        place = np.broadcast_to(float(sites.values.index(node.id)), len(own.frame))
        self._table = own.frame.with_column(SITE, sites, place)
        self._filters: dict[str, Page] = {}
        self._ready: dict[str, tuple[Cohort, Prepared]] = {}
        self._passed: dict[str, Passed] = {}
        self.found: dict[str, Finding] = {}

    async def prepare(self) -> None:
        for name, analysis in self._own.analyses.items():
            cohort = self._cohort(name, analysis)
            try:
                if why := self._needs_release(name, analysis):
                    raise Withheld(why)
                ready = await analysis.prepare(cohort)
                pages = [*ready.pages, *self._of_filter(analysis)]
                self._ready[name] = cohort, ready._replace(pages=pages)
            except MethodError as error:
                self._fail(name, error)

    async def check(self) -> None:
        """Nothing of an analysis is opened before every member has it in its books."""
        keeper, earlier, own = self._keeper, list[Answered](), self._own
        if keeper:
            columns = [*columns_used(own.analyses), SITE]
            earlier = await trio.to_thread.run_sync(keeper.earlier, self._entries, columns)
        new = {n: ready.pages for n, (_, ready) in self._ready.items() if n not in self._settled}
        check = Check(
            self._node.committee,
            earlier,
            [page for pages in new.values() for page in pages],
            keeper.books.people_of if keeper else people_alone(own.people),
            has_people=self._has_people,
            min_cell=self._guards.min_cell,
            one_machine=keeper is None,
        )
        for name, (_, ready) in self._ready.items():
            verdict = await self._judged(check, name, ready)
            if isinstance(verdict, Held):
                way_out = "" if keeper else ". With a min_cell of 1, there is no such check"
                self._fail(
                    name,
                    Withheld(f"refused: {verdict.reason}{ready.advice}{way_out}."),
                    verdict.near,
                )
                continue
            self._passed[name] = verdict
            if keeper and name in new and verdict.seen:
                place, released = [*own.analyses].index(name), name in own.released
                enter = partial(keeper.enter, place, name, released=released)
                await trio.to_thread.run_sync(enter, verdict)
            if not own.single:
                await self._show_progress()
        if keeper and any(passed.seen for passed in self._passed.values()):
            await _tell_all(self._node, "entered", b"")

    async def answer(self) -> None:
        for name, (digits, seen) in self._passed.items():
            cohort, ready = self._ready.pop(name)
            tables = {page.shape.key: step for page, step in seen if page.shape.is_tables}
            try:
                found = await ready.answer(Blur(digits, self._source.under(name), tables))
                self.found[name] = await self._finding(name, cohort, found, digits)
            except MethodError as error:
                self._fail(name, error)

    @property
    def keeps_books(self) -> bool:
        return self._keeper is not None

    @property
    def _source(self) -> Replayable:
        return Replayable(self._own.seed)

    async def _show_progress(self) -> None:
        await self._node.end_round(next(self.rounds))

    def _cohort(self, name: str, analysis: Analysis) -> Cohort:
        frame, people = self._table.only([*analysis.used(), SITE]), self._own.people
        early = Digits.ROUGH if self._keeper else Digits.ALL
        return Cohort(
            self._node.committee,
            with_derived(analysis.derive, frame),
            self._guards,
            show_progress=self._show_progress,
            as_at_first=partial(_as_at_first, self._node),
            unchecked=Blur(early, self._source.under(name, "unchecked")),
            derive=analysis.derive,
            people=np.arange(len(frame)) if people is None and self._has_people else people,
            released=name in self._own.released,
            fills_in={column: bool(frame.present(column).any()) for column in analysis.used()},
        )

    def _needs_release(self, name: str, analysis: Analysis) -> str | None:
        if not self._keeper or analysis.spends() or name in {*self._own.released, *self._settled}:
            return None
        if self._left_out:
            return (
                f"it is without {name_peers(self._left_out)}. Beside the earlier answers, that "
                "would show the sums of whoever is left out. Ask with them, or have them approve."
            )
        return "it asks for all digits. Ask for fewer." if analysis.digits else None

    def _of_filter(self, analysis: Analysis) -> list[Page]:
        """Analyses with one filter share its pages."""
        if not self._keeper or analysis.counted_by is None or analysis.spends():
            return []
        pages = filter_pages(analysis.counted_by, analysis.derive, self._table)
        return [self._filters.setdefault(page.shape.key, page) for page in pages]

    async def _judged(self, check: Check, name: str, ready: Prepared) -> Passed | Held:
        pages = ready.pages
        if entry := self._settled.get(name):
            steps = dict(zip(entry.shapes, entry.steps, strict=True))
            seen = [Seen(page, steps[page.shape]) for page in pages if page.shape in steps]
            return Passed(Digits(entry.step), seen)
        if name in self._own.released or self._guards.min_cell == 1:
            in_full = not self._keeper or self._own.analyses[name].digits
            return check.waive(repr(name), pages, Digits.ALL if in_full else Digits.USUAL)
        return await check.judge(repr(name), pages, ready.rough)

    def _fail(self, name: str, error: MethodError, near: str | None = None) -> None:
        """All members meet such an error at the same step, and so can go on together."""
        reason = str(error).removeprefix("refused: ")
        if isinstance(error, Withheld) and self._keeper:
            self.found[name] = Finding(Verdict(state="held", reason=reason, near=near))
        elif self._own.single:
            raise error
        else:
            self.found[name] = Finding(Verdict(state="failed", reason=reason))

    async def _finding(
        self, name: str, cohort: Cohort, answer: Result | Draft, digits: Digits
    ) -> Finding:
        entry = self._settled.get(name)
        # An analysis may be held after it was entered, once it is fitted.
        if (entry and entry.released) or name in self._own.released:
            verdict = Verdict(state="released")
        else:
            verdict = Verdict(state="rough" if digits is Digits.ROUGH else "exact")
        if cohort.sites is not None:
            answer = await _with_sites(answer, cohort, cohort.sites)
        if not isinstance(answer, Draft):
            return Finding(verdict, answer, cohort.cautions)
        answer = replace(answer, known={**answer.known, "step": digits.value})
        draft = answer.pack(self._node.recovery.epoch)
        if not self._own.share:
            return Finding(verdict, draft, cohort.cautions)
        others = await _tell_all(self._node, "draft", draft)
        result, cautions = self._own.analyses[name].concluded([draft, *others.values()])
        return Finding(verdict, result, [*cohort.cautions, *cautions])


async def _with_sites(answer: Result | Draft, cohort: Cohort, sites: Sealed) -> Result | Draft:
    """Only those who get the result learn how many sites gave rows."""
    committee = cohort.committee
    if isinstance(answer, Draft):
        return replace(answer, sealed={**answer.sealed, SITE: await committee.addend(sites)})
    opened = await committee.open_to_all(sites)
    result, cautions = with_sites(answer, opened.item(), committee.peers)
    cohort.cautions += cautions
    return result


async def _as_at_first(node: Node, values: Floats) -> Floats:
    first, own = min([node.id, *node.neighbours]), values.astype("<f8").tobytes()
    told = await _tell_all(node, "same", own * (node.id == first))
    return np.frombuffer(told.get(first, own), "<f8").reshape(values.shape).copy()


async def _tell_all(node: Node, label: str, note: bytes) -> Mapping[int, bytes]:
    """A question's members are all linked."""
    return await node.tell(label, dict.fromkeys(node.neighbours, note))
