"""`glm` against statsmodels and NIST."""

import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

from peer.errors import InputError, MethodError
from peer.sealed.array import Sealed
from peer.stats.glm import steps
from tests.support.statistics import ask, changed, clinic, unevenly

FAMILIES = {"binomial": sm.families.Binomial, "poisson": sm.families.Poisson}


def check(
    frames, formula, family="gaussian", theirs=None, offset=None, where=None, kept=None, **flags
):
    found = ask("glm", frames, formula=formula, family=family, where=where, **flags)
    pooled = pd.concat(frames, ignore_index=True)
    pooled = pooled.query(kept) if kept else pooled
    if family == "gaussian":
        fit = smf.ols(theirs or formula, pooled).fit()
        more = {
            "deviance": fit.ssr,
            "r_squared": fit.rsquared,
            "adjusted_r_squared": fit.rsquared_adj,
        }
    else:
        model = smf.glm(theirs or formula, pooled, family=FAMILIES[family](), offset=offset)
        more = {"deviance": (fit := model.fit(tol=1e-13)).deviance}
    assert [*found.index] == [*fit.params.index]
    expected = [fit.params, fit.bse, fit.tvalues, *fit.conf_int().T.to_numpy()]
    np.testing.assert_allclose(found.drop(columns="p_value").T, expected, rtol=1e-6)
    np.testing.assert_allclose(found.p_value, fit.pvalues, rtol=1e-4, atol=1e-300)
    summary = found.attrs["summary"]
    more |= {"aic": fit.aic, "rows_used": fit.nobs, "rows_dropped": len(pooled) - fit.nobs}
    assert {name: summary[name] for name in more} == pytest.approx(more, rel=1e-9)
    assert summary["iterations"] <= 12
    return found


def published(name, data):
    if name == "penguins":  # in this order, most sites lack a species
        frame = pd.read_csv(data / "tables/penguins.csv")
        return frame.assign(male=frame.sex.map({"male": 1, "female": 0}))
    frame = getattr(sm.datasets, name).load_pandas().data
    if name == "fair":
        frame = frame.assign(had=(frame.affairs > 0) + 0).sort_values("occupation")
    return frame.astype({name: int for name in frame if (frame[name] % 1 == 0).all()})


