"""Graphs in the form that `scipy.sparse.csgraph` takes."""

import numpy as np
from scipy.sparse import csr_array

from peer.arrays import Indices, Sparse


def adjacency(tails: Indices, heads: Indices, shape: tuple[int, int] | None = None) -> Sparse:
    # Before SciPy 1.15, csgraph refuses 64-bit indices.
    ends = tails.astype(np.int32), heads.astype(np.int32)
    return csr_array((np.ones(len(tails)), ends), shape=shape)
