"""The daemons' own schemes and sums on a network with no sockets, for quick tests."""

import secrets
from collections.abc import Awaitable, Callable, Mapping
from functools import partial
from typing import TypeVar

from peer.crypto import wide
from peer.crypto.streams import EpochKey
from peer.daemon.party import Party
from peer.methods.node import Node
from peer.net.messages import Batch, Contribution
from peer.net.settings import Settings
from peer.schemes.committees import Topology, proposals
from peer.tasks import open_nursery

T = TypeVar("T")


async def run_in_memory(
    topology: Topology,
    settings: Settings,
    work: Callable[[int, Node], Awaitable[T]],
    *,
    hosts: Mapping[int, int] | None = None,
) -> dict[int, T]:
    """Run `work` at every peer. `hosts` numbers each peer's party; by default each is its own."""
    job = secrets.token_hex(8)
    party_of = {peer: f"{hosts[peer] if hosts else peer:064x}" for peer in topology}
    offers = proposals(job, 1, topology, party_of, settings)
    keys = {name: EpochKey(job, 1) for name in offers}
    public = {name: key.public for name, key in keys.items()}
    contributions: list[bytes] = []
    results: dict[int, T] = {}

    def transmit(source: str, target: str, batch: Batch) -> None:
        parties[target].mesh.deliver(source, batch)

    def contribute(message: Contribution) -> None:
        contributions.append(message.masked)
        if len(contributions) == len(parties):
            total = wide.add(contributions, len(message.masked))
            contributions.clear()
            for party in parties.values():
                party.global_sum.deliver(message.step, total)

    async def run(party: Party) -> None:
        results.update(await party.run(work))

    parties = {
        name: Party(offer, keys[name], public, partial(transmit, name), contribute)
        for name, offer in offers.items()
    }
    async with open_nursery() as nursery:
        for party in parties.values():
            nursery.start_soon(run, party)
    return dict(sorted(results.items()))
