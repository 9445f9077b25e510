"""Who helps whom: from the whole topology to each peer's slice."""

import hashlib
from collections import Counter, defaultdict
from collections.abc import Collection, Hashable, Mapping, Sequence
from itertools import chain, zip_longest
from typing import TypeAlias

from peer.errors import InputError, JobError
from peer.net.messages import Committee, Propose, Slice
from peer.net.settings import Settings
from peer.schemes.by_name import SCHEMES
from peer.schemes.products import helpers_needed, shortage

Topology: TypeAlias = Mapping[int, Sequence[int]]


def check_thresholds(topology: Topology, settings: Settings) -> None:
    if unknown := settings.thresholds.keys() - topology.keys():
        raise InputError(
            f"[thresholds] names peer {min(unknown)}, which is not in the network. "
            "Remove it from the job file."
        )


def form_committees(
    topology: Topology, party_of: Mapping[int, Hashable], settings: Settings, products: bool = False
) -> dict[int, Committee]:
    """Each receiver's committee in full, large enough for any `products`.

    It depends on which peers share a party, not on keys.
    """
    check_thresholds(topology, settings)
    return {
        receiver: _form_one(receiver, sorted(senders), party_of, settings, products)
        for receiver, senders in topology.items()
    }


def without(
    absent: Collection[int],
    whole: Mapping[int, Committee],
    party_of: Mapping[int, Hashable],
    settings: Settings,
) -> dict[int, Committee]:
    """Leave peers out. No threshold is lowered to make up for them."""
    left = {}
    for receiver, committee in whole.items():
        if receiver in absent:
            continue
        senders = tuple(peer for peer in committee.senders if peer not in absent)
        helpers = tuple(peer for peer in committee.helpers if peer not in absent)
        missing = committee.degree - len(senders)
        if missing and len(senders) < settings.min_senders:
            raise JobError(
                f"peer {receiver} would have {len(senders)} of the {settings.min_senders} senders "
                "that --min-senders asks for"
            )
        if committee.helpers and len(helpers) < committee.threshold:
            raise JobError(
                f"peer {receiver} would have {len(helpers)} of the {committee.threshold} helpers "
                "that it needs"
            )
        parties = len({party_of[peer] for peer in senders})
        needed = min(committee.threshold, committee.parties)
        if SCHEMES[settings.scheme].uses_partners and parties < needed:
            raise JobError(
                f"peer {receiver} would have {parties} of the {needed} senders that its masks need"
            )
        left[receiver] = committee.model_copy(
            update={"senders": senders, "helpers": helpers, "missing": missing, "parties": parties}
        )
    return left


def slices(
    whole: Mapping[int, Committee], party_of: Mapping[int, Hashable], settings: Settings
) -> dict[int, Slice]:
    around: dict[int, list[Committee]] = {peer: [] for peer in whole}
    for _, committee in sorted(whole.items()):
        trimmed = committee.model_copy(update={"senders": ()})
        partners = (
            mask_partners(committee, party_of) if SCHEMES[settings.scheme].uses_partners else {}
        )
        for sender in committee.senders:
            if partners:
                around[sender].append(trimmed.model_copy(update={"partners": partners[sender]}))
            else:
                around[sender].append(committee if sender in committee.helpers else trimmed)
    return {peer: Slice(own=own, around=tuple(around[peer])) for peer, own in whole.items()}


def acquaintances(slice_: Slice, settings: Settings) -> set[int]:
    """The peers whose keys this one needs: itself, its contacts, and who guards its messages."""
    guards = (
        peer for committee in slice_.around for peer in (*committee.helpers, *committee.partners)
    )
    return {slice_.peer, *SCHEMES[settings.scheme].contacts(slice_), *guards}


