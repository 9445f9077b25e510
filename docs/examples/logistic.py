"""Logistic regression by gradient descent, on rows held by different peers.

A row is its features, then a label of 0 or 1. The result is a weight for each feature, then the
intercept. The penalty is that of scikit-learn's LogisticRegression with C = 1.

It discloses, to every peer and the bootstrap: the number of rows, the sum of squares of all
features, and the total gradient at each step, and so the model. Many gradients say much about
the pooled rows, though not whose they are. With two peers, each learns the other's gradient.
"""

import numpy as np

import peer


async def logistic_regression(node: peer.Node, rows: np.ndarray) -> np.ndarray:
    features = np.column_stack([rows[:, :-1], np.ones(len(rows))])
    labels = rows[:, -1]
    penalised = np.append(np.ones(features.shape[1] - 1), 0)

    # The loss curves by at most this much, so its inverse is a safe step.
    count, squares = await node.global_sum([len(rows), np.square(features).sum()])
    step = 1 / (squares / 4 + 1)

    weights = np.zeros(features.shape[1])
    for _ in range(100_000):
        predicted = (1 + np.tanh(features @ weights / 2)) / 2
        gradient = await node.global_sum(features.T @ (predicted - labels)) + penalised * weights
        # Every peer sees the same gradient, so all stop together.
        if np.abs(gradient).max() < 1e-8 * count:
            return weights
        weights = weights - step * gradient
    raise ArithmeticError("no convergence: standardise the features")


if __name__ == "__main__":
    rng = np.random.default_rng(0)
    x = rng.normal(size=(400, 3))
    y = x @ [1.0, -0.5, 0.2] + rng.logistic(size=400) > 0
    clinics = dict(enumerate(np.array_split(np.column_stack([x, y]), 4), start=1))
    print(peer.run_in_memory(logistic_regression, clinics)[1])
