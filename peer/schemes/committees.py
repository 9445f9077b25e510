"""Who helps whom: from the whole topology to each peer's slice."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Mapping, Sequence
from itertools import chain, zip_longest
from typing import TypeAlias

from peer.errors import InputError
from peer.net.messages import Circle, Propose, Slice
from peer.net.settings import Settings
from peer.schemes.table import SCHEMES

Topology: TypeAlias = Mapping[int, Sequence[int]]


def circles(
    topology: Topology, party_of: Mapping[int, Hashable], settings: Settings
) -> dict[int, Circle]:
    """Each receiver's circle in full. It depends on which peers share a party, not on keys."""
    if unknown := settings.thresholds.keys() - topology.keys():
        raise InputError(
            f"[thresholds] names peer {min(unknown)}, which is not in the network. "
            "Remove it from the job file."
        )
    return {
        receiver: _circle(receiver, sorted(senders), party_of, settings)
        for receiver, senders in topology.items()
    }


def slices(
    topology: Topology, party_of: Mapping[int, Hashable], settings: Settings
) -> dict[int, Slice]:
    whole = circles(topology, party_of, settings)
    trimmed = {peer: circle.model_copy(update={"senders": ()}) for peer, circle in whole.items()}
    return {
        peer: Slice(
            own=own,
            around=tuple(
                whole[receiver] if peer in whole[receiver].helpers else trimmed[receiver]
                for receiver in own.senders
            ),
        )
        for peer, own in whole.items()
    }


def proposals(
    job: str, epoch: int, topology: Topology, party_of: Mapping[int, str], settings: Settings
) -> dict[str, Propose]:
    """What each party is told: its peers' slices, and nothing of the rest."""
    hosted: defaultdict[str, list[Slice]] = defaultdict(list)
    for peer, slice_ in sorted(slices(topology, party_of, settings).items()):
        hosted[party_of[peer]].append(slice_)
    ring = sorted(hosted)
    contacts = SCHEMES[settings.scheme].contacts
    return {
        party: Propose(
            job=job,
            epoch=epoch,
            settings=settings.model_copy(update={"thresholds": {}}),
            peers=len(topology),
            slices=tuple(hosted[party]),
            party_of={
                peer: party_of[peer] for s in hosted[party] for peer in (s.peer, *contacts(s))
            },
            sum_partners=tuple(sum_partners(ring, index)),
        )
        for index, party in enumerate(ring)
    }


def parties_needed(shares: int, holders: Sequence[Hashable]) -> int | None:
    """How few parties hold `shares` shares between them, given each share's party."""
    for count, (_, held) in enumerate(Counter(holders).most_common(), start=1):
        shares -= held
        if shares <= 0:
            return count
    return None


def sum_partners(parties: Sequence[str], index: int) -> list[str]:
    """Whom party `index` shares global-sum masks with: those 1, 2, 4, … places away on a ring."""
    count = len(parties)
    offsets = [1 << k for k in range((count - 1).bit_length())]
    places = {(index + sign * offset) % count for offset in offsets for sign in (1, -1)}
    return [parties[place] for place in sorted(places)]


def _circle(
    receiver: int, senders: list[int], party_of: Mapping[int, Hashable], settings: Settings
) -> Circle:
    # Starting after the receiver spreads the work of helping over all ids.
    by_party: defaultdict[Hashable, list[int]] = defaultdict(list)
    for sender in sorted(senders, key=lambda peer: peer < receiver):
        by_party[party_of[sender]].append(sender)
    threshold = min(settings.thresholds.get(receiver, settings.threshold), len(senders))

    helpers: list[int] = []
    if SCHEMES[settings.scheme].uses_helpers:
        # A second helper in one party is taken only to reach the threshold: any more would let
        # fewer parties open a message.
        in_turn = [peer for peer in chain(*zip_longest(*by_party.values())) if peer is not None]
        if settings.committee == "all":
            helpers = in_turn
        else:
            helpers = in_turn[: max(min(settings.committee, len(by_party)), threshold)]
    return Circle(
        receiver=receiver,
        degree=len(senders),
        parties=len(by_party),
        threshold=threshold,
        helpers=tuple(sorted(helpers)),
        senders=tuple(senders),
    )
