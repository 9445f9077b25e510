"""What follows a fit, groups, and the mistakes that a statistician is likely to make."""

import io

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from sklearn.metrics import roc_auc_score

from peer.errors import InputError, MethodError
from peer.local.own_tables import OwnTables
from peer.local.rehearsal import Rehearsal
from peer.net.dictionary import ColumnType
from peer.store.dictionaries import read_dictionary
from peer.store.frames import Frame
from peer.studies.study_files import Study
from peer.text import silent
from tests.stats.models.cases import split
from tests.support.statistics import answer_of, ask, changed, clinic, unevenly
from tests.support.studies import written

ROWS = clinic().assign(patient=[f"p{k % 60}" for k in range(240)], room=np.arange(240) % 20)
LOGISTIC = {"formula": "died ~ age + sex * smoker", "family": "binomial"}


def test_ratios_with_contrasts_and_predictions_through_a_derived_column():
    found = ask(
        "glm",
        unevenly(ROWS),
        formula="visits ~ old + ward + offset(log(years))",
        family="poisson",
        derive=["old = age > 60"],
        exponentiate=True,
        contrast=["ward = 'west' vs ward = 'north'"],
        predict=["age = 70, ward = 'east', years = 2", "old = true, ward = 'east', years = 2"],
    )
    model = smf.glm(
        "visits ~ I(age > 60) + ward", ROWS, family=sm.families.Poisson(), exposure=ROWS.years
    )
    fit, summary = model.fit(tol=1e-13), found.attrs["summary"]
    expected = np.c_[np.exp(fit.params), fit.bse, np.exp(fit.conf_int())]
    np.testing.assert_allclose(found[["value", "std_error", "low", "high"]], expected, 1e-6)
    (contrast,), test = summary["contrasts"], fit.t_test([0, 0, -1, 1])
    assert summary["ratio"] == "rate ratio"
    assert [contrast["value"], contrast["p_value"]] == pytest.approx(
        [np.exp(test.effect[0]), float(test.pvalue)]
    )
    at = fit.get_prediction(
        pd.DataFrame({"age": [70], "ward": "east"}), exposure=[2]
    ).summary_frame()
    for row in summary["predictions"]:
        np.testing.assert_allclose([*row.values()][1:], at.iloc[0], 1e-6)


def test_a_linear_models_joint_tests_are_f_tests():
    found = ask("glm", unevenly(ROWS), formula="days ~ age + ward + C(stage)", joint_tests=True)
    expected = sm.stats.anova_lm(smf.ols("days ~ age + ward + C(stage)", ROWS).fit(), typ=2)[:-1]
    tests = pd.DataFrame(found.attrs["summary"]["joint_tests"]).set_index("term")
    np.testing.assert_allclose(tests, expected[["df", "F", "PR(>F)"]], 1e-6)


def test_the_auc_of_a_very_skewed_predictor():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": rng.lognormal(0, 3, 2000)})
    frame["y"] = (rng.logistic(size=2000) < np.log(frame.x) / 2) * 1
    flags = {"formula": "y ~ x", "family": "binomial", "auc": True, "min_cell": 1}
    summary = ask("glm", unevenly(frame), **flags).attrs["summary"]
    error = (summary["auc_high"] - summary["auc_low"]) / 4
    assert summary["auc"] == pytest.approx(roc_auc_score(frame.y, frame.x), abs=error / 100)


def test_one_table_is_dealt_out_by_its_groups(tmp_path):
    ROWS.to_csv(file := tmp_path / "rows.csv", index=False)
    found = answer_of(
        ["glm", str(file), "--formula", "days ~ age", "--errors", "cluster:patient", "--peers", "4"]
    )
    groups = {"groups": ROWS.patient.factorize()[0]}
    fit = smf.ols("days ~ age", ROWS).fit(cov_type="cluster", cov_kwds=groups)
    np.testing.assert_allclose(found[["std_error", "p_value"]].T, [fit.bse, fit.pvalues], 1e-6)
    assert found.attrs["summary"]["groups"] == 60


def test_tables_that_share_a_process_keep_their_ids_apart():
    frame = Frame(np.arange(3) + 1, {"id": ColumnType("id")}, {"id": np.array([1.0, 2, 1])})
    assert pd.factorize(Frame.joined([frame, frame]).columns["id"])[0].tolist() == [
        0,
        1,
        0,
        2,
        3,
        2,
    ]


def test_the_sites_as_clusters_are_said_to_be_few():
    frames = unevenly(ROWS, 4)
    found = ask("glm", frames, formula="days ~ age", errors="cluster:site()")
    groups = {"groups": np.repeat(range(4), [*map(len, frames)])}
    fit = smf.ols("days ~ age", ROWS).fit(cov_type="cluster", cov_kwds=groups)
    np.testing.assert_allclose(found.std_error, fit.bse, 1e-6)
    assert "just 4 clusters" in found.attrs["cautions"]


def test_counts_with_no_more_spread_than_poissons():
    frame = ROWS.assign(y=np.random.default_rng(0).binomial(6, 0.5, 240))
    found = ask("glm", unevenly(frame), formula="y ~ age", family="NegativeBinomial")
    fit = smf.glm("y ~ age", frame, family=sm.families.Poisson()).fit()
    np.testing.assert_allclose(found[["value", "std_error"]].T, [fit.params, fit.bse], 1e-5)
    assert found.attrs["summary"]["theta"] is None and "no finite" in found.attrs["cautions"]


