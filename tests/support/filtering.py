"""Trust and recommendation worked out in one place, by NetworkX, Surprise and scikit-learn."""

import csv
import gzip
import io
import itertools
from collections import Counter

import networkx as nx
import numpy as np
import scipy.sparse
import scipy.sparse.linalg
from sklearn.linear_model import Ridge


def rows_of(path):
    with (gzip.open if path.suffix == ".gz" else open)(path, "rt") as file:
        rows = [line.replace(",", " ").split() for line in file]
    return [(a, b, float(value)) for a, b, value, *_ in rows if a.isdigit()]


def save_rows(path, rows):
    with path.open("w", newline="") as file:
        csv.writer(file).writerows(rows)
    return path


def parse_csv(text, *header):
    first, *rows = csv.reader(io.StringIO(text))
    assert tuple(first) == header
    return [(*row[:-1], float(row[-1])) for row in rows]


def _web(rows):
    graph, totals = nx.DiGraph(), Counter()
    for rater, rated, rating in rows:
        graph.add_nodes_from([rater, rated])
        totals[rater, rated] += rating
    graph.add_weighted_edges_from((a, b, w) for (a, b), w in totals.items() if a != b and w > 0)
    return graph


def solved_pagerank(rows, damping=0.85):
    """By SciPy, as a linear system."""
    graph = _web(rows)
    given = nx.to_scipy_sparse_array(graph, dtype=float)
    shares = scipy.sparse.diags_array(1 / np.maximum(given.sum(axis=1), 1e-300)) @ given
    system = scipy.sparse.eye_array(len(graph)) - damping * shares.T
    x, failed = scipy.sparse.linalg.gmres(system, np.ones(len(graph)), rtol=1e-14, restart=200)
    assert not failed
    return dict(zip(graph, x / x.sum(), strict=True))


def pagerank(rows, damping=0.85, pretrusted=None):
    graph, chosen = _web(rows), pretrusted and dict.fromkeys(pretrusted, 1)
    return nx.pagerank(graph, damping, chosen, max_iter=10_000, tol=1e-14 / len(graph))


def distance(found, expected):
    assert found.keys() == expected.keys()
    return sum(abs(found[id_] - expected[id_]) for id_ in expected)


def held_out(rows):
    """Repeated pairs keep their last rating, and then every fifth row is for testing."""
    last = {(user, item): rating for user, item, rating in rows}
    rows = [(*pair, rating) for pair, rating in last.items()]
    return [row for k, row in enumerate(rows) if k % 5 != 4], rows[4::5]


def some_ratings(users=30, items=14, seed=0):
    """From 0 to 4 stars, with tastes in them. The last items are rare."""
    rng = np.random.default_rng(seed)
    stars = np.clip(2 + rng.normal(size=(users, 2)) @ rng.normal(size=(2, items)), 0, 4).round()
    seen = rng.random((users, items)) < np.linspace(0.9, 0.1, items)
    return [(f"u{u:02}", f"i{i:02}", float(stars[u, i])) for u, i in np.argwhere(seen)]


