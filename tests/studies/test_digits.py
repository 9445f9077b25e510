"""A real network's figures, against statsmodels, pandas and scikit-learn."""

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from sklearn.decomposition import PCA

from peer.crypto.streams import Replayable
from peer.stats.disclosure.digits import Blur, Digits
from tests.support.statistics import clinic, unevenly
from tests.support.studies import Sites, describe, glm, verdicts
from tests.support.views import Views

FRAME = clinic(600).assign(visit=np.arange(600))
MODELS = {
    "gaussian": ("days ~ age + smoker + ward", sm.families.Gaussian()),
    "binomial": ("died ~ age + smoker + ward", sm.families.Binomial()),
    "poisson": ("visits ~ age + smoker + ward + np.log(years)", sm.families.Poisson()),
}


@pytest.mark.parametrize(
    ("error", "usual", "rough"),
    [(0.26, 0.01, 0.1), (0.0996, 0.01, 0.02), (0.0994, 0.001, 0.02), (310, 10, 100), (1, 0.1, 0.5)],
)
def test_the_last_digit(error, usual, rough):
    assert Digits.USUAL.last_digit(error) == pytest.approx(usual)
    assert Digits.ROUGH.last_digit(error) == pytest.approx(rough)
    assert Digits.ALL.rounded(1 / 3, error) == 1 / 3


@pytest.mark.parametrize("digits", [Digits.USUAL, Digits.ROUGH])
def test_the_blur_has_the_variance_that_the_check_counts_on(digits):
    blur = Blur(digits, Replayable(bytes(32)))
    weights = blur.weights("rows", 100_000)
    assert weights.var() == pytest.approx(digits.value**2 / 12, rel=0.02)
    assert (blur.weights("rows", 100_000) == weights).all()
    other = Blur(Digits.ROUGH if digits is Digits.USUAL else Digits.USUAL, blur.source)
    for unrelated in (blur.weights("of age", 100_000), other.weights("rows", 100_000)):
        assert abs(np.corrcoef(weights, unrelated)[0, 1]) < 0.02


@pytest.mark.parametrize("family", MODELS)
def test_a_model_is_blurred_for_the_members_too_and_ends_at_its_errors_digits(
    tmp_path, monkeypatch, family
):
    (formula, kind), views = MODELS[family], Views(monkeypatch)
    asked = glm(formula.replace("np.", ""), family)
    found = Sites(tmp_path, unevenly(FRAME)).study(a=asked)["a"].result
    fit = smf.glm(formula, FRAME, family=kind).fit()
    value, error = found.value.to_numpy(), found.std_error.to_numpy()
    assert (abs(value - fit.params) < 0.1 * fit.bse).all()
    np.testing.assert_allclose(error, fit.bse, rtol=0.06)
    unit = 10 ** (np.floor(np.log10(error)) - 1)
    places = found[["value", "std_error", "low", "high"]].to_numpy() / unit[:, None]
    np.testing.assert_allclose(places, np.rint(places), atol=1e-6)
    summary = found.attrs["summary"]
    assert summary["rows_used"] == 600 and summary["aic"] == pytest.approx(fit.aic, abs=4)
    assert summary["deviance"] == pytest.approx(fit.deviance, rel=0.005) and summary["aic"] % 1 == 0
    # The members' last step is in units that are powers of two.
    *_, last = (read.value for read in views.reads[1] if read.site == "Steps.take")
    last = last * 2 ** np.rint(np.log2(abs(fit.params / last)))
    assert 0.003 < np.sqrt(np.mean(((last - fit.params) / fit.bse) ** 2)) < 0.05


def test_a_description(tmp_path):
    frame = FRAME.assign(skewed=np.exp(3 * (FRAME.days - 10) / 3), whole=FRAME.age.round() - 60)
    found = Sites(tmp_path, unevenly(frame)).study(a=describe("days", "skewed", "whole", "ward"))
    found = found["a"].result.value
    for name in ("days", "skewed", "whole"):
        error = frame[name].sem()
        assert found[name, "mean"] == pytest.approx(frame[name].mean(), abs=0.1 * error)
        assert found[name, "mean"] != pytest.approx(frame[name].mean(), rel=1e-7)
        for percent in (5, 25, 50, 75, 95):
            quantile = frame[name].quantile(percent / 100)
            error = min(frame[name].sem(), abs(quantile) / 600**0.5)
            assert found[name, f"p{percent}"] == pytest.approx(quantile, abs=0.06 * error)
    assert found["whole", "p25"] == frame.whole.quantile(0.25)
    assert found["ward"][2:].tolist() == frame.ward.value_counts().sort_index().tolist()
    assert (found["days"].filter(like="count[") % 5 == 0).all()


