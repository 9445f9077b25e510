"""peersum's side, as a job of one's own, so that it runs on real daemons."""

import time

import numpy as np

FRACTION = 40


async def cube(public_node, table):
    node, (height, width) = public_node._node, map(int, table[0])
    z = np.random.default_rng(0).uniform(-1, 1, (height, width))
    own = np.array_split(z, 3)[node.id - 1]
    await node.global_sum(np.zeros(1))
    began = np.array([time.monotonic(), time.process_time()])

    sealed = node.committee.sized(2 * FRACTION + 24, truncates=True)
    stack = await sealed.stack(len(own))
    secret = await sealed.rows(stack, own, FRACTION)
    gram = await sealed.truncate(await sealed.matmul(secret, secret.T), FRACTION)
    result = await sealed.truncate(await sealed.matmul(gram, secret), FRACTION)
    found = await sealed.open_rows(result, stack)

    spent = np.array([time.monotonic(), time.process_time()]) - began
    assert np.abs(found - own @ z.T @ z).max() < 1e-7
    return spent[None]