def predict(train, pairs, model, least=5, ridge=None):
    import surprise  # it has no wheel for the newest Python, where the rest is still needed

    ratings = [rating for *_, rating in train]
    data = surprise.Dataset(surprise.Reader(rating_scale=(min(ratings), max(ratings))))
    options = {"method": "als", "reg_i": 5, "reg_u": 10, "n_epochs": 10}
    baseline = surprise.BaselineOnly(options, verbose=False)
    baseline.fit(data.construct_trainset([(*row, None) for row in train]))

    def expected(user, item):
        return baseline.predict(user, item, clip=False).est

    raters = Counter(item for _, item, _ in train)
    column = {item: k for k, item in enumerate(i for i, n in raters.items() if n >= least)}
    row = {user: k for k, user in enumerate({user for user, *_ in train})}
    z, seen = np.zeros((2, len(row), len(column)))
    for user, item, rating in train:
        if item in column:
            z[row[user], column[item]] = rating - expected(user, item)
            seen[row[user], column[item]] = 1

    if model == "weights":
        weights = np.zeros((len(column), len(column)))
        for i in range(len(column)):
            others = np.arange(len(column)) != i
            fit = Ridge(ridge or 200, fit_intercept=False).fit(z[:, others], z[:, i])
            weights[i, others] = fit.coef_
    common = seen.T @ seen
    a = np.where(common >= least, z.T @ z / (common + 100), 0)

    def adjustment(u, i):
        if model == "weights":
            return weights[i] @ z[u]
        similar = [j for j in np.flatnonzero(seen[u] * a[i] > 1e-9) if j != i]
        near = sorted(similar, key=lambda j: -a[i, j])[:40]
        system = a[np.ix_(near, near)] + (ridge or 0.3) * np.eye(len(near))
        return np.linalg.solve(system, a[i, near]) @ z[u, near]

    found = [
        expected(user, item)
        + (adjustment(row[user], column[item]) if user in row and item in column else 0)
        for user, item, *_ in pairs
    ]
    return np.clip(found, min(ratings), max(ratings))


def users_by_process(plan):
    return [[name for peer in group for name in plan.parts[peer].names] for group in plan.groups]


def predict_sealed(train, pairs, processes, least=5):
    """The sealed model, with no noise. `processes` lists the users of each."""
    users = {user: k for k, user in enumerate(itertools.chain(*processes))}
    items = {item: k for k, item in enumerate({item: 0 for _, item, _ in train})}
    stars = np.full((len(users), len(items) + 1), np.nan)  # the last is any unknown item
    for user, item, rating in train:
        stars[users[user], items[item]] = rating
    seen, mean = ~np.isnan(stars), np.nanmean(stars)
    n, m = seen.sum(axis=0), seen.sum(axis=1)
    most = max(least / (3 if len(processes) >= 5 else 2), 1)
    raters = [seen[[users[user] for user in own]].sum(axis=0) for own in processes]
    kept = np.minimum(raters, most).sum(axis=0) > least - 1e-9

    by_item = np.nansum(stars - mean, axis=0) / (n + 5) * kept
    fitted = mean + by_item + (np.nansum(stars - mean - by_item, axis=1) / (m + 10))[:, None]
    z = np.nan_to_num(stars - fitted)[:, kept]
    cut = np.clip(z, -0.5, 0.5)
    similar, scores = z @ cut.T, np.zeros(stars.shape)
    np.fill_diagonal(similar, 0)
    scores[:, kept] = similar @ cut - z * ((cut * cut).sum(axis=0) - cut * cut)
    scores /= np.sqrt(np.outer(m + 50, n + 100))
    fitted += scores * max((scores[:, kept] * z).sum() / ((scores[seen] ** 2).sum() + 0.1), 0)

    traits = np.c_[np.ones(len(kept)), ~kept, by_item]
    for u in np.flatnonzero(m):
        left = (stars[u] - fitted[u])[seen[u]]
        fitted[u] += Ridge(10, fit_intercept=False).fit(traits[seen[u]], left).predict(traits)
    found = [fitted[users[user], items.get(item, -1)] for user, item, *_ in pairs]
    return np.clip(found, np.nanmin(stars), np.nanmax(stars))


def made_up_ratings(users, items, count, seed=0):
    """Whole stars from 1 to 5, with tastes, popular items and busy users, as arrays."""
    rng = np.random.default_rng(seed)
    busy, popular = rng.lognormal(0, 1, users), rng.lognormal(0, 1.2, items)
    drawn = rng.choice(users, 2 * count, p=busy / busy.sum()) * items + rng.choice(
        items, 2 * count, p=popular / popular.sum()
    )
    user, item = np.divmod(rng.permutation(np.unique(drawn))[:count], items)
    tastes, traits = rng.normal(size=(users, 8)), rng.normal(size=(items, 8))
    liking = (tastes[user] * traits[item]).sum(axis=1) / 5 + (tastes[user, 0] + traits[item, 1]) / 3
    return user, item, np.clip(np.rint(3.5 + liking + rng.normal(0, 0.7, len(user))), 1, 5)
