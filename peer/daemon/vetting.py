"""What a peer checks in a proposed job before it sends anything."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from peer import memory
from peer.catalogue import graph_job_named, job_named
from peer.crypto import paillier
from peer.daemon.config import PeerConfig, load_part, read_config
from peer.daemon.pins import departures
from peer.daemon.policy import Policy
from peer.daemon.process import check_open_files
from peer.errors import InputError, ProtocolError, RefusedError
from peer.ids import DEALER, name_peers
from peer.job_settings import check_received
from peer.jobs.part import Part
from peer.net.messages import Committee, Propose, Slice
from peer.net.question import Exceptions, Roster
from peer.net.settings import Settings
from peer.schemes.by_name import SCHEMES
from peer.schemes.committees import (
    acquaintances,
    crowds_own_factors,
    is_crowded,
    parties_to_reach,
    sum_partners,
)
from peer.schemes.products import shortage
from peer.sealed.seats import Seats, committee_seen
from peer.store.peer_folder import PeerFolder
from peer.studies.answering import Answering

PIN_ADVICE = "Its operator must compare the membership's code with the others, and run `peer pin`."
_CROWDED = "so many helpers in one process need crowded_committees = true"


@dataclass(frozen=True)
class Admission:
    parts: Mapping[int, Part]
    notes: list[str] = field(default_factory=list)  # for the operator
    data: str | None = None  # the digest of the table
    epsilon: float | None = None
    exceptions: Exceptions | None = None
    answering: Answering | None = None  # in place of the parts


def admit(proposal: Propose, own: str, folders: Mapping[int, PeerFolder]) -> Admission:
    """On a fixed network: each hosted peer's input, if every one of them will run the job."""
    if proposal.question:
        raise RefusedError("its folder is for a fixed network, which takes no questions.")
    if [slice_.peer for slice_ in proposal.slices] != sorted(folders):
        raise ProtocolError("the bootstrap sent it the slices of other peers.")
    parts, needed = {}, 0
    warnings: dict[str, None] = {}
    for slice_ in proposal.slices:
        folder = folders[slice_.peer]
        config = read_config(folder)
        vet(proposal, slice_, config)
        if roster := pinned(folder, config.policy):
            check_keys(proposal, roster.keys)
            check_sum_partners(proposal, own, roster.keys)
        warnings |= dict.fromkeys(vet_settings(proposal.settings, config))
        part = parts[slice_.peer] = checked_part(folder, config, proposal.settings, slice_.own)
        choice = part.choose(proposal.settings, committee_seen(proposal, slice_))
        vet_committee(choice.committee, config.policy)
        needed += part.memory(choice)
    check_room(proposal, own, needed)
    return Admission(parts, list(warnings))


def check_room(proposal: Propose, own: str, needed: int) -> None:
    if lack := memory.shortage(needed):
        advice = "Use less data, or a machine with more memory."
        raise InputError(
            f"the job needs {lack}. {advice}", public=f"it has too little memory. {advice}"
        )
    check_open_files(len(parties_to_reach(proposal, own)[0]))


def vet_settings(settings: Settings, config: PeerConfig) -> list[str]:
    """Hold them to those that the folder was made with. Return what its operator should know."""
    job = job_named(settings.job)
    warnings, sealing = job.warnings(settings), job.sealing
    named = config.settings and config.settings.job == settings.job
    if config.policy.strict and not named and sealing and job.opens_by_name(settings):
        path = f"--{sealing.option} {sealing.asked(settings)}"
        raise refusal(f"{path} is not sealed, and so needs strict = false")
    if config.settings and (found := "; ".join(departures(job, config.settings, settings))):
        if config.policy.strict:
            raise RefusedError(
                f"it runs only with the settings that its folder was made with, and {found}. Only "
                "its operator can change [settings] in peer.toml, or set strict = false."
            )
        warnings.append(f"the job departs from the settings in its peer.toml: {found}.")
    return warnings


def vet_committee(committee: Seats | None, policy: Policy) -> None:
    if committee and committee.threshold < min(policy.min_threshold, committee.largest_threshold):
        raise refusal(policy.too_low(committee.threshold))


def pinned(folder: PeerFolder, policy: Policy) -> Roster | None:
    """Without pins, the bootstrap could pose as the other peers, or as an analyst."""
    if (roster := folder.pins()) is None and not policy.trust_bootstrap:
        raise RefusedError(f"it has pinned no keys yet. {PIN_ADVICE}")
    return roster


def checked_part(
    folder: PeerFolder, config: PeerConfig, settings: Settings, own: Committee
) -> Part:
    part = load_part(folder, config, settings.job)
    if graph_job_named(settings.job).contacts(part, settings) - {config.id, *config.neighbours}:
        raise InputError(
            f"{folder.input_file} needs a peer that is not among the neighbours in "
            f"{folder.config_file}. Both must come from one `peer init` or one split."
        )
    part.check(settings)
    if part.multiplied() and (reason := shortage(own)):
        raise RefusedError(reason)
    return part


def check_keys(proposal: Propose, roster: Mapping[int, str]) -> None:
    """Every key that guards a message must be one that the operator pinned."""
    keys = _present(proposal, roster)
    if unlisted := proposal.party_of.keys() - keys.keys():
        raise RefusedError(
            f"its roster has no key for {name_peers(unlisted)}. "
            "Its operator must list every peer in roster.toml."
        )
    if swapped := [peer for peer, key in proposal.party_of.items() if keys[peer] != key]:
        raise RefusedError(
            f"the bootstrap's key for {name_peers(swapped)} is not the one in its roster. "
            "Someone may be posing as that peer: ask its operator before changing roster.toml."
        )
    if len(keys) != proposal.peers:
        raise RefusedError(
            f"its roster lists {len(keys)} peers, and the job has {proposal.peers}. "
            "Its operator must list exactly the network's peers in roster.toml."
        )


