"""A member's side of an analysis: its rows join the others' as a cohort, which gives the answer."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from itertools import count

import numpy as np
from pydantic import ValidationError

from peer.arrays import Floats
from peer.jobs.part import Outcome, direct_facts
from peer.jobs.sealing import Choice
from peer.methods.node import Node
from peer.net.dictionary import SITE, ColumnType, Heading
from peer.net.model import Model
from peer.net.settings import Settings
from peer.schemes.base import malformed
from peer.sealed.array import Sealed
from peer.stats.analysis import Analysis, with_sites
from peer.stats.cohort import Cohort
from peer.stats.derived import with_derived
from peer.stats.drafts import Draft
from peer.stats.guards import Guards
from peer.store.frames import Frame, common_zones
from peer.store.results import Result


class _Terms(Model):
    guards: Guards
    zoned: dict[Heading, bool]


@dataclass(frozen=True)
class Answering:
    analysis: Analysis
    frame: Frame
    guards: Guards  # this member's own
    share: bool  # whether the members get the result too

    async def run(self, node: Node, settings: Settings) -> Outcome:
        guards, rounds = await self._agreed_guards(node), count(1)
        node.progress.report(0, None)
        cohort = Cohort(
            node.committee,
            self._with_derived(node),
            guards,
            show_progress=lambda: node.end_round(next(rounds)),
            as_at_first=partial(_as_at_first, node),
            fills_in={name: bool(self.frame.present(name).any()) for name in self.frame.types},
        )
        answer = await self.analysis.answer(cohort)
        if cohort.sites is not None:
            answer = await _with_sites(answer, cohort, cohort.sites)
        facts = direct_facts(next(rounds)) | Choice(settings, node.seats).facts()
        if not isinstance(answer, Draft):
            return Outcome(answer, facts, cautions=cohort.cautions)
        draft = answer.pack(node.recovery.epoch)
        if not self.share:
            return Outcome(draft, facts, cautions=cohort.cautions)
        others = await _tell_all(node, "draft", draft)
        result, cautions = self.analysis.concluded([draft, *others.values()])
        return Outcome(result, facts, cautions=[*cohort.cautions, *cautions])

    def _with_derived(self, node: Node) -> Frame:
        sites = ColumnType.of_sites([node.id, *node.neighbours])
        own = np.broadcast_to(float(sites.values.index(node.id)), len(self.frame))
        return with_derived(self.analysis.derive, self.frame.with_column(SITE, sites, own))

    async def _agreed_guards(self, node: Node) -> Guards:
        each = [_Terms(guards=self.guards, zoned=dict(self.frame.zoned))]
        note = each[0].model_dump_json().encode()
        for peer, told in (await _tell_all(node, "terms", note)).items():
            try:
                each.append(_Terms.model_validate_json(told))
            except ValidationError:
                raise malformed(peer) from None
        common_zones([terms.zoned for terms in each])
        return Guards.strictest(terms.guards for terms in each)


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
