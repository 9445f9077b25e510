"""Grids, ties and faults in `cox` and `survival`, against statsmodels."""

import functools

import numpy as np
import pandas as pd
import pytest
from statsmodels.duration.hazard_regression import PHReg
from statsmodels.duration.survfunc import SurvfuncRight, survdiff

from peer.errors import InputError, MethodError
from peer.stats.survival import efron, grids
from tests.stats.models.cases import rows_of, split
from tests.support.statistics import ask, changed, unevenly


@functools.cache
def trial(rows=300):
    rng = np.random.default_rng(3)
    frame = pd.DataFrame(
        {"age": rng.uniform(40, 80, rows).round(), "arm": rng.choice([*"ab"], rows)}
    )
    fails = rng.exponential(np.exp((60 - frame.age) / 20 + 0.5 * (frame.arm == "b")))
    leaves = rng.uniform(0, 4, rows)
    frame["years"], frame["died"] = np.minimum(fails, leaves), (fails < leaves) * 1
    return frame.assign(months=np.ceil(12 * frame.years), ward=rng.choice([*"xyz"], rows))


def cox_errors(frame, time, terms="age + arm", sites=None, event="died"):
    """In standard errors: the estimates', and the standard errors' own."""
    found = ask("cox", sites or unevenly(frame), formula=f"Surv({time}, {event}) ~ {terms}")
    model = PHReg.from_formula(f"{time} ~ {terms}", frame, status=frame[event], ties="efron")
    fit = model.fit(start_params=found.value.round(1))  # from 0, its steps overshoot on flchain
    gaps = found[["value", "std_error"]].to_numpy().T - [fit.params, fit.bse]
    return np.abs(gaps / fit.bse).max(), found.attrs["summary"]


def curve_errors(frame, time, times, by="arm", sites=None, event="died"):
    formula, flag = f"Surv({time}, {event}) ~ {by}", [*map(str, times)]
    found, gaps = ask("survival", sites or unevenly(frame), formula=formula, times=flag), []
    for group, own in frame.groupby(by):
        fit = SurvfuncRight(own[time], own[event])
        at, lines = np.searchsorted(fit.surv_times, times, "right") - 1, found.loc[str(group)]
        assert lines.at_risk.tolist() == [(own[time] >= t).sum() for t in times]
        errors = fit.surv_prob_se[at]
        gaps += [(lines.survival - fit.surv_prob[at]) / errors, lines.std_error / errors - 1]
    statistic, _ = survdiff(frame[time], frame[event], frame[by])
    summary = found.attrs["summary"]
    return max(np.abs(gaps).max(), abs(summary["log_rank"] ** 0.5 - statistic**0.5)), summary


@pytest.fixture
def small_grids(monkeypatch):
    monkeypatch.setattr(grids, "MOST_CELLS", 1024)


def test_times_that_are_finer_than_the_grid(small_grids):
    for error, summary in cox_errors(trial(), "years"), curve_errors(trial(), "years", [0.5, 1.5]):
        assert 1e-7 < error < 0.01 and summary["grid"] == 0.005


@pytest.mark.long
@pytest.mark.parametrize("sites", [3, 8])
@pytest.mark.parametrize(
    ("name", "time", "event", "terms", "by"),
    [
        ("lung", "time", "died", "age + sex", "sex"),
        ("rotterdam", "dtime", "death", "age + nodes + hormon", "hormon"),
        ("flchain", "futime", "death", "age + sex + kappa", "sex"),
    ],
)
def test_public_data_with_the_hour_of_each_time(data, name, time, event, terms, by, sites):
    rows = rows_of(data, name)
    rows[time] = (rows[time] + np.random.default_rng(0).random(len(rows))) / 365.25
    rows = rows.assign(died=rows.status - 1) if name == "lung" else rows
    frames, times = split(rows, sites), rows[time].quantile([0.2, 0.8]).round(2).to_numpy()
    assert cox_errors(rows, time, terms, frames, event)[0] < 0.01
    assert curve_errors(rows, time, times, by, frames, event)[0] < 0.01


def test_a_far_time_makes_the_grid_geometric():
    error, summary = curve_errors(changed(trial(), "years", 9, 1e5), "years", [0.5, 1.5])
    assert error < 0.01 and summary["grid"] == "0.27% of the time"


def test_times_that_no_grid_can_part_are_refused(small_grids):
    frame = changed(trial().assign(years=trial().years + 1e6), "years", 0, 0)
    with pytest.raises(MethodError, match="Count them from each person's start"):
        ask("survival", unevenly(frame), formula="Surv(years, died) ~ 1", times=["1"])


def test_heavy_ties_and_a_last_time_at_which_all_fail():
    frame = trial().assign(visit=np.ceil(2 * trial().years).clip(upper=4))
    frame["died"] |= frame.visit == 4
    assert frame.groupby("visit").died.sum().min() > efron.DEPTH
    assert cox_errors(frame, "visit")[0] < 1e-6


