"""Where to draw each peer: links pull, and all peers push each other away."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, dijkstra
from scipy.spatial import KDTree

from peer.arrays import Flags, Floats, Indices
from peer.audit.adjacency import adjacency

_STEPS = 150
_PIVOTS = 30
# Each step, a peer is pushed by only this many others, who stand in for the rest.
_SAMPLE = 100


def arrange(count: int, links: Indices, gap: float) -> Floats:
    """Points in the unit square, at least about `gap` apart. `links` has a row for each."""
    if count == 1:
        return np.full((1, 2), 0.5)
    rng = np.random.default_rng(0)  # the same network always looks the same
    first, second = np.r_[links, links[:, ::-1]].T
    graph = adjacency(first, second, shape=(count, count))
    degree = np.maximum(np.bincount(first, minlength=count), 1)[:, None]
    part = connected_components(graph, directed=False)[1].astype(np.int64)
    main = part == np.bincount(part).argmax()
    guess = _first_guess(graph, part, np.flatnonzero(main), rng)
    points = guess * np.sqrt(count) + rng.normal(0, 0.3, (count, 2))
    for heat in np.geomspace(np.sqrt(count) / 5, 0.02, _STEPS):
        chosen = rng.permutation(count)[:_SAMPLE]
        places = points @ np.array([1, 1j])
        apart = places[:, None] - places[chosen]
        push = (apart / (abs(apart) ** 2 + 0.01 * count / len(chosen))).sum(axis=1)
        force = np.c_[push.real, push.imag] * count / len(chosen) - points / 2
        force += (graph @ points - degree * points) * np.sqrt(count / degree) * 2
        length = np.linalg.norm(force, axis=1, keepdims=True) + 1e-12
        points += force / length * np.minimum(length / (4 * degree), heat)
    if main.mean() > 0.5:
        points = _opened_out(points, part, main)
    return _fitted(_spread(_fitted(points), gap))


def _first_guess(
    graph: csr_array, part: Indices, main: Indices, rng: np.random.Generator
) -> Floats:
    """The two main directions of the distances to a few peers, which unfolds rings and grids."""
    count = graph.shape[0]
    points: Floats = rng.normal(0, 0.7, (part.max() + 1, 2))[part]
    if len(main) > 2:
        pivots = rng.permutation(main)[:_PIVOTS]
        distances = dijkstra(graph, unweighted=True, indices=pivots).reshape(-1, count)
        squares = distances[:, main].T ** 2
        centred = squares - squares.mean(axis=0) - squares.mean(axis=1)[:, None] + squares.mean()
        directions = np.linalg.svd(centred, full_matrices=False)[0]
        points[main] = directions[:, :2] * np.sqrt(len(main)) / 2
    return points


def _opened_out(points: Floats, part: Indices, main: Flags) -> Floats:
    """Give a crowded core more room, and set the small components round the main one."""
    places = (points - points[main].mean(axis=0)) @ np.array([1, 1j])
    places /= abs(places[main]).max()
    radius = abs(places[main])
    even = np.sqrt((radius.argsort().argsort() + 0.5) / len(radius))
    places[main] *= (radius + even) / (2 * radius + 1e-12)
    centres = csr_array((1 / np.bincount(part)[part], (part, np.arange(len(part))))) @ places
    rim = 1.1 * np.exp(2j * np.pi * np.arange(len(centres)) / len(centres))
    places[~main] += (rim - centres)[part[~main]]
    opened: Floats = np.c_[places.real, places.imag]
    return opened


def _spread(points: Floats, gap: float) -> Floats:
    """Move apart those that would hide each other."""
    for _ in range(60):
        _, nearest = KDTree(points).query(points, k=min(7, len(points)))
        apart = points[:, None] - points[np.asarray(nearest)[:, 1:]]
        distance = np.linalg.norm(apart, axis=2, keepdims=True) + 1e-12
        if distance.min() >= 0.95 * gap:
            break
        points = points + (apart / distance * np.maximum(gap - distance, 0)).sum(axis=1) / 2
    return points


def _fitted(points: Floats) -> Floats:
    low, high = points.min(axis=0), points.max(axis=0)
    # A long shape is widened somewhat, to use the square.
    span = np.maximum(high - low, (high - low).max() / 1.6)
    fitted: Floats = (points - (low + high) / 2) / span + 0.5
    return fitted
