"""Three papers' whole plans, on real daemons with every default, against the pooled rows."""

import re
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import patsy
import pytest
import statsmodels.api as sm

from peer.api.data_frames import as_frame
from tests.studies.daemons import answers_to, hospitals
from tests.support.tables import schema_of

PLANS = Path(__file__).with_name("plans")
FAMILIES = {
    "gaussian": sm.families.Gaussian,
    "binomial": sm.families.Binomial,
    "poisson": sm.families.Poisson,
}
MIN_CELL = 5
LIMITS = {"exact": 0.1, "rough": 1.0}  # in standard errors


def indo_rct(rows):
    """Each study gives its rows' sites, and its derived columns as pandas has them."""
    return rows.site, {
        "young": rows.age < 45,
        "high_risk": rows.risk > 2,
    }


def opt(rows):
    ended = rows["Preg.ended...37.wk"]
    return rows.Clinic, {
        "preterm": (ended == "Yes").astype("boolean").mask(ended.isna()),
        "live": rows["Birth.outcome"] == "Live birth",
        "low_weight": rows.Birthweight.astype("Float64") < 2500,
        "depth_change": rows["V5.PD.avg"] - rows["BL.PD.avg"],
        "severe": rows["BL.PD.avg"] >= 3,
        "obese": rows.BMI.astype("Float64") >= 30,
    }


def flchain(rows):
    sites = np.random.default_rng(0).choice([1, 2, 3, 4], len(rows), p=[0.6, 0.27, 0.11, 0.02])
    bands = ["[50,60)", "[60,70)", "[70,80)", "[80,Inf)"]
    return pd.Series(sites), {
        "flc": rows.kappa + rows["lambda"],
        "top_decile": rows["flc.grp"] == 10,
        "years": rows.futime / 365.25,
        "age_band": pd.cut(rows.age, [50, 60, 70, 80, np.inf], right=False, labels=bands),
        "early_death": (rows.death == 1) & (rows.futime <= 1826),
        "site()": sites.astype(str),
    }


def read(data, name):
    """The columns that the plan names, with no padding."""
    rows, text = pd.read_csv(data / "studies" / f"{name}.csv.gz"), plan_of(name).read_text()
    rows = rows[[column for column in rows if column in re.findall(r"[\w.]+", text)]].copy()
    for column in rows.select_dtypes(exclude="number"):
        rows[column] = rows[column].str.strip().replace(["", "NA_NA"], np.nan)
    return rows


def plan_of(name):
    return PLANS / f"{name}.toml"


def dictionary_of(rows):
    schema = schema_of(rows)
    for field in schema["fields"]:
        if field["name"] == "flc.grp":
            field |= {"type": "integer", "constraints": {"minimum": 1, "maximum": 10}}
    return schema


def in_python(text, rows, quoted):
    """A plan's expression, for pandas or patsy."""
    text = re.sub(r"(\w+) %in% c\((.*?)\)", r"(\1 == \2)", text)
    text = text.replace("as.numeric(", "np.float64(").replace("factor(", "C(").replace("^", "**")
    text = text.replace("log(", "np.log(")
    odd = {name for name in rows if not name.isidentifier() or name == "lambda"}
    return re.sub(
        r"site\(\)|[\w.]+", lambda word: quoted % word[0] if word[0] in odd else word[0], text
    )


def kept(rows, where):
    return rows.query(in_python(where, rows, "`%s`"), engine="python") if where else rows


def merged(rows, name):
    """Rare levels go together, and are left out if they are still too few."""
    rare = rows[name].map(rows[name].value_counts()).astype(float) < MIN_CELL
    if rare.sum() < MIN_CELL:
        return rows[~rare]
    return rows.assign(**{name: rows[name].mask(rare, "(other)")})


def fitted(rows, formula, family, **_):
    formula, *offset = re.split(r" \+ offset\(log\((\w+)\)\)", formula)
    named = [name for name in rows if name in re.findall(r"site\(\)|[\w.]+", formula)]
    # As in R, a missing value is in no list.
    rows = rows.fillna(dict.fromkeys(re.findall(r"(\w+) %in%", formula), "")).dropna(subset=named)
    rows = rows.astype({name: bool for name in named if rows[name].dtype == "boolean"})
    for name in rows[named].select_dtypes(exclude=["number", "bool"]):
        if name in formula.split("~")[1]:
            rows = merged(rows, name)
    y, x = patsy.dmatrices(in_python(formula, rows, "Q('%s')"), rows, return_type="dataframe")
    exposure = rows[offset[0]] if offset else None
    return sm.GLM(y.iloc[:, -1], x, FAMILIES[family](), exposure=exposure).fit(tol=1e-12)


