"""The daemons' own schemes and sums on a network with no sockets, for quick tests."""

import secrets
from collections import defaultdict
from collections.abc import Awaitable, Callable, Mapping
from functools import partial
from typing import TypeVar

import trio

from peer.catalogue import job_named
from peer.crypto import wide
from peer.crypto.streams import EpochKey
from peer.daemon.party import OUT_OF_STEP, Party
from peer.daemon.veil import chains
from peer.errors import JobError
from peer.methods.node import Node
from peer.net.identity import Identity
from peer.net.messages import Accuse, DealtKey
from peer.net.round_messages import Batch, Contribution, Posts
from peer.net.settings import Settings
from peer.net.signatures import Keyring
from peer.schemes.by_name import SCHEMES
from peer.schemes.committees import Topology, form_committees, proposals, stand_in
from peer.schemes.paillier import deal_for
from peer.schemes.verified.blame import Findings
from peer.tasks import open_nursery

T = TypeVar("T")


async def run_in_memory(
    topology: Topology,
    settings: Settings,
    work: Callable[[int, Node], Awaitable[T]],
    *,
    hosts: Mapping[int, int] | None = None,
    findings: Findings | None = None,
) -> dict[int, T]:
    """Run `work` at every peer. `hosts` numbers each peer's party; by default each is its own."""
    job = secrets.token_hex(8)
    party_of = {peer: stand_in(hosts[peer] if hosts else peer) for peer in topology}
    products = job_named(settings.job).needs_products
    offers = proposals(job, 1, topology, party_of, settings, (), products)
    keys = {name: EpochKey(job, 1) for name in offers}
    public = {name: key.public for name, key in keys.items()}
    identities = {name: Identity() for name in offers} if settings.verify else {}
    contacts = {
        name: identity.contact("memory:0", job, 1, public[name])
        for name, identity in identities.items()
    }
    keyrings = {
        name: Keyring(party_of, contacts, identity) for name, identity in identities.items()
    }
    whole = form_committees(topology, party_of, settings, products)
    heard = findings or Findings(settings.key_bits)
    contributions: list[bytes] = []
    results: dict[int, T] = {}

    def transmit(source: str, target: str, batch: Batch | Posts) -> None:
        parties[target].mesh.deliver(source, batch)

    def tell(message: Contribution | Accuse) -> None:
        if isinstance(message, Accuse):
            heard.hear(keyrings[party_of[message.receiver]], whole, message)
            return
        contributions.append(message.masked)
        if len(message.masked) != len(contributions[0]):
            raise JobError("the peers gave a global sum different numbers of values.")
        if len(contributions) == len(parties):
            total = wide.add(contributions, len(message.masked))
            contributions.clear()
            for party in parties.values():
                party.deliver_total(message.step, total)

    async def run(party: Party) -> None:
        results.update(await party.run(work))

    dealt: defaultdict[int, list[DealtKey]] = defaultdict(list)
    if SCHEMES[settings.scheme].uses_dealer:
        for committee in whole.values():
            for peer, key in deal_for(committee, settings.key_bits, settings.verify).items():
                dealt[peer].append(key)
    parties = {
        name: Party(
            offer,
            keys[name],
            public,
            dealt,
            partial(transmit, name),
            tell,
            keyring=keyrings.get(name),
        )
        for name, offer in offers.items()
    }
    for name, chain in chains({name: p.veil.bridge for name, p in parties.items()}).items():
        parties[name].take_chain(chain)
    async with open_nursery() as nursery:
        for party in parties.values():
            nursery.start_soon(run, party)
        # With no network to wait for, peers that all wait are waiting for each other.
        seen = None
        while len(results) < len(topology):
            now = [party.standstill for party in parties.values()]
            if now == seen and None not in now:
                raise JobError(OUT_OF_STEP)
            seen = now
            await trio.sleep(0.01)
            for _ in range(3):  # let any task that has been woken run
                await trio.lowlevel.checkpoint()
    return dict(sorted(results.items()))
