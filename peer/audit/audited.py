"""A network's shape with its audit, from the whole problem or from its links alone."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from peer.audit.coalitions import Exposure, audit
from peer.catalogue import job_named
from peer.jobs.base import Job
from peer.jobs.flows import Flows
from peer.jobs.sealing import Choice
from peer.local.plan import Plan
from peer.net.messages import Map
from peer.net.question import all_linked
from peer.net.settings import Settings
from peer.schemes.committees import Topology, stand_in
from peer.sealed.seats import committee_of_network

_IMPLIED = (
    "No sum is opened. Those that are counted here follow from a peer's own result, which does not "
    "say whose terms are in them unless its own input does."
)
_UNSEEN = (
    "This audit had only the links, so it counts only the committee. A peer's own result may also "
    "give it one other peer's term, as where an input names it alone. Only `peer audit` of the "
    "whole input can show that."
)


@dataclass(frozen=True)
class Audited:
    job: Job
    choice: Choice
    topology: Topology
    peers: list[Exposure]
    complete: bool  # whether the search through receivers' equations was finished
    links_only: bool = False
    has_blanks: bool = False

    @classmethod
    def of_plan(cls, plan: Plan, *, name_users: bool = False) -> Self:
        flows = Flows.joined([part.flows(plan.settings) for part in plan.parts.values()])
        ends = {
            peer: (held[0], held[-1])
            for peer, part in plan.parts.items()
            if (name_users or plan.job.public_ids) and (held := part.held())
        }
        return cls.of(plan.job, plan.choice(), plan.neighbours, plan.party_of, flows, ends)

    @classmethod
    def of_map(cls, map_: Map, report: Mapping[str, Any], settings: Settings) -> Self:
        """No one here knows the rows, so each peer is taken to have one sum over all its links."""
        links = [(peer, other) for peer, others in map_.neighbours.items() for other in others]
        receiver, sender = np.array(links, np.int64).reshape(-1, 2).T
        flows = Flows.unweighted(sender, receiver)
        single, has_blanks = report["single_term_peers"] or 0, bool(report.get("blank_results"))
        if has_blanks and not single:  # so a peer with one neighbour was sent no term
            flows = flows.where(np.bincount(receiver)[receiver] > 1)
        party_of = number_parties(map_.neighbours, map_.party_of)
        job, sealed = job_named(settings.job), report.get("sealed_threshold")
        committee = committee_of_network(map_.neighbours, party_of, settings) if sealed else None
        if committee:  # the links only lead to it
            flows = Flows.unweighted(0, [])
        choice = Choice(settings, committee)
        found = cls.of(job, choice, map_.neighbours, party_of, flows, map_.holds)
        # The peers have counted their single-term sums. Whose term is in one, only they know.
        if single > sum(peer.single_term_sums > 0 for peer in found.peers):
            for peer in found.peers:
                if peer.coalition:
                    peer.offer(
                        1, f"it may be the only sender in a sum: {single} peers have such sums"
                    )
        return replace(found, links_only=True, has_blanks=has_blanks)

    @classmethod
    def of_answer(cls, report: Mapping[str, Any], settings: Settings) -> Self:
        """A question's members are all linked, and each is a party of its own."""
        members = report["members"]
        if not job_named(settings.job).takes_neighbour_sums(settings):
            return cls.of_analysis(members, settings)
        party_of = {peer: stand_in(peer) for peer in members}
        return cls.of_map(
            Map(neighbours=all_linked(members), party_of=party_of, holds={}), report, settings
        )

    @classmethod
    def of_analysis(cls, members: Collection[int], settings: Settings) -> Self:
        topology, party_of = all_linked(members), {peer: peer for peer in members}
        choice = Choice(settings, committee_of_network(topology, party_of, settings))
        return cls.of(
            job_named(settings.job), choice, topology, party_of, Flows.unweighted(0, []), {}
        )

    @classmethod
    def of(
        cls,
        job: Job,
        choice: Choice,
        topology: Topology,
        party_of: Mapping[int, int],
        flows: Flows,
        ends: Mapping[int, tuple[str, str]],
    ) -> Self:
        found, complete = audit(topology, party_of, flows, job, choice)
        for peer in found:
            peer.holds = " to ".join(dict.fromkeys(ends.get(peer.id, ()))) or None
        return cls(job, choice, topology, found, complete)

    @property
    def notes(self) -> list[str]:
        notes = [
            "Receivers that pool their sums, or study the sequence of them, may manage with fewer."
        ] * self.job.takes_neighbour_sums(self.choice.settings)
        if self.choice.committee and self.job.results_show_sums:
            notes.append(_UNSEEN if self.links_only else _IMPLIED)
        elif self.links_only:
            notes.append(
                "This audit had only the links, as the bootstrap does. A peer with many rows may "
                "solve them for its neighbours' values, who are then more exposed than shown."
            )
        if self.has_blanks:
            notes.append(
                "The links do not show which results were left blank. A process whose policy "
                "withholds lone values is in no single-term sum, even if it is shown in one here."
            )
        notes += self.job.audit_notes(self.choice.settings)
        if not self.complete:
            notes.append(
                "Some receivers have too many sums to try in full, and may manage with fewer."
            )
        return notes


def number_parties(topology: Topology, keys: Mapping[int, str]) -> dict[int, int]:
    """Name each peer's party after one of its peers. A peer with no key is on its own."""
    named = {key: peer for peer, key in keys.items()}
    return {peer: named[keys[peer]] if peer in keys else peer for peer in topology}
