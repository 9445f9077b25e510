"""What a peer checks in a proposed job before it sends anything."""

from peer.errors import RefusedError
from peer.files.peer_folder import PeerConfig
from peer.net.messages import Circle, Propose, Slice
from peer.schemes.table import SCHEMES


def vet(proposal: Propose, slice_: Slice, config: PeerConfig) -> None:
    """Raise RefusedError unless the job fits what this peer knows."""
    degrees = {circle.receiver: circle.degree for circle in slice_.around}
    if degrees != config.neighbours or sorted(slice_.neighbours) != sorted(degrees):
        raise RefusedError(
            "the bootstrap's topology differs from [neighbours] in its peer.toml. "
            "The folders must come from one split."
        )
    scheme = SCHEMES[proposal.settings.scheme]
    if not (
        all(_is_sound(circle, scheme.uses_helpers) for circle in (slice_.own, *slice_.around))
        and scheme.contacts(slice_) <= proposal.party_of.keys()
    ):
        raise RefusedError("the bootstrap sent it an impossible committee.")
    if not proposal.sum_partners and len(proposal.slices) < proposal.peers:
        raise RefusedError("the bootstrap gave it no partners to hide its part of a global sum.")


def _is_sound(circle: Circle, uses_helpers: bool) -> bool:
    if not min(1, circle.degree) <= circle.threshold <= circle.degree:
        return False
    distinct = len(set(circle.helpers)) == len(circle.helpers)
    return not uses_helpers or (distinct and circle.threshold <= len(circle.helpers))
