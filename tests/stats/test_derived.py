"""Derived columns in each analysis, against pandas and statsmodels on the pooled rows."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from sklearn.decomposition import PCA

from peer.errors import InputError, MethodError
from tests.support.statistics import ask, clinic

FRAME = clinic().assign(
    seen=pd.date_range("2019-11-01", periods=240, freq="3D"),
    dose=clinic().dose.where(np.arange(240) % 9 > 0),
)
SITES = [FRAME[k::3] for k in range(3)]


@pytest.mark.parametrize(
    ("flags", "pooled"),
    [
        (
            {"derive": ["r = dose / age", "s = sqrt(r)"], "formula": "days ~ s"},
            "np.sqrt(dose / age)",
        ),
        ({"derive": ["d = ifelse(is.na(dose), 0, dose)"], "formula": "days ~ d"}, "dose.fillna(0)"),
        ({"formula": "days ~ is.na(dose)"}, "dose.isna()"),
        ({"formula": "days ~ cut(age, c(30, 50, 70))"}, "pd.cut(age, [30, 50, 70]).astype(object)"),
        ({"formula": "days ~ factor(year(seen))"}, "C(seen.dt.year)"),
        ({"formula": "days ~ age + site()"}, "age + C(age.index % 3)"),
        ({"formula": "days ~ age + dose - dose"}, "age.where(dose.notna())"),
    ],
)
def test_a_model(flags, pooled):
    found, expected = ask("glm", SITES, **flags), smf.ols(f"days ~ {pooled}", FRAME).fit()
    np.testing.assert_allclose(
        found[["value", "std_error"]].T, [expected.params, expected.bse], 1e-8
    )
    assert found.attrs["summary"]["rows_used"] == expected.nobs


def test_a_description_by_a_derived_level_under_a_derived_filter():
    derive = ["year = year(seen)", "old = age >= 50"]
    found = ask("describe", SITES, derive=derive, columns=["days"], by="year", where=["old"])
    old = FRAME[FRAME.age >= 50]
    expected = old.groupby(old.seen.dt.year.astype(str)).days.mean()
    assert dict(found.value[:, "days", "mean"]) == pytest.approx(dict(expected))


def test_derived_columns_are_among_the_defaults():
    found = ask("pca", [site[["age", "sex"]] for site in SITES], derive=["root = sqrt(age)"])
    expected = PCA().fit(np.c_[FRAME.age, np.sqrt(FRAME.age)])
    assert [*found.index] == ["age", "root"]
    np.testing.assert_allclose(abs(found), abs(expected.components_.T), 1e-8)


def test_the_guards_hold_for_a_derived_column():
    derive = [f"one = ifelse(age == {FRAME.age.max()}, days, 0)"]
    with pytest.raises(MethodError, match="people have one value in 'one'"):
        ask("glm", SITES, derive=derive, formula="one ~ sex")
    with pytest.raises(MethodError, match="would show one person's"):
        ask("describe", SITES, derive=derive, columns=["one"])


def test_an_infinite_value_is_an_error():
    with pytest.raises(MethodError, match="division by 0"):
        ask("describe", SITES, derive=["r = age / died"], columns=["r"])


def test_times_with_a_zone_at_only_some_sites_are_not_compared():
    fields = [{"name": "seen", "type": "datetime"}, {"name": "age", "type": "number"}]
    flags = {"dictionary": {"fields": fields}, "columns": ["age"], "where": ["seen > '2020-06-01'"]}
    zoned = [site.assign(seen=site.seen.dt.tz_localize("Europe/Paris")) for site in SITES]
    assert len(ask("describe", zoned, **flags))
    with pytest.raises(InputError, match="have a zone at some sites, and none at others"):
        ask("describe", [*zoned[:2], SITES[2]], **flags)


@pytest.mark.parametrize("rows", [0, 6])
def test_the_level_for_all_others(rows):
    ward = {"name": "ward", "constraints": {"enum": ["east", "north", "west"]}, "other": True}
    frame = FRAME.assign(ward=FRAME.ward.where(np.arange(240) >= rows, "south"))
    found = ask("describe", [frame[k::3] for k in range(3)], dictionary={"fields": [ward]}).value
    assert found.get(("ward", "count[(other)]"), 0) == rows


def test_dates_are_only_counted_and_are_no_term():
    found = ask("describe", SITES, columns=["seen"])
    assert dict(found.value["seen"]) == {"count": 240, "missing": 0}
    with pytest.raises(InputError, match="Use a difference in days"):
        ask("glm", SITES, formula="days ~ seen")
