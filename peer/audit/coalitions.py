"""How few parties could learn a peer's message, by pooling what they see."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from peer.audit.blanks import withholds
from peer.audit.inference import Inference
from peer.daemon.config import PeerConfig
from peer.ids import name_peers
from peer.jobs.base import Job
from peer.jobs.flows import Flows
from peer.jobs.lone_values import WithholdingJob
from peer.jobs.sealing import Choice
from peer.net.messages import Committee
from peer.net.settings import Settings
from peer.schemes.committees import Topology, form_committees, mask_reach, parties_needed
from peer.schemes.products import helpers_needed


@dataclass
class Exposure:
    """One peer's row of the audit. A coalition counts processes other than the peer's own."""

    id: int
    neighbours: int
    threshold: int | None
    holds: str | None = None  # the first and last of its nodes, where they have ids of their own
    coalition: int | None = None  # None if no message of its can be learnt at all
    how: str | None = None
    sums: int = 0  # entries that it receives
    single_term_sums: int = 0  # those of them with one other process's term
    learns: int = 0  # other processes' unknowns or values that follow from its own result
    learnt: int = 0  # its own that follow from some other process's result

    def offer(self, coalition: int, how: str) -> None:
        if self.coalition is None or coalition < self.coalition:
            self.coalition, self.how = coalition, how


def audit(
    topology: Topology, party_of: Mapping[int, int], flows: Flows, job: Job, choice: Choice
) -> tuple[list[Exposure], bool]:
    """Each peer's exposure, and whether the search through receivers' equations was finished."""
    settings = choice.settings
    whole = form_committees(topology, party_of, settings, job.needs_products)
    flows = _sent(flows, job, settings)
    has_helpers = settings.private and not job.is_sealed(settings)
    found = {
        peer: Exposure(peer, committee.degree, committee.threshold if has_helpers else None)
        for peer, committee in whole.items()
    }
    # By receiver and sender: the fewest parties with a term in an entry that the sender is in.
    crowd: dict[tuple[int, int], int] = {}
    for (receiver, entry), senders in _senders(flows).items():
        parties = len({party_of[sender] for sender in senders} - {party_of[receiver]})
        if entry >= 0 or job.senders_know_terms or settings.fixed_method == "cgls":
            found[receiver].sums += 1
            found[receiver].single_term_sums += parties == 1
        for sender in senders:
            crowd[receiver, sender] = min(parties, crowd.get((receiver, sender), parties))

    attacks = {peer: _Attack(committee, party_of, settings) for peer, committee in whole.items()}
    for (receiver, sender), parties in crowd.items():
        if party_of[sender] != party_of[receiver]:
            others = f"and {parties - 1} more of its senders" if parties > 1 else "alone"
            kind = "subtract from a sum" if parties > 1 else "has a sum with a single term"
            how = f"peer {receiver} {others} {kind}"
            if job.is_sealed(settings):
                helped = f", with the help of {parties - 1} more" * (parties > 1)
                how = f"the result of peer {receiver} gives its term away{helped}"
            found[sender].offer(parties, how)
        if job.takes_neighbour_sums(settings) and (attack := attacks[receiver].against(sender)):
            found[sender].offer(*attack)
    inference = Inference(flows, party_of)
    for receiver, sender, accomplices in inference.findings(lambda p: found[p].coalition or 0):
        helped = f"with {accomplices} of its senders " if accomplices else ""
        found[sender].offer(1 + accomplices, f"peer {receiver} {helped}can solve its sums for it")
    counting = Inference(flows, party_of)
    _count_known(found, counting.known_values())

    for peer in found.values() if len(set(party_of.values())) > 1 else ():
        _offer_opened(peer, job, settings)
        if choice.committee:
            members = [m for m in choice.committee.members if party_of[m] != party_of[peer.id]]
            _offer_sealed(peer, job, choice.committee.threshold, name_peers(members))
    return list(found.values()), inference.complete and counting.complete


def _count_known(found: Mapping[int, Exposure], known: Flows) -> None:
    receivers, senders, unknowns = (
        c.tolist() for c in (known.receiver, known.sender, known.unknown)
    )
    for receiver, sender, _ in set(zip(receivers, senders, unknowns, strict=True)):
        found[receiver].learns += 1
        found[sender].offer(1, f"peer {receiver} can solve its sums for it")
    for sender, _ in set(zip(senders, unknowns, strict=True)):
        found[sender].learnt += 1


def _offer_opened(peer: Exposure, job: Job, settings: Settings) -> None:
    """However many it takes to open a message, one peer may learn as much from what is opened."""
    if reader := job.lone_reader(settings):
        peer.offer(1, reader)
    elif job.starts_from_zero(settings) and peer.coalition:
        peer.offer(1, "from a zero start, one neighbour may solve its successive sums for it")


def _offer_sealed(peer: Exposure, job: Job, threshold: int, members: str) -> None:
    peer.threshold = min(threshold, peer.threshold or threshold)
    peer.offer(threshold, f"{threshold} of {members} could read {job.committee_reads()}")


def audit_one(config: PeerConfig, flows: Flows, job: Job, settings: Settings) -> Exposure:
    """From one peer's folder, which knows its neighbours' degrees but not their rows."""
    private, flows = settings.private, _sent(flows, job, settings)
    own = Exposure(config.id, len(config.neighbours), None)
    if private:
        own.threshold = min(settings.threshold, own.neighbours)
    for (receiver, _), senders in _senders(flows).items():
        if receiver == config.id:
            own.sums += 1
            own.single_term_sums += len(senders - {config.id}) == 1
    receivers = config.neighbours if job.takes_neighbour_sums(settings) else {}
    if private and receivers and config.id in flows.sender[flows.receiver == config.id]:
        own.offer(settings.threshold, f"{settings.threshold} of its own helpers")
    for receiver, degree in receivers.items():
        if job.needs_products and degree < helpers_needed(settings.threshold):
            continue  # it is sent no factor
        if degree == 1 and withholds(config.policy, job):
            continue  # all that it could be sent would be lone values
        threshold = min(settings.threshold, degree)
        if not private or degree == 1:
            own.offer(1, f"peer {receiver} alone")
        elif settings.scheme == "shamir" and threshold < degree:
            own.offer(threshold, f"{threshold} of the helpers of peer {receiver}")
        else:
            accomplices = 2 * ((threshold + 1) // 2) if settings.scheme == "mask" else threshold
            size = min(1 + accomplices, degree)
            own.offer(size, f"peer {receiver} and {size - 1} of its other neighbours")
    if config.neighbours:
        _offer_opened(own, job, settings)
    if job.is_sealed(settings):
        # Its committee is cut to the processes that there are, which it cannot see from here.
        room = (len(config.neighbours) + 2) // 2
        _offer_sealed(own, job, max(min(settings.threshold, room), 2), "the committee")
    known = Inference(flows, {p: p for p in (config.id, *flows.peers())}).known_values()
    own.learns = len(set(known.unknown[known.receiver == config.id].tolist()))
    return own


class _Attack:
    """The way round one receiver's scheme, as opposed to the way round its sum."""

    def __init__(
        self, committee: Committee, party_of: Mapping[int, int], settings: Settings
    ) -> None:
        self._committee, self._party_of, self._scheme = committee, party_of, settings.scheme
        self._home = party_of[committee.receiver]
        self._holders = [party_of[helper] for helper in committee.helpers]
        self._ring = {party_of[sender] for sender in committee.senders}
        self._reach = mask_reach(committee, party_of)

    def against(self, sender: int) -> tuple[int, str] | None:
        receiver, threshold = self._committee.receiver, self._committee.threshold
        victim = self._party_of[sender]
        holders = [party for party in self._holders if party != victim]
        if self._scheme == "shamir":
            needed = parties_needed(threshold, holders)
            return (needed, f"{threshold} of the helpers of peer {receiver}") if needed else None
        if victim == self._home:
            return None  # in the other schemes a message goes to its receiver alone
        if self._scheme == "paillier":
            short = threshold - holders.count(self._home)
            outside = [party for party in holders if party != self._home]
            needed = parties_needed(short, outside) if short > 0 else 0
            how = f"peer {receiver} and {threshold} of its helpers"
            return None if needed is None else (1 + needed, how)
        if self._scheme == "mask":
            partners = min(2 * self._reach, len(self._ring) - 1) - (self._home in self._ring)
            return 1 + partners, f"peer {receiver} and {partners} mask partners"
        return 1, f"peer {receiver} is sent it under {self._scheme}"


def _sent(flows: Flows, job: Job, settings: Settings) -> Flows:
    """A term of weight 0 hides nothing."""
    if not (job.takes_neighbour_sums(settings) or job.results_show_sums):
        return flows.where(np.zeros(len(flows.sender), bool))
    return flows.where(flows.weight != 0) if isinstance(job, WithholdingJob) else flows


def _senders(flows: Flows) -> dict[tuple[int, int], set[int]]:
    senders: defaultdict[tuple[int, int], set[int]] = defaultdict(set)
    for receiver, entry, sender in zip(
        *(column.tolist() for column in (flows.receiver, flows.entry, flows.sender)), strict=True
    ):
        senders[receiver, entry].add(sender)
    return senders