@pytest.mark.parametrize("peers", [3, pytest.param(8, marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    ("name", "formula", "family"),
    [
        ("penguins", "body_mass_g ~ species * sex + flipper_length_mm + year", "gaussian"),
        ("penguins", "male ~ species + bill_length_mm + bill_depth_mm + body_mass_g", "binomial"),
        (
            "randhie",
            "mdvis ~ lncoins + idp + lpi + fmde + physlm + disea + hlthg + hlthf + hlthp",
            "poisson",
        ),
        (
            "fair",
            "had ~ rate_marriage + age + yrs_married + children + religious + educ + C(occupation)",
            "binomial",
        ),
        ("anes96", "vote ~ logpopul + TVnews + selfLR + age + educ + income + C(PID)", "binomial"),
        ("anes96", "TVnews ~ age + C(educ) + np.log(income)", "poisson"),
    ],
)
def test_published_data_matches_statsmodels(data, name, formula, family, peers):
    frames = unevenly(published(name, data), peers)
    assert len(frames[0]) == 3
    check(frames, formula, family, categories=["species"] * (name == "penguins"))


def test_longleys_certified_standard_errors(data):
    text = (data / "tables/nist/Longley.dat").read_text()
    certified = np.array(re.findall(r"(?m)^ +B\d +(\S+) +(\S+)", text), float)
    names = ["y", *(f"x{k}" for k in range(1, 7))]
    frame = pd.DataFrame(np.loadtxt(text.splitlines()[60:]), columns=names)
    flags = {"formula": f"y ~ {' + '.join(names[1:])}"}
    with pytest.raises(
        MethodError, match=r"7 parameters need 22 pooled rows.*max_parameters is 0.33"
    ):
        ask("glm", unevenly(frame), **flags)
    found = ask("glm", unevenly(frame), max_parameters=0.5, **flags)
    np.testing.assert_allclose(found[["value", "std_error"]], certified, rtol=1e-10)


@pytest.mark.parametrize(
    ("formula", "theirs"),
    [
        ("days ~ age * smoker + C(stage):sex", None),
        ("days ~ ward + dose - 1", None),
        ("days ~ 0 + dose + age", None),
        ("days ~ 1", None),
        ("np.log(days) ~ np.log(dose + 1) + I(age ** 2) + I(age > 50)", None),
        ("days ~ C(ward, Treatment('west')) + Q('age')", None),
        ("days ~ `age` + I(age^3) + I(dose**0.5)", "days ~ age + I(age ** 3) + I(dose ** 0.5)"),
    ],
)
def test_formulas_mean_what_they_do_in_statsmodels(formula, theirs):
    check(unevenly(clinic()), formula, theirs=theirs)


def test_an_offset():
    formula, frame = "visits ~ age + smoker", clinic()
    offset = np.log(frame.years).to_numpy()
    check(unevenly(frame), f"{formula} + offset(log(years))", "poisson", formula, offset)


def test_rows_are_filtered_and_incomplete_ones_dropped():
    frame = changed(changed(clinic(), "dose", [0, 50, 200], np.nan), "sex", [0, 7], None)
    frame.loc[:2, "dose"] = np.nan  # so the first site has none at all
    where = "age >= 30 and not ward in ('north')"
    check(
        unevenly(frame),
        "died ~ dose + sex + ward",
        "binomial",
        where=where,
        kept="age >= 30 and ward != 'north'",
    )


@pytest.mark.parametrize(
    ("response", "event"),
    [("fate", "gone"), ("I(visits > 2)", "True"), ("C(fate, Treatment('gone'))", "alive")],
)
def test_a_category_as_the_response(response, event):
    frame = clinic().assign(fate=np.where(clinic().visits > 2, "gone", "alive"))
    frame["y"] = ((frame.fate == "alive") == (event == "alive")) + 0
    found = check(unevenly(frame), f"{response} ~ age", "binomial", "y ~ age")
    assert found.attrs["summary"]["event"] == event


@pytest.mark.parametrize(
    ("family", "y", "unit"), [("gaussian", "days", 1e-30), ("poisson", "visits", 10**9)]
)
def test_units_do_not_matter(family, y, unit):
    frame, flags = clinic(), {"formula": f"{y} ~ age + dose", "family": family}
    plain = ask("glm", unevenly(frame), **flags)
    frame = frame.assign(age=frame.age * 1e20, dose=frame.dose * 1e-25, **{y: frame[y] * unit})
    found = ask("glm", unevenly(frame), **flags)
    units = np.array([1e20, 1e-25]) / (unit if family == "gaussian" else 1)
    np.testing.assert_allclose(found.value[1:] * units, plain.value[1:], rtol=1e-9)


def test_a_poisson_step_that_overshoots():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": np.r_[rng.normal(size=99), 40]})
    frame["y"] = np.r_[rng.poisson(np.exp(2 + 2 * frame.x[:99])), 0]
    found = ask("glm", unevenly(frame), formula="y ~ x", family="poisson")
    x = np.c_[np.ones(100), frame.x]
    np.testing.assert_allclose(x.T @ np.exp(x @ found.value), x.T @ frame.y, rtol=1e-9)


def test_an_inverse_that_lags_behind_ends_no_fit_early(monkeypatch):
    """Here the second step falls so far short that it passes for convergence."""

    async def falling_short(gram, sides, least, error):
        return [side * 2.0**-30 for side in sides]

    monkeypatch.setattr(steps, "solve_roughly", falling_short)
    check(unevenly(clinic()), "died ~ age + dose", "binomial")


def test_weights_that_grow_are_solved_from_scratch(monkeypatch):
    """An earlier inverse would make the iteration diverge, and outgrow its masks."""
    largest, take = [], steps.Steps.take

    async def watched(it, beta, rows, change):
        if change != "any":
            largest.append((rows.weights / it.before).max())
        it.before = rows.weights
        return await take(it, beta, rows, change)

    monkeypatch.setattr(steps.Steps, "take", watched)
    check(unevenly(clinic()), "visits ~ age + dose", "poisson")
    assert 1 < max(largest) <= steps.GROWTH


@pytest.mark.parametrize("far", [1e7, 1e12])
def test_a_far_outlier_that_is_predicted_well_has_no_weight_and_separates_nothing(far):
    frame = clinic().assign(x=(clinic().age - 55) / 30)
    expected = ask("glm", unevenly(frame[1:]), formula="died ~ x", family="binomial")
    frame = changed(changed(frame, "x", 0, far), "died", 0, 1)
    with pytest.raises(MethodError, match="one person's 'died'"):
        ask("glm", unevenly(frame), formula="died ~ x", family="binomial")
    found = ask("glm", unevenly(frame), formula="died ~ x", family="binomial", min_cell=1)
    np.testing.assert_allclose(
        found[["value", "std_error"]], expected[["value", "std_error"]], 1e-9
    )


def test_no_value_outgrows_its_mask_as_the_weights_vanish(monkeypatch):
    """Two columns all but agree, and what parts them separates the outcome."""
    random, spare, rounded = np.random.default_rng(0), [], Sealed.rounded

    async def watched(array, *given, **options):
        if not array.exact:
            opened = await array.committee.protocols(array.ring).open_to_all(array.shares)
            spare.append(array.span.most / np.abs(array.ring.decode(opened, 0)).max(initial=1))
        return await rounded(array, *given, **options)

    monkeypatch.setattr(Sealed, "rounded", watched)
    a, marked = random.integers(-999, 999, 200) / 1024, np.arange(200) < 40
    y = (random.random(200) < 0.5) * ~marked * 1
    frame = pd.DataFrame({"a": a, "b": a + marked * 2.0**-39, "y": y})
    with pytest.raises(MethodError, match=r"depend|separated"):
        ask("glm", unevenly(frame), formula="y ~ a + b", family="binomial")
    assert min(spare) > 1


def test_a_perfect_fit_has_no_tests():
    found = ask("glm", unevenly(clinic().assign(y=2 * clinic().stage + 1)), formula="y ~ stage")
    assert [*found.value] == pytest.approx([1, 2]) and found.p_value.isna().all()
    assert "fits every row exactly" in found.attrs["cautions"]


@pytest.mark.parametrize(
    ("change", "formula", "family", "private", "public"),
    [
        ("died = (age > 50) * 1", "died ~ dose + age + ward", "binomial", "by 'age':", None),
        (
            "died = (age > 9 * dose) * 1",
            "died ~ dose + sex + age",
            "binomial",
            "by 'dose' and 'age':",
            None,
        ),
        (
            "died = died * (ward != 'east')",
            "died ~ age + ward",
            "binomial",
            r"by 'ward\[T.north\]' and 'ward\[T.west\]':",
            "by 'ward':",
        ),
        (
            "died = died * (ward != 'west')",
            "died ~ age + ward",
            "binomial",
            r"separated by 'ward\[T.west\]':",
            "separated by 'ward':",
        ),
        (
            "visits = visits * smoker",
            "visits ~ age + smoker",
            "poisson",
            "separated by 'smoker",
            "'smoker':",
        ),
        (
            "twice = 2 * age + 1",
            "died ~ dose + age + twice",
            "binomial",
            "of 'Intercept', 'age' and 'twice' depend",
            None,
        ),
        (
            "east = (ward == 'east') * 1",
            "days ~ ward + east + age",
            "gaussian",
            r"'ward\[T.west\]' and 'east' depend",
            "'ward' and 'east'",
        ),
        ("x = 1", "visits ~ age", "binomial", "'visits' must be 0 or 1", None),
        ("x = -days", "x ~ age", "poisson", "must not be negative", None),
        ("x = 1", "days ~ log(visits)", "gaussian", r"gives 'log\(visits\)' no finite value", None),
        ("x = 1", "days ~ C(x)", "gaussian", "only one level", None),
        ("x = 1", "ward ~ age", "binomial", "just two levels", None),
    ],
)
def test_a_model_that_cannot_be_fitted_is_named(change, formula, family, private, public):
    frame = clinic().eval(change, engine="python")
    with pytest.raises(MethodError, match=private) as caught:
        ask("glm", unevenly(frame), formula=formula, family=family)
    assert re.search(public or private, caught.value.public) and "west" not in caught.value.public


def test_a_reference_level_that_no_row_has():
    ward = {"name": "ward", "constraints": {"enum": ["south", "west", "north", "east"]}}
    flags = {"dictionary": {"fields": [ward, {"name": "days", "type": "number"}]}}
    found = ask("glm", unevenly(clinic()), formula="days ~ ward", **flags)
    assert [*found.index] == ["Intercept", "ward[T.north]", "ward[T.east]"]
    with pytest.raises(MethodError, match="a level that no row has"):
        ask("glm", unevenly(clinic()), formula="days ~ C(ward, Treatment('south'))", **flags)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("sex ~ age", "Add --family binomial"),
        ("days ~ log(ward)", "needs a number"),
        ("days ~ age + offset(sex)", "offset must be a number"),
        ("days ~ I(ward > 3)", "'ward'"),
        ("days ~ C(ward, Treatment('south'))", "no level of 'ward'"),
        ("days ~ height", "no column 'height'"),
    ],
)
def test_columns_of_the_wrong_kind(formula, message):
    with pytest.raises(InputError, match=message):
        ask("glm", unevenly(clinic()), formula=formula)
