"""scikit-learn's k-means and mixture, from the start that `cluster` takes."""

import numpy as np
from sklearn.cluster import KMeans
from sklearn.mixture import GaussianMixture


def var_part(rows, clusters):
    """The start's centres, and the columns' variances within its parts."""
    parts = [rows]
    while len(parts) < clusters:
        k = np.argmax([len(part) * part.var(axis=0).sum() for part in parts])
        widest = parts[k][:, parts[k].var(axis=0).round(9).argmax()]
        parts.append(parts[k][widest > widest.mean()])
        parts[k] = parts[k][widest <= widest.mean()]
    within = sum(len(part) * part.var(axis=0) for part in parts) / len(rows)
    return np.array([part.mean(axis=0) for part in parts]), within


def lloyd(rows, clusters):
    start, _ = var_part(rows, clusters)
    return KMeans(clusters, init=start, n_init=1, tol=0, max_iter=1000).fit(rows)


def em(rows, clusters, tolerance=1e-8):
    means, variances = var_part(rows, clusters)
    return GaussianMixture(
        clusters,
        tol=tolerance,
        max_iter=1000,
        weights_init=np.full(clusters, 1 / clusters),
        means_init=means,
        precisions_init=[np.diag(1 / (variances + 1e-6))] * clusters,
    ).fit(rows)