def test_rough_figures_and_counts(tmp_path):
    most = {"where": "visit > 1"}
    found = Sites(tmp_path, unevenly(FRAME)).study(
        a=describe("days", "ward"),
        b=describe("days", "ward", where="visit > 0"),
        c=glm("dose ~ age + years"),
        d=glm("dose ~ age + years", **most),
    )
    assert [*verdicts(found).values()] == ["exact", "rough", "exact", "rough"]
    described, model = found["b"].result, found["d"].result
    counts = described.value[[name[:5] == "count" for _, name in described.index]]
    rows = [result.attrs["summary"]["rows_used"] for result in (described, model)]
    assert (np.r_[counts, rows] % 5 == 0).all() and np.allclose(rows, 599, atol=15)
    for statistic, true in (("mean", FRAME.days.mean()), ("p50", FRAME.days.median())):
        assert described.value["days", statistic] == pytest.approx(true, abs=FRAME.days.sem())
    fit = smf.ols("dose ~ age + years", FRAME[2:]).fit()
    assert (abs(model.value - fit.params) < 0.7 * fit.bse).all()


def test_least_squares_components_and_clusters(tmp_path):
    columns = ["age", "days"]
    found = Sites(tmp_path, unevenly(FRAME)).study(
        fit={"job": "lstsq", "target": "days", "columns": ["age"], "intercept": True},
        axes={"job": "pca", "columns": columns},
        parts={"job": "cluster", "clusters": 2, "columns": columns},
        mixed={"job": "cluster", "clusters": 2, "columns": ["dose"], "model": "mixture"},
    )
    assert {*verdicts(found).values()} == {"exact"}
    fit, values = smf.ols("days ~ age", FRAME).fit(), found["fit"].result.value.to_numpy()[::-1]
    assert (abs(values - fit.params) < 0.1 * fit.bse).all() and (values.round(4) == values).all()

    axes, expected = found["axes"].result, PCA().fit(FRAME[columns])
    np.testing.assert_allclose(abs(axes.to_numpy().T), abs(expected.components_), atol=0.002)
    summary = axes.attrs["summary"]
    np.testing.assert_allclose(summary["explained_variance"], expected.explained_variance_, 0.01)
    assert summary["means"] == [round(mean, 3) for mean in summary["means"]]

    centres, sizes = (
        found["parts"].result.to_numpy().T,
        found["parts"].result.attrs["summary"]["sizes"],
    )
    labels = np.square(FRAME[columns].to_numpy()[:, None] - centres).sum(axis=2).argmin(axis=1)
    np.testing.assert_allclose(centres, FRAME[columns].groupby(labels).mean(), atol=0.1)
    assert np.allclose(sizes, np.bincount(labels), atol=1)
    mixed = found["mixed"].result
    mean = mixed.to_numpy()[0] @ mixed.attrs["summary"]["weights"]
    assert mean == pytest.approx(FRAME.dose.mean(), abs=0.2 * FRAME.dose.sem())


def test_all_digits_take_a_release(tmp_path):
    sites, asked = Sites(tmp_path, unevenly(FRAME)), glm("days ~ age", digits="all")
    assert verdicts(sites.study(a=asked)) == {"a": "held"}
    found = sites.study(released=["a"], a=asked)["a"]
    assert found.verdict.state == "released"
    np.testing.assert_allclose(found.result.value, smf.ols("days ~ age", FRAME).fit().params, 1e-9)


def test_two_columns_of_one_description_cannot_cancel_each_others_blur(tmp_path):
    """They have the same mean, and so differ only by it."""
    derive = {f"c{k}": "days" for k in range(8)}
    found = Sites(tmp_path, unevenly(FRAME)).study(derive=derive, a=describe(*derive, bins=0))
    assert found["a"].result.value.xs("std", level=1).nunique() > 1
