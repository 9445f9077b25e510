"""peersum's side, as a job of one's own, so that it runs on real daemons."""

import time

import numpy as np

from peer.sealed.spans import Room

RESOLUTION = 2.0**-40


async def cube(public_node, table):
    node, (height, width) = public_node._node, map(int, table[0])
    z = np.random.default_rng(0).uniform(-1, 1, (height, width))
    own = np.array_split(z, 3)[node.id - 1]
    await node.global_sum(np.zeros(1))
    began = np.array([time.monotonic(), time.process_time()])

    stack = await node.committee.stack(len(own))
    room = Room(height * width, RESOLUTION**2)
    secret = await node.committee.rows(stack, own, 1, RESOLUTION, room)
    gram = await (await (secret @ secret.T)).rounded(RESOLUTION)
    result = await (await (gram @ secret)).rounded(RESOLUTION)
    found = await node.committee.open_rows(result, stack)

    spent = np.array([time.monotonic(), time.process_time()]) - began
    assert np.abs(found - own @ z.T @ z).max() < 1e-7
    return spent[None]
