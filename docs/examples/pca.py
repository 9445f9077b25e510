"""The two leading principal components by the power method, on rows held by different peers.

All peers must be neighbours, so that a peer's own term plus its neighbour sum is the total.

It discloses, to the peers: the number of rows, the means and, over the steps, the pooled
covariance matrix. With two peers, each learns the other's part of these. The bootstrap learns
only the rough size of each sum, and how many steps it takes.
"""

import numpy as np

import peer

COMPONENTS = 2


async def principal_components(node: peer.Node, rows: np.ndarray) -> np.ndarray:
    async def total(term: np.ndarray) -> np.ndarray:
        return term + await node.neighbour_sum(term)

    count = np.rint(await total(np.array(float(len(rows)))))
    centred = rows - await total(rows.sum(axis=0)) / count

    # The start need not be secret, but it must be the same at every peer.
    basis = np.random.default_rng(0).normal(size=(rows.shape[1], COMPONENTS))
    for _ in range(10_000):
        q, r = np.linalg.qr(await total(centred.T @ (centred @ basis)))
        previous, basis = basis, q * np.sign(np.diag(r))
        # Peers round differently, so they vote on stopping.
        if await node.global_sum(np.abs(basis - previous).max() > 1e-9) < 0.5:
            return basis.T
    raise ArithmeticError("no convergence: the leading variances are too alike")


if __name__ == "__main__":
    x = np.random.default_rng(1).normal(size=(400, 4)) * [5.0, 3.0, 1.0, 0.5]
    laboratories = dict(enumerate(np.array_split(x, 4), start=1))
    print(peer.run_in_memory(principal_components, laboratories)[1])