def check_sum_partners(proposal: Propose, own: str, roster: Mapping[int, str]) -> None:
    """Or the bootstrap could choose them among its friends, and read this party's terms."""
    ring = sorted(set(_present(proposal, roster).values()))
    if own not in ring or list(proposal.sum_partners) != sum_partners(ring, ring.index(own)):
        raise RefusedError(
            "its partners for global sums are not those that its roster gives. Someone may be "
            "posing as a peer: compare roster.toml with the other operators."
        )


def vet(proposal: Propose, slice_: Slice, config: PeerConfig) -> None:
    """Raise RefusedError unless the job fits what this peer knows and what its operator allows."""
    settings = proposal.settings
    check_received(settings)
    degrees = {committee.receiver: committee.degree for committee in slice_.around}
    present = {p: degree for p, degree in config.neighbours.items() if p not in proposal.absent}
    if proposal.absent and not settings.allow_missing:
        raise RefusedError("the bootstrap left peers out of a job that needs them all.")
    if degrees != present or sorted(slice_.neighbours) != sorted(degrees):
        raise RefusedError(
            "the bootstrap's topology differs from [neighbours] in its peer.toml. "
            "The folders must belong to one network."
        )
    vet_sums(proposal, slice_, config.policy)


def vet_sums(proposal: Propose, slice_: Slice, policy: Policy) -> None:
    """The same for its neighbour sums, once the topology is known to be right."""
    settings = proposal.settings
    scheme = SCHEMES[settings.scheme]
    if not (
        all(_is_sound(committee, scheme.uses_helpers) for committee in (slice_.own, *slice_.around))
        and _is_whole(slice_.own)
        and all(
            _is_whole(committee) for committee in slice_.around if slice_.peer in committee.helpers
        )
        and acquaintances(slice_, settings) <= proposal.party_of.keys()
        and slice_.own.parties == len({proposal.party_of[peer] for peer in slice_.neighbours})
    ):
        raise RefusedError("the bootstrap sent it an impossible committee.")
    if not proposal.sum_partners and len(proposal.slices) < proposal.peers:
        raise RefusedError("the bootstrap gave it no partners to hide its part of a global sum.")
    if scheme.uses_dealer and not paillier.size_allowed(settings.key_bits):
        raise RefusedError(f"keys of under {paillier.SAFE_BITS} bits are not safe.")

    objection = policy.objection(settings)
    if settings.private:
        # Its messages are protected by their receivers' thresholds, not by its own.
        for committee in slice_.around:
            objection = objection or _too_weak(proposal, slice_.peer, committee, policy)
    if settings.scheme == "shamir" and job_named(settings.job).may_multiply:
        objection = objection or _too_weak_for_own_factors(proposal, slice_.own, policy)
    for committee in slice_.around:
        if committee.missing and committee.degree - committee.missing < policy.min_senders:
            objection = objection or f"peer {committee.receiver} has fewer senders than min_senders"
    if proposal.absent and len(proposal.sum_partners) < policy.min_senders:
        objection = objection or "fewer other processes than min_senders would hide its totals"
    if objection:
        raise refusal(objection)


def refusal(objection: str) -> RefusedError:
    return RefusedError(f"{objection}. Only its operator can change [policy] in peer.toml.")


def _present(proposal: Propose, roster: Mapping[int, str]) -> dict[int, str]:
    out = {DEALER, *proposal.absent}
    return {peer: key for peer, key in roster.items() if peer not in out}


def _is_sound(committee: Committee, uses_helpers: bool) -> bool:
    if not min(1, committee.degree) <= committee.threshold <= committee.degree:
        return False
    others = (*committee.helpers, *committee.partners)
    if len(set(others)) < len(others) or committee.receiver in others:
        return False
    return not uses_helpers or committee.threshold <= len(committee.helpers)


def _is_whole(committee: Committee) -> bool:
    """A helper that added only some of the senders would open a smaller sum than was agreed."""
    senders = set(committee.senders) - {committee.receiver}
    counted = len(senders) == len(committee.senders) == committee.degree - committee.missing
    return counted and senders.issuperset(committee.helpers)


def _too_weak_for_own_factors(proposal: Propose, own: Committee, policy: Policy) -> str | None:
    """They go to its own helpers, so here no degree excuses a low threshold."""
    if own.threshold < policy.min_threshold and not shortage(own):
        return policy.too_low(own.threshold)
    if crowds_own_factors(own, proposal.party_of) and not policy.crowded_committees:
        return _CROWDED
    return None


def _too_weak(proposal: Propose, peer: int, committee: Committee, policy: Policy) -> str | None:
    floor, party_of = policy.min_threshold, proposal.party_of
    threshold = min(committee.threshold, committee.degree - committee.missing)
    if threshold < min(floor, committee.degree):
        return policy.too_low(threshold)

    scheme = SCHEMES[proposal.settings.scheme]
    if scheme.uses_helpers and not policy.crowded_committees and is_crowded(committee, party_of):
        return _CROWDED
    if scheme.uses_partners:
        # A process's lowest sender has the outside partners, and the rest lean on that one.
        leans = any(party_of[p] == party_of[peer] and p < peer for p in committee.partners)
        outside = {party_of[p] for p in committee.partners} - {party_of[peer]}
        alone = not committee.partners and committee.degree > 1
        if alone or (not leans and len(outside) < min(floor, committee.parties - 1)):
            return f"it has too few mask partners for its min_threshold of {floor}"
    return None
