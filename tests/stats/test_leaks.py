"""A member's view lacks the figures that its own part does not need. Sharing is the control."""

from dataclasses import replace

import msgpack
import numpy as np
import pytest
import statsmodels.formula.api as smf

from peer.errors import JobError
from peer.jobs.lstsq.query import LeastSquaresQuery
from peer.net.settings import Settings
from peer.stats.drafts import Draft, open_drafts
from tests.support.networks import outcomes_of
from tests.support.statistics import changed, clinic, plan_of, unevenly
from tests.support.views import Views

FRAME = changed(clinic(), "age", range(50, 61), np.nan)


def has(numbers, value):
    """In any unit that is a power of two."""
    return np.isclose(np.frexp(numbers)[0], np.frexp(value)[0], rtol=1e-9, atol=0).any()


def run(monkeypatch, plan):
    """The result, as whoever is meant to get it does, and all the numbers that the peers read."""
    views = Views(monkeypatch)
    results = [outcome.result for outcome in outcomes_of(plan).values()]
    read = np.concatenate([views.numbers(peer) for peer in plan.parts])
    if plan.share:
        return results[0], read
    return plan.parts[1].analyses[plan.settings.job].conclude(*open_drafts(results))[0], read


def by_id(result):
    return dict(zip(result.ids, result.values[:, 0], strict=True))


@pytest.mark.parametrize("share", [False, True])
def test_a_models_errors_and_fit(monkeypatch, share):
    plan = plan_of("glm", unevenly(FRAME, 4), share=share, formula="days ~ age + dose")
    (result, read), fit = run(monkeypatch, plan), smf.ols("days ~ age + dose", FRAME).fit()
    np.testing.assert_allclose(result.values[:, :2].T, [fit.params, fit.bse], rtol=1e-9)
    assert result.summary["r_squared"] == pytest.approx(fit.rsquared, rel=1e-9)
    assert result.summary["log_likelihood"] == pytest.approx(fit.llf, rel=1e-9)
    hidden = [*np.diag(fit.normalized_cov_params), fit.ssr, fit.centered_tss / fit.nobs]
    assert [has(read, value) for value in hidden] == [share] * 5
    assert all(has(read, value) for value in fit.params)


@pytest.mark.parametrize("share", [False, True])
def test_a_descriptions_moments_and_counts(monkeypatch, share):
    plan = plan_of("describe", unevenly(FRAME, 4), share=share, columns=["age,ward"])
    result, read = run(monkeypatch, plan)
    found, wards = by_id(result), FRAME.ward.value_counts()
    assert found["age", "mean"] == pytest.approx(FRAME.age.mean(), rel=1e-13)
    assert found["age", "std"] == pytest.approx(FRAME.age.std(), rel=1e-13)
    assert [found["ward", f"count[{ward}]"] for ward in wards.index] == wards.tolist()
    assert (found["age", "missing"], result.summary["rows_used"]) == (11, 240)
    assert has(read, FRAME.age.mean()) == has(read, FRAME.age.var(ddof=0)) == share
    counts = [value for (_, name), value in found.items() if name.startswith("count[")]
    assert len(counts) > 8
    # The levels' names are opened as numbers too, so look for the counts side by side.
    for run_of_counts in (counts[:3], counts[-3:], [240, 0]):
        windows = np.lib.stride_tricks.sliding_window_view(read, len(run_of_counts))
        assert (windows == run_of_counts).all(axis=1).any() == share


@pytest.mark.parametrize("share", [False, True])
def test_a_description_with_noise_opens_nothing_to_a_member(monkeypatch, share):
    plan = plan_of("describe", unevenly(FRAME, 4), share=share, epsilon=100.0, bounds=["age=0:100"])
    result, read = run(monkeypatch, plan)
    assert by_id(result)["age", "mean"] == pytest.approx(FRAME.age.mean(), abs=2)
    assert read.any() == share


@pytest.mark.parametrize("share", [False, True])
def test_least_squares_coefficients(monkeypatch, share):
    x, y = clinic()[["age", "dose"]].to_numpy(), clinic()[["days"]].to_numpy()
    query, expected = (
        LeastSquaresQuery(target="days", columns=("age", "dose")),
        np.linalg.lstsq(x, y)[0],
    )
    plan = plan_of("pca", unevenly(clinic(), 4), share=share, columns=["age,dose,days"])
    plan = replace(plan, sites=replace(plan.sites, analysis=query), settings=Settings(job="lstsq"))
    result, read = run(monkeypatch, plan)
    np.testing.assert_allclose(result.values, expected, rtol=1e-12)
    assert [has(read, value) for value in expected[:, 0]] == [share] * 2


def test_the_analyst_opens_no_count_that_the_result_withholds():
    """Nor a group's size, where its count is blank."""
    frame = changed(clinic(), "age", clinic().index[clinic().ward == "west"][3:], np.nan)
    plan = plan_of("describe", unevenly(frame), columns=["age"], by="ward", share=False)
    known, opened = open_drafts([o.result for o in outcomes_of(plan).values()])
    blank = np.isnan(known["values"])
    assert blank[:2, known["groups"].index("west")].all()
    assert not opened["counts"][blank].any() and opened["counts"][~blank].any()
    assert known["groups"].index("west") not in [group for _, group in known["places"]]


def test_drafts_of_two_epochs_are_not_added_up():
    plan = plan_of("describe", unevenly(clinic()), columns=["ward"], share=False)
    first, *rest = (outcome.result for outcome in outcomes_of(plan).values())
    known, _ = open_drafts([first, *rest])
    own = Draft(known, msgpack.unpackb(first)[1])
    assert open_drafts([own.pack(1), *rest])
    for odd in (own.pack(2), b""):
        with pytest.raises(JobError, match="do not fit together"):
            open_drafts([odd, *rest])
