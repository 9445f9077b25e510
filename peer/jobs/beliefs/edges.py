"""An edge that only one of its two operators listed would give a wrong answer."""

import numpy as np

from peer.arrays import Indices
from peer.ids import name_peers
from peer.jobs.queries import public_error
from peer.methods.node import Node
from peer.methods.rows import Entries
from peer.methods.symmetry import cancel, imbalances, is_symmetric
from peer.sealed.spans import EXACT

_ADVICE = "Both ends must list each one: compare those rows, and run `peer init` again."


async def compare_edges(node: Node, unknowns: Indices, edges: Entries) -> None:
    ours = dict.fromkeys(node.neighbours, 0) | imbalances(unknowns, edges)
    theirs = await node.tell("edges", {peer: b"%d" % ours[peer] for peer in node.neighbours})
    if others := [peer for peer, told in theirs.items() if told != b"%d" % -ours[peer]]:
        raise public_error(
            f"it and {name_peers(others)} list different edges between their nodes. {_ADVICE}"
        )


async def compare_edges_sealed(node: Node, unknowns: Indices, edges: Entries) -> None:
    """It opens whether all agree, and only if not, which peers are at odds with another."""
    if await is_symmetric(committee := node.committee, unknowns, edges):
        return
    listed = await committee.rows(await committee.stack(1), [[node.id]], 2**53, 1, EXACT)
    peers = [int(peer) for peer in await committee.open_to_all(listed[:, 0])]
    ours = imbalances(unknowns, edges)
    ours[node.id] = sum(ours.values())
    agreed = await cancel(committee, [ours.get(peer, 0) for peer in peers])
    at_odds = name_peers(np.array(peers)[~agreed].tolist())
    raise public_error(f"{at_odds} list different edges between their nodes. {_ADVICE}")