@pytest.mark.parametrize(
    ("frame", "flags", "message"),
    [
        (ROWS, {"formula": "days ~ age + (1 | room)"}, "groups that span sites are not offered"),
        (ROWS.assign(room=ROWS.room * 9999), {"errors": "cluster:room"}, "span sites"),
        (ROWS.assign(room=range(240)), {"formula": "days ~ (1 | room)"}, "just one row"),
        (changed(ROWS, "dose", 7, -1), {"weights": "dose"}, "some weight is negative"),
        (changed(ROWS, "dose", 7, 1e9), {"weights": "dose"}, "one person's 'days'"),
        (ROWS, {"formula": "cbind(died, visits - 1) ~ age", "family": "binomial"}, "negative"),
        (ROWS, {"formula": "visits ~ age", "family": "gamma"}, "must be above 0"),
        (ROWS, {"formula": "days ~ log(age)", "predict": ["age = 0"]}, "no finite one"),
        (ROWS, {"formula": "days ~ C(stage)", "predict": ["stage = 1.5"]}, "too few people have"),
        (
            ROWS.assign(died=ROWS.died | (ROWS.age > 70)),
            {"formula": "died ~ age", "family": "binomial", "link": "log"},
            "goes to the edge of its range",
        ),
    ],
)
def test_rows_that_do_not_suit_the_model(frame, flags, message):
    with pytest.raises(MethodError, match=message):
        ask("glm", unevenly(frame), **{"formula": "days ~ age", **flags})


def test_too_few_groups_and_an_outcome_that_never_varies_within_one():
    frames = split(ROWS.assign(room=ROWS.room % 4), 3, "room")
    with pytest.raises(MethodError, match="'room' has under 5 groups"):
        ask("glm", frames, formula="days ~ age", errors="cluster:room")
    frames = split(ROWS.assign(died=ROWS.room % 2), 3, "room")
    with pytest.raises(MethodError, match="variance has no finite estimate"):
        ask("glm", frames, formula="died ~ age + (1 | room)", family="binomial")


def test_large_counts_with_a_large_theta():
    mean = 1e7 * np.exp(ROWS.age / 100)
    frame = ROWS.assign(y=np.random.default_rng(0).negative_binomial(1e6, 1e6 / (1e6 + mean)))
    found = ask("glm", unevenly(frame), formula="y ~ age", family="negative-binomial")
    theta = found.attrs["summary"]["theta"]
    fit = smf.glm("y ~ age", frame, family=sm.families.NegativeBinomial(alpha=1 / theta)).fit()
    np.testing.assert_allclose(found[["value", "std_error"]].T, [fit.params, fit.bse], 1e-6)
    assert theta == pytest.approx(1e6, rel=0.3)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ({"link": "inverse"}, "inverse link is not offered for binomial. Give logit, probit"),
        ({"link": "probit", "exponentiate": True}, "no ratios"),
        ({"family": "quasibinomial"}, "add --errors robust"),
        ({"errors": "HC3"}, "No other kinds are offered"),
        ({"errors": "cluster:ward2"}, "no column 'ward2'"),
        ({"errors": "cluster:g", "derive": ["g = age > 3"]}, "derived column are not offered"),
        ({"errors": "robust", "formula": "died ~ (1 | patient)"}, "not offered beside a random"),
        ({"formula": "died ~ patient + (1 | patient)"}, "never a variable"),
        ({"formula": "died ~ (1 | patient)", "where": ["patient > 3"]}, "never a variable"),
        (
            {"formula": "visits ~ (1 | patient)", "family": "poisson"},
            "only in a linear or logistic",
        ),
        ({"formula": "cbind(died, visits) ~ age", "family": "poisson"}, "Add --family binomial"),
        ({"weights": "sex"}, "--weights must be a number"),
        ({"weights": "dose", "auc": True}, "not offered with weights"),
        ({"predict": ["age = 60"]}, "needs a value for 'sex' and 'smoker' too"),
        ({"predict": ["age = 60, sex = f"]}, "a level in quotes"),
        ({"contrast": ["sex = 'm' vs sex = 'f'"]}, "needs a value for 'smoker' too"),
        ({"contrast": ["sex = 'M', smoker = 1 vs sex = 'f'"]}, "no level of 'sex'"),
        ({"contrast": ["age = 1 vs age = 1"]}, "the same values on both sides"),
        ({"contrast": ["dose = 1 vs dose = 2"]}, "the model's terms do not use"),
        ({"contrast": ["age = 1"]}, "where it needs vs"),
        ({"risk_difference": "ward"}, "the model's terms do not use"),
    ],
)
def test_flags_that_do_not_suit_it(flags, message):
    with pytest.raises(InputError, match=message):
        ask("glm", unevenly(ROWS), **LOGISTIC | flags)


def test_made_up_rows_suit_the_models_of_a_study():
    days = {"type": "integer", "constraints": {"minimum": 0, "maximum": 30}}
    fields = [{"name": name, **days} for name in ("start", "stop", "ward", "cost")]
    fields += [{"name": "died", "type": "boolean"}, {"name": "patient"}]
    analyses = {
        "a": {"job": "cox", "formula": "Surv(start, stop, died) ~ log(cost)"},
        "b": {"job": "glm", "formula": "cost ~ died + (1 | patient)"},
        "c": {"job": "glm", "formula": "cost ~ died", "errors": "cluster:ward"},
    }
    tables = OwnTables([], dictionary=read_dictionary({"fields": fields}))
    sites = Rehearsal.of(Study.read(written(analyses)), tables, silent).sites
    frames = [pd.read_parquet(io.BytesIO(site.content)) for site in sites]
    rows = pd.concat(frames)
    assert len(rows) == 3000 and (rows.start < rows.stop).all() and rows.cost.min() == 1
    assert sum(frame.ward.nunique() for frame in frames) == rows.ward.nunique() == 31
    assert frames[0].patient.value_counts().median() == 3
