"""`pca` and `cluster` against scikit-learn."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import multivariate_normal
from sklearn.decomposition import PCA
from sklearn.preprocessing import StandardScaler

from peer.errors import InputError, MethodError
from tests.support.clusterings import em, lloyd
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


@pytest.mark.parametrize(("standardise", "clusters", "peers"), [(False, 3, 3), (True, 5, 4)])
def test_kmeans_from_the_same_start(penguins, standardise, clusters, peers):
    frame, rows = penguins
    found = ask("cluster", unevenly(frame, peers), clusters=clusters, standardise=standardise)
    summary = found.attrs["summary"]
    z = (scaler := StandardScaler(with_std=standardise)).fit_transform(rows)
    fit = lloyd(z, clusters)
    np.testing.assert_allclose(found.T, scaler.inverse_transform(fit.cluster_centers_), rtol=1e-9)
    assert np.ravel(found.attrs["per_row"]).tolist() == (fit.labels_ + 1).tolist()
    assert summary["sizes"] == np.bincount(fit.labels_).tolist() and summary["iterations"] > 1
    assert summary["inertia"] == pytest.approx(fit.inertia_, rel=1e-9)


def test_kmeans_with_more_rows_near_a_boundary_than_one_batch_holds(monkeypatch):
    monkeypatch.setattr("peer.stats.cluster.comparisons.BATCHES", np.array([4, 8]))
    rows = np.random.default_rng(1).normal(size=(60, 2)) * [1, 0.7]
    rows[:20, 0] += 10_000  # so the grid is far coarser than the other rows' spread
    found = ask("cluster", unevenly(pd.DataFrame(rows, columns=["a", "b"])), clusters=3)
    fit = lloyd(rows, 3)
    assert np.ravel(found.attrs["per_row"]).tolist() == (fit.labels_ + 1).tolist()


def test_a_tie_goes_to_the_first_cluster():
    """Left to chance, two runs would differ by the tied rows."""
    # The mean is 3, and so is the point half way between the two parts' means, 1 and 5.
    rows = pd.DataFrame({"a": [0, 0, 3] * 8 + [4, 5, 6] * 8, "b": 7})
    found = ask("cluster", unevenly(rows), clusters=2)
    assert np.ravel(found.attrs["per_row"]).tolist() == [1] * 24 + [2] * 24
    np.testing.assert_allclose(found, [[1, 5], [7, 7]])


def test_without_the_rounding_a_mixture_is_exact(penguins, monkeypatch):
    monkeypatch.setattr("peer.stats.cluster.mixture.grain", lambda _: 2.0**-20)
    monkeypatch.setattr("peer.stats.cluster.mixture.FINEST_GRAIN", 2.0**-20)
    frame, rows = penguins
    found = ask("cluster", unevenly(frame), clusters=3, model="mixture", standardise=True)
    scaler = StandardScaler().fit(rows)
    fit = em(z := scaler.transform(rows), 3)
    likelihood = len(z) * (fit.score(z) - np.log(scaler.scale_).sum())
    assert found.attrs["summary"]["log_likelihood"] == pytest.approx(likelihood, rel=1e-9)


def test_a_mixture_from_the_same_start(penguins):
    frame, rows = penguins
    found = ask("cluster", unevenly(frame), clusters=3, model="mixture", standardise=True)
    summary, scaler = found.attrs["summary"], StandardScaler().fit(rows)
    fit = em(z := scaler.transform(rows), 3)
    # The steps are rounded, which costs a small part of a standard error.
    np.testing.assert_allclose(scaler.transform(found.T.to_numpy()), fit.means_, atol=0.01)
    np.testing.assert_allclose(summary["weights"], fit.weights_, atol=0.002)
    covariances = summary["covariances"] / np.outer(scaler.scale_, scaler.scale_)
    np.testing.assert_allclose(covariances, fit.covariances_, atol=0.01)
    likelihood = len(z) * (fit.score(z) - np.log(scaler.scale_).sum())
    assert summary["log_likelihood"] == pytest.approx(likelihood, abs=0.02)
    assert np.ravel(found.attrs["per_row"]).tolist() == (fit.predict(z) + 1).tolist()

    parts = zip(summary["weights"], found.T.to_numpy(), summary["covariances"], strict=True)
    densities = np.array([w * multivariate_normal(m, c).pdf(rows) for w, m, c in parts])
    assert summary["log_likelihood"] == pytest.approx(np.log(densities.sum(axis=0)).sum(), rel=1e-9)
    assert summary["sizes"] == np.bincount(densities.argmax(axis=0)).tolist()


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


def test_a_component_may_be_constant_in_a_column():
    rows = clinic()[["age", "died"]].assign(died=lambda frame: frame.died * 1000)
    summary = ask("cluster", unevenly(rows), clusters=2, model="mixture").attrs["summary"]
    assert summary["sizes"] == rows.groupby("died").size().tolist()
    ages, deaths = np.diagonal(summary["covariances"], axis1=1, axis2=2).T
    np.testing.assert_allclose(ages, rows.groupby("died").age.var(ddof=0), rtol=1e-3)
    np.testing.assert_allclose(deaths, 1e-6 * rows.died.var(ddof=0), rtol=1e-2)


def test_a_small_mixture_ends_when_its_steps_gain_nothing():
    rows = np.random.default_rng(0).normal(size=(50, 1)) + 12 * (np.arange(50)[:, None] % 2)
    found = ask("cluster", unevenly(pd.DataFrame(rows, columns=["a"])), clusters=2, model="mixture")
    assert found.attrs["summary"]["iterations"] < 10 and not found.attrs["cautions"]
    np.testing.assert_allclose(found, [[rows[::2].mean(), rows[1::2].mean()]], atol=0.005)


def test_a_rounded_start_does_not_cost_a_small_table_its_mixture():
    """The means round to −1, −½ and 1, and just five rows are nearest to the second."""
    low = [-131, -131, -129, -129, -125, -125, -114, -112, -92, -91]
    middle = [-80, -78, -78, -77, -76, -61, -61, -53, -8, -3]
    high = [31, 47, 55, 57, 64, 64, 75, 84, 97, 99, 101, 131, 131, 131, 135, 138, 148, 167]
    frames = unevenly(pd.DataFrame({"a": low + middle + high}))
    found = ask("cluster", frames, clusters=3, model="mixture", max_parameters=0.33)
    assert min(found.attrs["summary"]["sizes"]) >= 6


def test_a_component_has_more_rows_than_columns():
    rows = np.random.default_rng(0).normal(size=(300, 6))
    rows[50:56, 0] += 600
    frames = unevenly(pd.DataFrame(rows, columns=[*"abcdef"]))
    assert ask("cluster", frames, clusters=2).attrs["summary"]["sizes"] == [294, 6]
    with pytest.raises(MethodError, match="a cluster would have under 11"):
        ask("cluster", frames, clusters=2, model="mixture")