def mask_partners(
    committee: Committee, party_of: Mapping[int, Hashable]
) -> dict[int, tuple[int, ...]]:
    """Pair up a receiver's senders so that they stay connected without any T − 1 parties.

    The parties sit on a ring, each paired with the ⌈T/2⌉ nearest on either side: a Harary graph.
    A party's lowest sender takes its place there, and its other senders pair with that one.
    """
    first: dict[Hashable, int] = {}
    partners: dict[int, set[int]] = {sender: set() for sender in committee.senders}
    for sender in committee.senders:
        if (lowest := first.setdefault(party_of[sender], sender)) != sender:
            partners[sender].add(lowest)
            partners[lowest].add(sender)
    ring = list(first.values())
    reach = min(mask_reach(committee, party_of), len(ring) // 2)
    for place, sender in enumerate(ring):
        for offset in range(1, reach + 1):
            partners[sender] |= {ring[place - offset], ring[(place + offset) % len(ring)]}
    return {sender: tuple(sorted(others)) for sender, others in partners.items()}


def mask_reach(committee: Committee, party_of: Mapping[int, Hashable]) -> int:
    # The receiver's own party is as good as a colluder, so it must not count towards T.
    at_home = any(party_of[sender] == party_of[committee.receiver] for sender in committee.senders)
    return (committee.threshold + at_home + 1) // 2


def stand_in(peer: int) -> str:
    """In place of the fingerprint of a peer that has no key yet."""
    return f"{peer:064x}"


def keyset(whole: Mapping[int, Committee], party_of: Mapping[int, str], settings: Settings) -> str:
    """A name for everything that dealt keys depend on."""
    shape = [(p, party_of[p], c.threshold, c.helpers, c.senders) for p, c in sorted(whole.items())]
    named = (settings.key_bits, shape, *["verifiable"] * settings.verify)
    return hashlib.sha256(repr(named).encode()).hexdigest()[:32]


def proposals(
    job: str,
    epoch: int,
    topology: Topology,
    party_of: Mapping[int, str],
    settings: Settings,
    absent: Collection[int] = (),
    products: bool = False,
) -> dict[str, Propose]:
    """What each party is told: its peers' slices, and nothing of the rest."""
    hosted: defaultdict[str, list[Slice]] = defaultdict(list)
    whole = form_committees(topology, party_of, settings, products)
    present = without(absent, whole, party_of, settings) if absent else whole
    for peer, slice_ in sorted(slices(present, party_of, settings).items()):
        hosted[party_of[peer]].append(slice_)
    ring = sorted(hosted)
    keys = None
    if SCHEMES[settings.scheme].uses_dealer:
        keys = keyset(whole, party_of, settings)
    return {
        party: Propose(
            job=job,
            epoch=epoch,
            settings=settings.model_copy(update={"thresholds": {}}),
            peers=len(present),
            absent=tuple(sorted(absent)),
            slices=tuple(hosted[party]),
            party_of={p: party_of[p] for s in hosted[party] for p in acquaintances(s, settings)},
            keyset=keys,
            sum_partners=tuple(sum_partners(ring, index)),
        )
        for index, party in enumerate(ring)
    }


def parties_to_reach(offer: Propose, own: str) -> tuple[set[str], set[str]]:
    """The parties that this one exchanges messages with, and those of them with a neighbour."""
    contacts = SCHEMES[offer.settings.scheme].contacts
    return (
        {offer.party_of[peer] for s in offer.slices for peer in contacts(s)} - {own},
        {offer.party_of[peer] for s in offer.slices for peer in s.neighbours} - {own},
    )


def parties_needed(shares: int, holders: Sequence[Hashable]) -> int | None:
    """How few parties hold `shares` shares between them, given each share's party."""
    for count, (_, held) in enumerate(Counter(holders).most_common(), start=1):
        shares -= held
        if shares <= 0:
            return count
    return None


def is_crowded(committee: Committee, party_of: Mapping[int, Hashable]) -> bool:
    """Whether fewer parties could open its messages than its senders' parties would allow."""
    needed = parties_needed(committee.threshold, [party_of[h] for h in committee.helpers]) or 0
    return needed < min(committee.threshold, committee.parties)


def crowds_own_factors(committee: Committee, party_of: Mapping[int, Hashable]) -> bool:
    """Whether fewer than T other parties could open what the receiver itself shares."""
    others = [party_of[h] for h in committee.helpers if party_of[h] != party_of[committee.receiver]]
    needed = parties_needed(committee.threshold, others) or committee.threshold
    return needed < committee.threshold and not shortage(committee)


def sum_partners(parties: Sequence[str], index: int) -> list[str]:
    """Whom party `index` shares global-sum masks with: those 1, 2, 4, … places away on a ring."""
    count = len(parties)
    offsets = [1 << k for k in range((count - 1).bit_length())]
    places = {(index + sign * offset) % count for offset in offsets for sign in (1, -1)}
    return [parties[place] for place in sorted(places)]


def _form_one(
    receiver: int,
    senders: list[int],
    party_of: Mapping[int, Hashable],
    settings: Settings,
    products: bool,
) -> Committee:
    # Starting after the receiver spreads the work of helping over all ids.
    by_party: defaultdict[Hashable, list[int]] = defaultdict(list)
    for sender in sorted(senders, key=lambda peer: peer < receiver):
        by_party[party_of[sender]].append(sender)
    uncut = settings.thresholds.get(receiver, settings.threshold)
    threshold = min(uncut, len(senders))

    helpers: list[int] = []
    if SCHEMES[settings.scheme].uses_helpers:
        # A second helper in one party is taken only where the job needs it: it may let fewer
        # parties open a message.
        multiplies = products and helpers_needed(uncut) <= len(senders)
        least = helpers_needed(uncut) if multiplies else threshold
        outside = [peers for party, peers in by_party.items() if party != party_of[receiver]]
        pool = outside if len(outside) >= least else list(by_party.values())
        in_turn = [peer for peer in chain(*zip_longest(*pool)) if peer is not None]
        if settings.committee == "all":
            helpers = senders
        else:
            helpers = in_turn[: min(settings.committee, max(len(pool), least))]
    return Committee(
        receiver=receiver,
        degree=len(senders),
        parties=len(by_party),
        threshold=threshold,
        uncut=uncut,
        helpers=tuple(sorted(helpers)),
        senders=tuple(senders),
    )
