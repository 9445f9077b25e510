"""What a peer checks in a proposed job before it sends anything."""

from peer.crypto import paillier
from peer.errors import RefusedError
from peer.files.peer_folder import PeerConfig
from peer.files.policy import Policy
from peer.net.messages import Circle, Propose, Slice
from peer.schemes.committees import acquaintances, parties_needed
from peer.schemes.table import SCHEMES


def vet(proposal: Propose, slice_: Slice, config: PeerConfig) -> None:
    """Raise RefusedError unless the job fits what this peer knows and what its operator allows."""
    settings = proposal.settings
    scheme = SCHEMES[settings.scheme]
    degrees = {circle.receiver: circle.degree for circle in slice_.around}
    present = {p: degree for p, degree in config.neighbours.items() if p not in proposal.absent}
    if proposal.absent and not settings.allow_missing:
        raise RefusedError("the bootstrap left peers out of a job that needs them all.")
    if degrees != present or sorted(slice_.neighbours) != sorted(degrees):
        raise RefusedError(
            "the bootstrap's topology differs from [neighbours] in its peer.toml. "
            "The folders must come from one split."
        )
    if not (
        all(_is_sound(circle, scheme.uses_helpers) for circle in (slice_.own, *slice_.around))
        and acquaintances(slice_, settings) <= proposal.party_of.keys()
        and slice_.own.parties == len({proposal.party_of[peer] for peer in slice_.neighbours})
    ):
        raise RefusedError("the bootstrap sent it an impossible committee.")
    if not proposal.sum_partners and len(proposal.slices) < proposal.peers:
        raise RefusedError("the bootstrap gave it no partners to hide its part of a global sum.")
    if scheme.uses_dealer and not paillier.size_allowed(settings.key_bits):
        raise RefusedError(f"keys of under {paillier.SAFE_BITS} bits are not safe.")

    objection = config.policy.objection(settings)
    if settings.private:
        # Its messages are protected by their receivers' thresholds, not by its own.
        for circle in slice_.around:
            objection = objection or _too_weak(proposal, slice_.peer, circle, config.policy)
    for circle in slice_.around:
        if circle.missing and circle.degree - circle.missing < config.policy.min_senders:
            objection = objection or f"peer {circle.receiver} has fewer senders than min_senders"
    if objection:
        raise RefusedError(f"{objection}. Only its operator can change [policy] in peer.toml.")


def _is_sound(circle: Circle, uses_helpers: bool) -> bool:
    if not min(1, circle.degree) <= circle.threshold <= circle.degree:
        return False
    others = (*circle.helpers, *circle.partners)
    if len(set(others)) < len(others) or circle.receiver in others:
        return False
    return not uses_helpers or circle.threshold <= len(circle.helpers)


def _too_weak(proposal: Propose, peer: int, circle: Circle, policy: Policy) -> str | None:
    floor, party_of = policy.min_threshold, proposal.party_of
    threshold = min(circle.threshold, circle.degree - circle.missing)
    if threshold < min(floor, circle.degree):
        return f"a threshold of {threshold} is below its min_threshold of {floor}"

    scheme = SCHEMES[proposal.settings.scheme]
    if scheme.uses_helpers and not policy.crowded_committees:
        needed = parties_needed(circle.threshold, [party_of[h] for h in circle.helpers]) or 0
        if needed < min(circle.threshold, circle.parties):
            return "so many helpers in one process need crowded_committees = true"
    if scheme.uses_partners:
        # A process's lowest sender has the outside partners, and the rest lean on that one.
        leans = any(party_of[p] == party_of[peer] and p < peer for p in circle.partners)
        outside = {party_of[p] for p in circle.partners} - {party_of[peer]}
        alone = not circle.partners and circle.degree > 1
        if alone or (not leans and len(outside) < min(floor, circle.parties - 1)):
            return f"it has too few mask partners for its min_threshold of {floor}"
    return None
