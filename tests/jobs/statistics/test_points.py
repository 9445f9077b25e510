"""`pca` and `cluster` against scikit-learn."""

import numpy as np
import pandas as pd
import pytest
from sklearn.cluster import KMeans
from sklearn.decomposition import PCA
from sklearn.mixture import GaussianMixture
from sklearn.preprocessing import StandardScaler

from peer.errors import InputError, MethodError
from tests.support.statistics import ask, changed, clinic, unevenly

MEASURES = ["bill_length_mm", "bill_depth_mm", "flipper_length_mm", "body_mass_g"]


@pytest.fixture(scope="module")
def penguins(data):
    frame = pd.read_csv(data / "tables/penguins.csv")[["species", *MEASURES]]
    return frame, frame[MEASURES].dropna().to_numpy()


@pytest.mark.parametrize(("standardise", "components", "peers"), [(False, None, 3), (True, 2, 8)])
def test_components_and_scores(penguins, standardise, components, peers):
    frame, rows = penguins
    found = ask("pca", unevenly(frame, peers), standardise=standardise, components=components)
    rows = StandardScaler().fit_transform(rows) if standardise else rows
    fit, summary = PCA(components, svd_solver="full").fit(rows), found.attrs["summary"]
    assert [*found.index] == MEASURES and (summary["rows_used"], summary["rows_dropped"]) == (
        342,
        2,
    )
    np.testing.assert_allclose(found.T, fit.components_, atol=1e-9)
    np.testing.assert_allclose(summary["explained_variance"], fit.explained_variance_, rtol=1e-9)
    np.testing.assert_allclose(
        summary["explained_variance_ratio"], fit.explained_variance_ratio_, rtol=1e-9
    )
    np.testing.assert_allclose(found.attrs["per_row"], fit.transform(rows), atol=1e-8)


def test_a_large_mean_costs_no_digits():
    rows = clinic()[["age", "dose", "days"]]
    found = ask("pca", unevenly(rows + 1e6))
    np.testing.assert_allclose(found.T, PCA(svd_solver="full").fit(rows).components_, atol=1e-9)


def var_part(rows, clusters):
    """The start's centres, and the columns' variances within its parts."""
    parts = [rows]
    while len(parts) < clusters:
        k = np.argmax([len(its) * its.var(axis=0).sum() for its in parts])
        widest = parts[k][:, parts[k].var(axis=0).round(9).argmax()]
        parts.append(parts[k][widest > widest.mean()])
        parts[k] = parts[k][widest <= widest.mean()]
    within = sum(len(its) * its.var(axis=0) for its in parts) / len(rows)
    return np.array([its.mean(axis=0) for its in parts]), within


@pytest.mark.parametrize(("standardise", "clusters", "peers"), [(False, 3, 3), (True, 5, 4)])
def test_kmeans_from_the_same_start(penguins, standardise, clusters, peers):
    frame, rows = penguins
    found = ask("cluster", unevenly(frame, peers), clusters=clusters, standardise=standardise)
    summary = found.attrs["summary"]
    z = (scaler := StandardScaler(with_std=standardise)).fit_transform(rows)
    fit = KMeans(clusters, init=var_part(z, clusters)[0], n_init=1, tol=0).fit(z)
    np.testing.assert_allclose(found.T, scaler.inverse_transform(fit.cluster_centers_), rtol=1e-9)
    assert np.ravel(found.attrs["per_row"]).tolist() == (fit.labels_ + 1).tolist()
    assert summary["sizes"] == np.bincount(fit.labels_).tolist() and summary["iterations"] > 1
    assert summary["inertia"] == pytest.approx(fit.inertia_, rel=1e-9)


def test_a_mixture_from_the_same_start(penguins):
    frame, rows = penguins
    found = ask("cluster", unevenly(frame), clusters=3, model="mixture", standardise=True)
    summary, scaler = found.attrs["summary"], StandardScaler().fit(rows)
    means, variances = var_part(z := scaler.transform(rows), 3)
    fit = GaussianMixture(
        3,
        tol=1e-8,
        max_iter=1000,
        weights_init=np.full(3, 1 / 3),
        means_init=means,
        precisions_init=[np.diag(1 / (variances + 1e-6))] * 3,
    ).fit(z)
    assert summary["iterations"] == fit.n_iter_
    np.testing.assert_allclose(found.T, scaler.inverse_transform(fit.means_), rtol=1e-8)
    np.testing.assert_allclose(summary["weights"], fit.weights_, rtol=1e-8)
    units = np.outer(scaler.scale_, scaler.scale_)
    np.testing.assert_allclose(summary["covariances"], fit.covariances_ * units, rtol=1e-7)
    likelihood = len(z) * (fit.score(z) - np.log(scaler.scale_).sum())
    assert summary["log_likelihood"] == pytest.approx(likelihood, rel=1e-9)
    assert np.ravel(found.attrs["per_row"]).tolist() == (fit.predict(z) + 1).tolist()


@pytest.mark.parametrize(
    ("job", "flags", "message"),
    [
        ("cluster", {"clusters": 2, "columns": ["far,dose"]}, "a cluster would have under 5"),
        ("cluster", {"clusters": 90, "columns": ["age,dose"]}, "parameters need"),
        ("pca", {"columns": ["age,one"], "standardise": True}, "only one value in 'one'"),
        ("pca", {"columns": ["age,ward"]}, "'ward' must hold numbers"),
        ("pca", {"columns": ["age,dose"], "components": 3}, "at most 2"),
    ],
)
def test_what_cannot_be_done_is_named(job, flags, message):
    frame = changed(clinic().assign(far=clinic().age, one=1), "far", [4], 1e6)
    with pytest.raises((InputError, MethodError), match=message):
        ask(job, unevenly(frame), **flags)


@pytest.mark.parametrize("min_cell", [1, 5])
def test_the_start_is_withheld_if_it_would_give_a_row(min_cell):
    rows = np.random.default_rng(0).normal(size=(200, 2))
    rows[:60, 0] += 30
    rows[100] = 12, 0.5  # above the mean, but nearer the lower centre
    frames = unevenly(pd.DataFrame(rows, columns=["a", "b"]))
    found = ask("cluster", frames, clusters=2, min_cell=min_cell)
    if (start := found.attrs["summary"]["start"]) is not None:
        np.testing.assert_allclose(np.transpose(start), var_part(rows, 2)[0])
        np.testing.assert_allclose(140 * found.iloc[:, 0] - 139 * np.array(start)[:, 0], rows[100])
    assert (start is None) == (min_cell == 5)


def test_a_component_has_more_rows_than_columns():
    rows = np.random.default_rng(0).normal(size=(300, 6))
    rows[50:56, 0] += 600
    frames = unevenly(pd.DataFrame(rows, columns=[*"abcdef"]))
    assert ask("cluster", frames, clusters=2).attrs["summary"]["sizes"] == [294, 6]
    with pytest.raises(MethodError, match="a cluster would have under 11"):
        ask("cluster", frames, clusters=2, model="mixture")