def model_errors(found, rows, flags, state):
    fit = fitted(rows, **flags)
    levels = lambda names: [re.findall(r"\[T\.(.*?)\](?=:|$)", name) for name in names]  # noqa: E731
    assert levels(found.index) == levels(fit.params.index)
    values, errors = fit.params.to_numpy(), fit.bse.to_numpy()
    # Two digits alone can be 5% out.
    within = 0.06 if state == "exact" else 0.2
    assert found.std_error.to_numpy() == pytest.approx(errors, rel=within)
    yield from zip(found.index, abs(found.value - values) / errors, strict=True)
    used = found.attrs["summary"]["rows_used"]
    assert abs(used - fit.nobs) <= (0 if state == "exact" else slack(fit.nobs, state))


def slack(count, state):
    """Of a count that is blurred, and then rounded to 5."""
    return 2.5 + LIMITS[state] * np.sqrt(count)


def quantile_error(values, share):
    """Half the width of the order statistics' 68% interval, or the mean's where that is a tie."""
    reach = np.sqrt(share * (1 - share) / len(values))
    low, high = values.quantile(np.clip([share - reach, share + reach], 0, 1))
    return max((high - low) / 2, values.sem())


def count_of(values, statistic, labels):
    if statistic in ("count", "missing"):
        return (values.notna() if statistic == "count" else values.isna()).sum()
    label, values = statistic[6:-1], values.dropna()
    if values.dtype.kind in "if":
        edges = re.sub("^>=(.*)", r"\1..inf", label.replace("<", "-inf..")).split("..")
        return values.between(*map(float, edges), inclusive="left").sum()
    spelt = values.astype(str).str.lower()
    return (~spelt.isin(labels) if label == "(other)" else spelt == label.lower()).sum()


def description_errors(found, rows, flags, state):
    by, rounded = flags.get("by"), found.attrs["summary"].get("counts_rounded_to_5", ())
    groups = {(): rows}
    if by:
        groups = {(str(k).lower(),): own for k, own in merged(rows, by).groupby(by, observed=True)}
    assert {tuple(map(str.lower, id_[:-2])) for id_ in found.index} == {*groups}
    assert {id_[-2] for id_ in found.index} == {*flags["columns"]}
    for id_, value in found.value.items():
        *group, column, statistic = id_
        values = groups[tuple(map(str.lower, group))][column]
        if statistic.startswith(("count", "missing")):
            labels = [other[-1][6:-1].lower() for other in found.index if other[-2] == column]
            count = count_of(values, statistic, labels)
            binned = values.dtype.kind in "if" and "[" in statistic
            if statistic == "count" and np.isnan(found.value[*id_[:-1], "missing"]):
                count = len(values) if count >= MIN_CELL else count
            if np.isnan(value):
                assert count < MIN_CELL or count_of(values, "count", ()) < MIN_CELL, id_
            elif (f"{column} (bins)" if binned else column) in rounded:
                assert abs(value - count) <= slack(count, state), id_
            else:
                assert value == count, id_
        elif statistic == "mean":
            yield id_, abs(value - values.mean()) / values.sem()
        elif statistic == "std":
            squares = (values - values.mean()) ** 2
            error = max(squares.sem() / 2 / values.std(), values.sem() / np.sqrt(2))
            yield id_, abs(value - values.std()) / error
        elif not np.isnan(value):
            share = int(statistic[1:]) / 100
            yield id_, abs(value - values.quantile(share)) / quantile_error(values.dropna(), share)


def errors_of(answers, plan, pooled):
    """Each figure's distance from the pooled rows' own, in standard errors."""
    pooled = kept(pooled, plan.get("cohort"))
    for name, flags in plan["analyses"].items():
        verdict, result, _ = answers[name]
        if verdict.is_out:
            compare = model_errors if flags["job"] == "glm" else description_errors
            rows = kept(pooled, flags.get("where"))
            for figure, error in compare(as_frame(result, {}), rows, flags, verdict.state):
                yield name, verdict.state, figure, error


@pytest.mark.long
@pytest.mark.parametrize("study", [indo_rct, opt, flchain])
async def test_an_honest_study_comes_out_after_one_approval_a_site(tmp_path, data, study):
    rows, file = read(data, study.__name__), plan_of(study.__name__)
    plan, (sites, derived) = tomllib.loads(file.read_text()), study(rows)
    tables = [table for _, table in rows.groupby(sites)]
    async with hospitals(tmp_path, tables, dictionary_of(rows)) as network:
        answers = await answers_to(network, file)
        for peer in network.frames:
            (story,) = network.stories(peer)
            assert [entry.event for entry in story.entries].count("approved") == 1
    missing = {name: one.verdict for name, one in answers.each.items() if not one.verdict.is_out}
    assert len(answers.each) >= 25
    assert len(missing) <= 0.1 * len(answers.each), missing
    errors = errors_of(answers.each, plan, rows.assign(**derived))
    assert not [error for error in errors if not error[-1] <= LIMITS[error[1]]]
