"""Slowing a peer's steps. As a program it takes MEAN, steady or random, and `peer`'s arguments."""

import random
import sys

import trio

from peer.daemon.peer_node import PeerNode
from peer.schemes.asynchronous import AsyncSums


def slow_down(patch, delay):
    """Each step of a peer, in either mode, takes `delay(peer)` more seconds."""
    neighbour_sum, turn = PeerNode.neighbour_sum, AsyncSums.turn

    async def slow_sum(node, *arguments):
        total = await neighbour_sum(node, *arguments)
        await trio.sleep(delay(node.id))
        return total

    async def slow_turn(flow, *, want_sum):
        total = await turn(flow, want_sum=want_sum)
        if total is not None:
            await trio.sleep(delay(flow._own.receiver))
        return total

    patch(PeerNode, "neighbour_sum", slow_sum)
    patch(AsyncSums, "turn", slow_turn)


if __name__ == "__main__":
    from peer.cli.app import main

    mean, steady = float(sys.argv.pop(1)), sys.argv.pop(1) == "steady"
    # Random: one step in ten takes ten times the mean, and the rest no longer than usual.
    slow_down(setattr, lambda _: mean if steady else 10 * mean * (random.random() < 0.1))
    main()