def test_the_continued_fraction_keeps_to_its_declared_range():
    d = np.r_[1:100, 10**6][:, None]
    squares = np.square(np.linspace(0, 1, 50) * 2 * d / (d + 1))
    ends = [np.ones(squares.shape)] * 2
    for plain, over in zip(*(part[::-1] for part in efron.COEFFICIENTS), strict=True):
        ends.append(ends[-1] - (plain - over / d**2) * squares * ends[-2])
    assert np.min(ends) > efron.LEAST and np.max(ends) < efron.MOST


@pytest.mark.long
def test_risks_that_lie_far_apart_and_units_that_do():
    frame = trial().assign(age=trial().age * 1e-9 + 3e-4, mark=np.r_[-40, np.linspace(-1, 1, 299)])
    frame["months"] = np.ceil(frame.months * np.exp(-frame.mark.clip(-1))).clip(upper=60)
    frame.loc[0, ["months", "died"]] = 60, 0
    found = ask("cox", unevenly(frame), formula="Surv(months, died) ~ age + mark", min_cell=1)
    frame["age"] = trial().age
    fit = PHReg.from_formula("months ~ age + mark", frame, status=frame.died, ties="efron").fit()
    assert 40 * fit.params[1] > 24 * np.log(2)
    np.testing.assert_allclose(found.value * [1e-9, 1], fit.params, 1e-6)


def test_hazards_that_cannot_be_tested_are_not():
    """The first to enter dies alone, so the pooled curve is 0 from then on."""
    frame = trial().assign(start=2, stop=trial().months + 2)
    frame.loc[0, ["start", "stop", "died"]] = 0, 1, 1
    found = ask("cox", unevenly(frame), formula="Surv(start, stop, died) ~ age + arm")
    assert {test["p_value"] for test in found.attrs["summary"]["proportional_hazards"]} == {None}
    assert "cannot be tested" in found.attrs["cautions"]


def test_an_event_that_is_a_level_is_named():
    frame = trial().assign(fate=np.where(trial().died, "dead", "living"))
    found = ask("survival", unevenly(frame), formula="Surv(months, fate) ~ 1", times=["6"])
    assert "the event is 'living'" in found.attrs["cautions"]
    assert found.attrs["summary"]["events"] == (frame.fate == "living").sum()


def test_a_curve_that_rests_on_a_half_and_one_that_ends():
    frame = pd.DataFrame({"t": [*range(1, 21), *range(1, 21)], "arm": [*"a" * 20, *"b" * 20]})
    frame["died"] = ((frame.arm == "a") | (frame.t < 4)) * 1
    flags = {"formula": "Surv(t, died) ~ arm", "times": ["20,17,30"]}
    found = ask("survival", unevenly(frame), min_cell=1, **flags)
    assert found.attrs["summary"]["medians"] == {"a": 10.5, "b": None}
    assert found.survival.tolist()[:2] == [pytest.approx(0.15), 0]
    assert np.isnan(found.survival["a", 30]) and np.isnan(found.std_error["a", 20])
    found = ask("survival", unevenly(frame), min_cell=12, **flags)
    assert found.isna().all(axis=None) and found.attrs["summary"]["medians"]["a"] is None


@pytest.mark.parametrize(
    ("change", "formula", "message"),
    [
        (
            "died = died * (ward != 'z')",
            "Surv(months, died) ~ age + ward",
            r"of 'ward\[T.z\]' have no",
        ),
        ("old = 2 * age", "Surv(months, died) ~ age + arm + old", "of 'age' and 'old' depend"),
        ("x = 1", "Surv(months, died) ~ age + arm + strata(arm)", "do not vary within the strata"),
        ("months = months - 2", "Surv(months, died) ~ age", "some time is negative"),
        ("x = 1", "Surv(I(age / 40), months, died) ~ arm", "does not stop after it starts"),
        ("died = died * 3", "Surv(months, died) ~ age", "must be 0 or 1"),
        ("died = died * 0", "Surv(months, died) ~ age", "under 5 people have the event"),
    ],
)
def test_rows_that_cannot_be_fitted(change, formula, message):
    with pytest.raises(MethodError, match=message):
        ask("cox", unevenly(trial().eval(change, engine="python")), formula=formula)


@pytest.mark.parametrize(
    ("job", "formula", "message"),
    [
        ("cox", "died ~ age", r"needs Surv\(time, event\)"),
        ("cox", "Surv(months, died) ~ strata(arm)", "use the job survival"),
        ("cox", "Surv(months, died) ~ age + (1 | ward)", "frailties are not offered"),
        ("cox", "Surv(months, ward) ~ age", "competing risks are not offered"),
        ("cox", "Surv(ward, died) ~ age", "a time must be a number"),
        ("glm", "Surv(months, died) ~ age", "are for the job cox"),
        ("survival", "Surv(years, months, died) ~ arm", "start times are not offered"),
        ("survival", "Surv(months, died) ~ arm + ward", "only one column of groups is offered"),
        ("survival", "Surv(months, died) ~ years", "levels are not known"),
    ],
)
def test_what_is_not_offered(job, formula, message):
    flags = {"times": ["1"]} if job == "survival" else {}
    with pytest.raises(InputError, match=message):
        ask(job, unevenly(trial()), formula=formula, **flags)
