"""Problems, and answers that peersum had no part in."""

import gzip
import io

import numpy as np
import scipy.io
import scipy.sparse
import scipy.sparse.linalg


def load_matrix(path):
    with (gzip.open if path.suffix == ".gz" else open)(path, "rt") as file:
        has_banner = file.readline().startswith("%%")
    if not has_banner:
        table = np.loadtxt(path)[1:]
        rows, columns = table[:, :2].astype(int).T - 1
        return scipy.sparse.csr_array((table[:, 2], (rows, columns)))
    return scipy.sparse.csr_array(scipy.io.mmread(path), dtype=float)


def direct(matrix, rhs=None):
    rhs = np.ones(matrix.shape[0]) if rhs is None else rhs
    solution = scipy.sparse.linalg.spsolve(scipy.sparse.csc_array(matrix), rhs)
    return solution.reshape(matrix.shape[0], -1)


def textbook_jacobi(matrix, rhs, rounds, omega=1.0):
    dense = scipy.sparse.csr_array(matrix).toarray()
    diagonal = np.diag(dense)[:, None]
    x = np.zeros_like(rhs)
    for _ in range(rounds):
        x = (1 - omega) * x + omega * (rhs - (dense - np.diagflat(diagonal)) @ x) / diagonal
    return x


def sums_of_products(rows, values):
    receiver, first, second = np.array(rows)[:, :3].astype(int).T
    total = np.zeros_like(values)
    np.add.at(total, receiver, np.array(rows)[:, 3:] * values[first] * values[second])
    return total


def dominant(size, seed=0, density=0.6, margin=3.0):
    """A random unsymmetric matrix on which Jacobi converges quickly."""
    rng = np.random.default_rng(seed)
    dense = rng.normal(size=(size, size)) * (rng.random((size, size)) < density)
    np.fill_diagonal(dense, 0)
    np.fill_diagonal(dense, margin * np.abs(dense).sum(axis=1) + rng.uniform(1, 2, size))
    return scipy.sparse.csr_array(dense)


def save_matrix(path, matrix):
    scipy.io.mmwrite(path, scipy.sparse.coo_array(matrix), precision=17)
    return path


def parse_result(text):
    assert text.startswith("id,value")
    table = np.loadtxt(io.StringIO(text), delimiter=",", skiprows=1, ndmin=2)
    return table[:, 0].astype(int), table[:, 1:]


def error(found, expected):
    """The worst column's largest error, relative to that column's largest value."""
    assert found.shape == expected.shape
    return (np.abs(found - expected).max(axis=0) / np.abs(expected).max(axis=0)).max()


def ring_system(size, reach, weight):
    """Each unknown is tied to the `reach` nearest on either side, and Jacobi's ρ is `weight`."""
    offsets = [k for k in range(-reach, reach + 1) if k]
    ties = sum(np.roll(np.eye(size), k, axis=1) for k in offsets)
    scales = np.random.default_rng(0).uniform(1, 2, (size, 1))
    return scipy.sparse.csr_array((np.eye(size) - weight * ties / len(offsets)) * scales)


def grid(side, drift=0.0):
    """The Laplacian of a square grid, which a `drift` makes unsymmetric."""
    line = scipy.sparse.diags_array(
        [-1 - drift, 2.0, -1 + drift], offsets=[-1, 0, 1], shape=(side, side)
    )
    return scipy.sparse.csr_array(scipy.sparse.kronsum(line, line))
