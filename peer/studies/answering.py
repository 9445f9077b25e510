"""A member's side of an analysis: its rows join the others' as a cohort, which gives the answer."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from itertools import count

import numpy as np
from pydantic import ValidationError

from peer.arrays import Floats
from peer.jobs.part import Outcome, direct_facts
from peer.jobs.sealing import Choice
from peer.methods.node import Node
from peer.net.model import Model
from peer.net.question import Heading, Kind, common_kinds
from peer.net.settings import Settings
from peer.readers.typed_frames import Frame
from peer.schemes.base import malformed
from peer.stats.analysis import Analysis
from peer.stats.cohort import Cohort
from peer.stats.drafts import Draft, open_drafts
from peer.stats.guards import Guards


class _Terms(Model):
    guards: Guards
    kinds: dict[Heading, Kind]


@dataclass(frozen=True)
class Answering:
    analysis: Analysis
    frame: Frame
    guards: Guards  # this member's own
    share: bool  # whether the members get the result too

    async def run(self, node: Node, settings: Settings) -> Outcome:
        terms, rounds = await self._swap_terms(node), count(1)
        kinds = common_kinds({peer: told.kinds for peer, told in terms.items()})
        self.analysis.check_kinds(kinds)
        node.progress.report(0, None)
        cohort = Cohort(
            node.committee,
            self.frame.with_kinds(kinds),
            Guards.strictest(told.guards for told in terms.values()),
            show_progress=lambda: node.end_round(next(rounds)),
            as_at_first=partial(_as_at_first, node),
        )
        if self.analysis.spends() is None:
            cohort.check_holders([told.kinds for told in terms.values()])
        answer = await self.analysis.answer(cohort)
        facts = direct_facts(next(rounds)) | Choice(settings, node.seats).facts()
        if not isinstance(answer, Draft):
            return Outcome(answer, facts, cautions=cohort.cautions)
        draft = answer.pack(node.recovery.epoch)
        if not self.share:
            return Outcome(draft, facts, cautions=cohort.cautions)
        others = await _tell_all(node, "draft", draft)
        result, cautions = self.analysis.conclude(*open_drafts([draft, *others.values()]))
        return Outcome(result, facts, cautions=[*cohort.cautions, *cautions])

    async def _swap_terms(self, node: Node) -> dict[int, _Terms]:
        terms = {node.id: (own := _Terms(guards=self.guards, kinds=dict(self.frame.kinds)))}
        for peer, note in (await _tell_all(node, "terms", own.model_dump_json().encode())).items():
            try:
                terms[peer] = _Terms.model_validate_json(note)
            except ValidationError:
                raise malformed(peer) from None
            if terms[peer].kinds.keys() != own.kinds.keys():
                raise malformed(peer)
        return terms


async def _as_at_first(node: Node, values: Floats) -> Floats:
    first, own = min([node.id, *node.neighbours]), values.astype("<f8").tobytes()
    told = await _tell_all(node, "same", own * (node.id == first))
    return np.frombuffer(told.get(first, own), "<f8").reshape(values.shape).copy()


async def _tell_all(node: Node, label: str, note: bytes) -> Mapping[int, bytes]:
    """A question's members are all linked."""
    return await node.tell(label, dict.fromkeys(node.neighbours, note))
